// SPDX-License-Identifier: GPL-2.0

//! The FIFO engine, given a burst length that no driver of ours would give it.

use crate::rig::{check, Rig};
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use kernel::{prelude::*, sync::Arc};
use spi::{
    controller::{Config, Controller, Status, Transfer},
    fifo::{self, Cursor, Fifo, Plan},
    Device, Mode, Operation,
};

/// A FIFO of one entry that receives what it sends, at once.
struct Loopback {
    plan: Plan,
    entry: AtomicU32,
    longest_burst_bits: Arc<AtomicU32>,
}

impl Fifo for Loopback {
    const DEPTH: usize = 1;

    fn transmitter(&self) -> impl Fn(u32) {
        |entry| self.entry.store(entry, Relaxed)
    }

    fn receiver(&self) -> impl Fn() -> u32 {
        || self.entry.load(Relaxed)
    }

    fn received(&self, outstanding: usize) -> Result<usize> {
        Ok(outstanding)
    }

    fn set_burst(&self, bits: u32) {
        self.longest_burst_bits.fetch_max(bits, Relaxed);
    }

    fn can_interrupt(&self, _: usize) -> bool {
        false
    }

    fn arm(&self) {}
}

#[vtable]
impl Controller for Loopback {
    type DeviceState = ();
    type Progress = Cursor;

    fn transfer_one(
        &self,
        _: &Device,
        (): &mut (),
        transfer: &mut Transfer<'_>,
    ) -> Result<Status<Cursor>> {
        transfer.set_effective_speed_hz(10_000_000);
        fifo::start(self, transfer, self.plan)
    }
}

#[kunit_tests(spi_rs_bursts)]
mod tests {
    use super::*;

    #[test]
    fn a_packed_burst_is_whole_entries_and_at_least_one() -> Result {
        for (asked, bytes) in [(0, 4), (1, 4), (3, 4), (4, 4), (7, 4), (8, 8), (11, 8)] {
            let longest_burst_bits = Arc::new(AtomicU32::new(0), GFP_KERNEL)?;
            let loopback = Loopback {
                plan: Plan::new().packed(asked),
                entry: AtomicU32::new(0),
                longest_burst_bits: longest_burst_bits.clone(),
            };
            let rig = Rig::new(Config::host(), loopback, Mode::MODE_0)?;
            let sent = *b"twenty-three bytes long";
            let mut data = sent;
            rig.bus.transaction(&mut [Operation::Exchange(&mut data)])?;
            check!(data == sent, "for {asked}\n");
            check!(
                longest_burst_bits.load(Relaxed) == 8 * bytes,
                "for {asked}\n"
            );
        }
        Ok(())
    }
}
