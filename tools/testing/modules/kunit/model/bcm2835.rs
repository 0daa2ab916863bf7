// SPDX-License-Identifier: GPL-2.0

//! SPI0 of the BCM2835, after chapter 10 of "BCM2835 ARM Peripherals".

use super::{shifter::DEPTH, Hardware, Shifter};
use kernel::prelude::*;

pub(crate) const CORE_HZ: u32 = 250_000_000;
const CORE_CYCLE_NS: u64 = 4;

const CLEAR_TX: u32 = 1 << 4;
const CLEAR_RX: u32 = 1 << 5;
const TA: u32 = 1 << 7;
const INTD: u32 = 1 << 9;
const INTR: u32 = 1 << 10;
pub(crate) const REN: u32 = 1 << 12;
const DONE: u32 = 1 << 16;

pub(crate) struct Spi0 {
    pub(crate) shifter: Shifter,
    cs: u32,
    cdiv: u32,
    /// The control register and the divider during the last word.
    pub(crate) last_word: (u32, u32),
}

impl Spi0 {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self {
            shifter: Shifter::with_stale_word()?,
            cs: REN,
            cdiv: 0,
            last_word: (0, 0),
        })
    }

    fn is_done(&self) -> bool {
        self.cs & TA != 0 && self.shifter.tx.is_empty() && self.shifter.is_idle()
    }

    fn needs_reading(&self) -> bool {
        self.shifter.rx.len() >= DEPTH * 3 / 4
    }

    fn write_cs(&mut self, value: u32) {
        let (was_active, active) = (self.cs & TA != 0, value & TA != 0);
        let shifter = &mut self.shifter;
        let done_missing = was_active && !active && value & DONE == 0;
        shifter.forbid(done_missing, "transfer ended without writing DONE");
        let polarity_moves = active && (self.cs ^ value) & 0x8 != 0;
        shifter.forbid(polarity_moves, "clock polarity set after chip select");
        shifter.forbid(value & 3 != 3, "a native chip select is in use");
        if value & CLEAR_TX != 0 {
            shifter.tx.clear();
            shifter.stop();
        }
        if value & CLEAR_RX != 0 {
            shifter.rx.clear();
        }
        self.cs = value & 0xffff & !(CLEAR_TX | CLEAR_RX);
    }
}

impl Hardware for Spi0 {
    fn shifter(&mut self) -> &mut Shifter {
        &mut self.shifter
    }

    fn read(&mut self, offset: usize) -> u32 {
        if offset == 0x04 {
            return self.shifter.pop();
        }
        self.shifter.forbid(offset != 0, "read of an odd register");
        let Shifter { tx, rx, .. } = &self.shifter;
        let status = [
            self.is_done(),
            !rx.is_empty(),
            tx.len() < DEPTH,
            self.needs_reading(),
            rx.len() == DEPTH,
        ];
        (16..)
            .zip(status)
            .fold(self.cs, |cs, (bit, set)| cs | (u32::from(set) << bit))
    }

    fn write(&mut self, offset: usize, value: u32) {
        match offset {
            0x00 => self.write_cs(value),
            0x04 if self.cs & TA != 0 => self.shifter.push(value),
            0x08 => self.cdiv = value,
            _ => self.shifter.forbid(true, "stray write"),
        }
    }

    /// The clock stops while the receive FIFO is full, and rests for a cycle after each byte.
    fn start_word(&mut self) {
        if self.cs & TA != 0 && !self.shifter.tx.is_empty() && self.shifter.rx.len() < DEPTH {
            let divisor = if self.cdiv == 0 { 65_536 } else { self.cdiv };
            self.last_word = (self.cs, self.cdiv);
            self.shifter
                .shift(8, 9 * u64::from(divisor) * CORE_CYCLE_NS);
        }
    }

    fn interrupt_line(&self) -> Option<bool> {
        let on_done = self.cs & INTD != 0 && self.is_done();
        let on_data = self.cs & INTR != 0 && self.needs_reading();
        (self.cs & (INTD | INTR) != 0).then_some(on_done || on_data)
    }
}
