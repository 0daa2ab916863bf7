// SPDX-License-Identifier: GPL-2.0

//! Puts a device's mode back when a signal ends the program.
//!
//! Only a fatal signal ends a transfer early, and after one there is no program left to do that.
//! But `exec` kills the other threads too, so the transfer runs in one, and on a signal the program
//! replaces itself with `spictl restore-mode`.

use super::device::Device;
use anyhow::{Context, Result, anyhow};
use signal_hook::{
    consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM},
    flag,
    iterator::Signals,
    low_level::emulate_default_handler,
};
use spidev::SpiModeFlags as Flags;
use std::{
    os::unix::process::CommandExt,
    path::Path,
    process::Command,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    thread,
};

const SIGNALS: [i32; 4] = [SIGHUP, SIGINT, SIGQUIT, SIGTERM];

/// Set a device's mode, and end by a signal. `spictl xfer` runs this when it is interrupted
#[derive(clap::Args)]
pub struct Args {
    device: String,
    mode: u32,
    signal: i32,
}

pub fn restore_mode(args: Args) -> Result<()> {
    let device = Device::open(&args.device)?;
    device.restore_mode(Flags::from_bits_retain(args.mode))?;
    Ok(emulate_default_handler(args.signal)?)
}

/// Runs `work`. If a signal comes first, `node` gets `mode` and the program ends by that signal.
pub fn guard(node: &Path, mode: Flags, work: impl FnOnce() -> Result<()> + Send) -> Result<()> {
    let is_done = Arc::new(AtomicBool::new(false));
    for signal in SIGNALS {
        flag::register_conditional_default(signal, Arc::clone(&is_done))?;
    }
    let mut signals = Signals::new(SIGNALS)?;
    let handle = signals.handle();
    let mut late = None;
    let outcome = thread::scope(|scope| {
        let worker = scope.spawn(|| {
            let outcome = work();
            is_done.store(true, Ordering::SeqCst);
            handle.close();
            outcome
        });
        if let Some(signal) = signals.forever().next() {
            // This returns only if it fails. The worker then restores the mode in its own time.
            let _ = Command::new("/proc/self/exe")
                .arg("restore-mode")
                .arg(node)
                .args([mode.bits().to_string(), signal.to_string()])
                .exec();
            late = Some(signal);
        }
        worker.join().map_err(|_| anyhow!("the transfer panicked"))
    });
    if let Some(signal) = late.or_else(|| signals.pending().next()) {
        emulate_default_handler(signal).context("cannot end by the signal")?;
    }
    outcome?
}
