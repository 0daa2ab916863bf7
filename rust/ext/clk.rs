// SPDX-License-Identifier: GPL-2.0

//! Clocks that cannot be left running or be stopped twice.

use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use kernel::{clk::Clk, device::Device, prelude::*};

/// A clock that knows whether this user has it on, and turns it off when dropped.
///
/// Switching may sleep, and is meant for callers that take turns, as PM callbacks do.
pub struct Gate {
    clk: Clk,
    on: AtomicBool,
}

impl Gate {
    /// Gets a clock of `dev` and turns it on.
    pub fn enabled(dev: &Device, name: Option<&CStr>) -> Result<Self> {
        let clk = Clk::get(dev, name).inspect_err(|&error| {
            if error != EPROBE_DEFER {
                let name = name.unwrap_or(c"first");
                dev_err!(dev, "cannot get the {name} clock: {error:?}\n");
            }
        })?;
        let gate = Self {
            clk,
            on: AtomicBool::new(false),
        };
        gate.turn_on()?;
        Ok(gate)
    }

    /// The rate in hertz, or `u32::MAX` if it is higher than that.
    pub fn rate_hz(&self) -> u32 {
        self.clk.rate().as_hz().try_into().unwrap_or(u32::MAX)
    }

    /// Whether the clock is on.
    pub fn is_on(&self) -> bool {
        self.on.load(Relaxed)
    }

    /// Turns the clock on, unless it is.
    pub fn turn_on(&self) -> Result {
        if !self.is_on() {
            self.clk.prepare_enable()?;
            self.on.store(true, Relaxed);
        }
        Ok(())
    }

    /// Turns the clock off, unless it is.
    pub fn turn_off(&self) {
        if self.on.swap(false, Relaxed) {
            self.clk.disable_unprepare();
        }
    }
}

impl Drop for Gate {
    fn drop(&mut self) {
        self.turn_off();
    }
}
