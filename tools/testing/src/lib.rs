// SPDX-License-Identifier: GPL-2.0

//! The test harness. `Documentation/lab.rst` shows how to add a suite.

mod ktap;
mod labs;
mod report;
mod runner;
mod suite;
mod throwaway;
mod unittest;

pub use anyhow::{Context, Result, bail, ensure};
pub use lab::host::{self, Checked};
pub use lab::{Board, Boot, End, Flavour, Guest, Lab, Output, Peripheral, Stack};
pub use report::Outcome;
pub use runner::{Options, run};
pub use suite::{Plan, Session, Suite};
pub use throwaway::Throwaway;

/// Chooses the controller driver for a test of long transfers.
///
/// The SPI core gives a C controller twice a transfer's time on the wire, plus 200 ms, and a busy
/// host can take longer to emulate it. So that guest's clock counts instructions instead.
pub fn with_controller(boot: Boot, controller: Stack) -> Boot {
    match controller {
        Stack::C => boot.controller(controller).icount(),
        _ => boot.controller(controller),
    }
}

/// Bytes that depend on `seed` alone and show any shift, loss or repeat.
pub fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut state = seed;
    let mut next = || {
        state = state
            .wrapping_mul(6364136223846793005)
            .wrapping_add(1442695040888963407);
        (state >> 56) as u8
    };
    (0..length).map(|_| next()).collect()
}

/// Fails, naming the first difference, unless two long byte strings are equal.
pub fn same_bytes(found: &[u8], expected: &[u8]) -> Result<()> {
    if let Some(at) = found.iter().zip(expected).position(|(a, b)| a != b) {
        let from_there = |bytes: &[u8]| bytes[at..bytes.len().min(at + 16)].to_vec();
        bail!(
            "at {at:#x}: found {:02x?}, expected {:02x?}",
            from_there(found),
            from_there(expected)
        );
    }
    ensure!(
        found.len() == expected.len(),
        "{} bytes, expected {}",
        found.len(),
        expected.len()
    );
    Ok(())
}
