// SPDX-License-Identifier: GPL-2.0

//! The target's shift register, which makes ends that disagree on the format behave as wires do.

use crate::words::{self, Format};
use kernel::prelude::*;
use spi::controller::Transfer;

/// Bounds the work in one step, which runs with interrupts off.
const CLOCKS_PER_STEP: usize = 8192;

/// A piece of the host's transfer. `miso` starts as zeros.
pub(super) struct Clocks<'a> {
    pub(super) format: Format,
    pub(super) mosi: &'a [u8],
    pub(super) miso: &'a mut [u8],
    /// The clocks that have been given.
    pub(super) done: usize,
    /// MOSI and MISO during the previous clock of the frame.
    pub(super) previous: (bool, bool),
}

impl Clocks<'_> {
    pub(super) fn left(&self) -> usize {
        self.mosi.len() / self.format.bytes() * self.format.bits() - self.done
    }

    /// MOSI and MISO for `len` bytes, from the start of the current word.
    fn window(&mut self, len: usize) -> Result<(&[u8], &mut [u8])> {
        let start = self.done / self.format.bits() * self.format.bytes();
        let mosi = self.mosi.get(start..start + len);
        mosi.zip(self.miso.get_mut(start..start + len))
            .ok_or(ERANGE)
    }

    /// Gives one clock: takes the target's bit and returns the host's.
    fn tick(&mut self, from_target: bool, edges_differ: bool) -> Result<bool> {
        let mask = self.format.mask_at(self.done % self.format.bits());
        let previous = self.previous;
        let (sent, received) = self.window(self.format.bytes())?;
        let driven = (words::load(sent) & mask != 0, from_target);
        // An end that samples on the edge where the other one changes still sees the old bit.
        let (mosi, miso) = if edges_differ { previous } else { driven };
        if miso {
            words::store(received, words::load(received) | mask);
        }
        self.previous = driven;
        self.done += 1;
        Ok(mosi)
    }
}

/// How far one transfer of the target has come.
pub(super) struct Shifter {
    format: Format,
    /// The bytes that are complete.
    offset: usize,
    /// The clocks of the word after those.
    clock: usize,
    outgoing: u32,
    incoming: u32,
}

impl Shifter {
    pub(super) fn new(format: Format) -> Self {
        Self {
            format,
            offset: 0,
            clock: 0,
            outgoing: 0,
            incoming: 0,
        }
    }

    /// Takes at least one of the host's clocks, and returns whether `transfer` is complete.
    pub(super) fn step(
        &mut self,
        transfer: &mut Transfer<'_>,
        host: &mut Clocks<'_>,
    ) -> Result<bool> {
        let in_step = self.clock == 0 && host.done % host.format.bits() == 0;
        match self.format == host.format && in_step {
            true => self.copy_words(transfer, host)?,
            false => self.shift_bits(transfer, host)?,
        }
        Ok(self.offset == transfer.len())
    }

    fn copy_words(&mut self, transfer: &mut Transfer<'_>, host: &mut Clocks<'_>) -> Result {
        let (bits, bytes) = (self.format.bits(), self.format.bytes());
        let words = host.left().min(CLOCKS_PER_STEP) / bits;
        let len = (words * bytes).min(transfer.len() - self.offset);
        let (mosi, miso) = host.window(len)?;
        transfer.read_tx(self.offset, miso)?;
        transfer.write_rx(self.offset, mosi)?;
        self.offset += len;
        host.done += len / bytes * bits;
        Ok(())
    }

    fn shift_bits(&mut self, transfer: &mut Transfer<'_>, host: &mut Clocks<'_>) -> Result {
        let edges_differ = self.format.samples_on_rising_edge != host.format.samples_on_rising_edge;
        let mut longest_word = [0; 4];
        let word = longest_word.get_mut(..self.format.bytes()).ok_or(ERANGE)?;
        for _ in 0..host.left().min(CLOCKS_PER_STEP) {
            if self.offset == transfer.len() {
                break;
            }
            if self.clock == 0 {
                transfer.read_tx(self.offset, word)?;
                (self.outgoing, self.incoming) = (words::load(word), 0);
            }
            let mask = self.format.mask_at(self.clock);
            if host.tick(self.outgoing & mask != 0, edges_differ)? {
                self.incoming |= mask;
            }
            self.clock = (self.clock + 1) % self.format.bits();
            if self.clock == 0 {
                words::store(word, self.incoming);
                transfer.write_rx(self.offset, word)?;
                self.offset += word.len();
            }
        }
        Ok(())
    }
}
