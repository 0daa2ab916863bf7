// SPDX-License-Identifier: GPL-2.0

//! Inspects and drives the SPI buses of a Linux system.

mod bench;
mod drivers;
mod imu;
mod list;
#[cfg(feature = "manual")]
mod manual;
mod modprobe;
mod output;
mod overlay;
mod sysfs;
mod target;
mod trace;
mod units;
mod uwb;
mod xfer;

use clap::Parser;
use std::{io, process::ExitCode};

/// Inspect and drive the SPI buses of a Linux system
#[derive(Parser)]
#[command(name = "spictl", version)]
enum Command {
    List(list::Args),
    Xfer(xfer::Args),
    Bench(bench::Args),
    Overlay(overlay::Args),
    Target(target::Args),
    Imu(imu::Args),
    Trace(trace::Args),
    Uwb(uwb::Args),
    Drivers(drivers::Args),
    #[command(hide = true)]
    RestoreMode(xfer::interruption::Args),
    #[cfg(feature = "manual")]
    Manual(manual::Args),
}

fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::List(args) => list::run(args),
        Command::Xfer(args) => xfer::run(args),
        Command::Bench(args) => bench::run(args),
        Command::Overlay(args) => overlay::run(args),
        Command::Target(args) => target::run(args),
        Command::Imu(args) => imu::run(args),
        Command::Trace(args) => trace::run(args),
        Command::Uwb(args) => uwb::run(args),
        Command::Drivers(args) => drivers::run(args),
        Command::RestoreMode(args) => xfer::interruption::restore_mode(args),
        #[cfg(feature = "manual")]
        Command::Manual(args) => manual::run(args),
    };
    match outcome {
        Err(error) if !is_broken_pipe(&error) => {
            eprintln!("spictl: {error:#}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

/// A reader such as `head` has seen enough.
fn is_broken_pipe(error: &anyhow::Error) -> bool {
    let kind = error.downcast_ref::<io::Error>().map(io::Error::kind);
    kind == Some(io::ErrorKind::BrokenPipe)
}
