// SPDX-License-Identifier: GPL-2.0

//! Turns the bytes of a transfer into FIFO entries and back.

use super::{can_pack, Fifo, Plan};
use crate::controller::{Transfer, TransferInfo};
use kernel::prelude::*;

/// What one FIFO entry holds.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Entry {
    Byte,
    HalfWord,
    Word,
    FourBytes,
    TwoHalfWords,
}

impl Entry {
    /// The binary logarithm of its size in memory.
    #[inline]
    fn shift(self) -> u32 {
        match self {
            Self::Byte => 0,
            Self::HalfWord => 1,
            Self::Word | Self::FourBytes | Self::TwoHalfWords => 2,
        }
    }
}

/// Converts between two 16-bit words in memory and an entry with the first of them on top.
#[inline]
fn order_halves(pair: u32) -> u32 {
    match cfg!(target_endian = "little") {
        true => pair.rotate_left(16),
        false => pair,
    }
}

/// How far the engine has come with a transfer: the `Progress` of a FIFO controller.
///
/// All positions are in bytes, with `received <= sent <= burst_end <= len`.
pub struct Cursor {
    len: usize,
    burst_end: usize,
    sent: usize,
    received: usize,
    /// Entries pushed and not yet popped.
    outstanding: usize,
    /// The bytes in a partly filled first entry.
    head: usize,
    entry: Entry,
    plan: Plan,
}

impl Cursor {
    #[inline]
    pub(super) fn new(transfer: &TransferInfo, mut plan: Plan) -> Self {
        plan.max_burst_bytes = plan.max_burst_bytes.filter(|_| can_pack(transfer));
        let packed = plan.max_burst_bytes.is_some();
        Self {
            len: transfer.len(),
            burst_end: 0,
            sent: 0,
            received: 0,
            outstanding: 0,
            head: if packed { transfer.len() % 4 } else { 0 },
            entry: match (transfer.word_bytes(), packed) {
                (1, false) => Entry::Byte,
                (2, false) => Entry::HalfWord,
                (1, true) => Entry::FourBytes,
                (2, true) => Entry::TwoHalfWords,
                _ => Entry::Word,
            },
            plan,
        }
    }

    #[inline]
    pub(super) fn is_finished(&self) -> bool {
        self.received >= self.len
    }

    /// The clock cycles that the whole transfer takes.
    #[inline]
    pub(super) fn cycles(&self, transfer: &TransferInfo) -> u64 {
        let gap = u64::from(self.plan.gap_cycles);
        let (words, bits) = (transfer.words() as u64, u64::from(transfer.bits_per_word()));
        match self.plan.max_burst_bytes {
            Some(_) => words * bits + gap,
            None => words * (bits + gap),
        }
    }

    #[inline]
    fn begin_burst(&mut self, fifo: &impl Fifo, transfer: &TransferInfo) {
        let Some(max) = self.plan.max_burst_bytes.map(usize::from) else {
            self.burst_end = self.len;
            return fifo.set_burst(transfer.bits_per_word().into());
        };
        let bytes = match (self.len - self.sent).checked_rem(max) {
            Some(0) | None => max,
            Some(rest) => rest,
        };
        self.burst_end += bytes;
        fifo.set_burst(bytes as u32 * 8);
    }

    /// Pushes as many entries as the hardware allows now, `limit` at most.
    #[inline(always)]
    pub(super) fn fill<F: Fifo>(
        &mut self,
        fifo: &F,
        transfer: &Transfer<'_>,
        limit: usize,
    ) -> Result {
        let at_burst_end = self.sent == self.burst_end;
        let must_be_idle = at_burst_end || self.plan.fill_when_idle;
        if self.sent == self.len || (must_be_idle && self.outstanding != 0) {
            return Ok(());
        }
        if at_burst_end {
            self.begin_burst(fifo, transfer);
        }
        if self.sent < self.head {
            fifo.push(self.read_head(transfer)?);
            (self.sent, self.outstanding) = (self.head, 1);
        }

        let shift = self.entry.shift();
        let room = F::DEPTH.saturating_sub(self.outstanding).min(limit);
        let (at, count) = (self.sent, room.min((self.burst_end - self.sent) >> shift));
        match self.entry {
            Entry::Byte => transfer.send(at, count, |[byte]| fifo.push(byte.into())),
            Entry::HalfWord => {
                transfer.send(at, count, |half| fifo.push(u16::from_ne_bytes(half).into()))
            }
            Entry::Word => transfer.send(at, count, |word| fifo.push(u32::from_ne_bytes(word))),
            Entry::FourBytes => {
                transfer.send(at, count, |bytes| fifo.push(u32::from_be_bytes(bytes)))
            }
            Entry::TwoHalfWords => transfer.send(at, count, |pair| {
                fifo.push(order_halves(u32::from_ne_bytes(pair)))
            }),
        }?;
        self.sent += count << shift;
        self.outstanding += count;
        fifo.kick();
        Ok(())
    }

    /// Pops the entries that one look at the status finds. Returns whether there were any.
    #[inline(always)]
    pub(super) fn drain(&mut self, fifo: &impl Fifo, transfer: &mut Transfer<'_>) -> Result<bool> {
        let mut count = fifo.received(self.outstanding)?.min(self.outstanding);
        if count == 0 {
            return Ok(false);
        }
        self.outstanding -= count;
        if self.received < self.head {
            self.write_head(transfer, fifo.pop())?;
            self.received = self.head;
            count -= 1;
        }

        let at = self.received;
        match self.entry {
            Entry::Byte => transfer.receive(at, count, || [fifo.pop() as u8]),
            Entry::HalfWord => transfer.receive(at, count, || (fifo.pop() as u16).to_ne_bytes()),
            Entry::Word => transfer.receive(at, count, || fifo.pop().to_ne_bytes()),
            Entry::FourBytes => transfer.receive(at, count, || fifo.pop().to_be_bytes()),
            Entry::TwoHalfWords => {
                transfer.receive(at, count, || order_halves(fifo.pop()).to_ne_bytes())
            }
        }?;
        self.received += count << self.entry.shift();
        Ok(true)
    }

    fn read_head(&self, transfer: &Transfer<'_>) -> Result<u32> {
        let mut entry = 0;
        match self.entry {
            Entry::TwoHalfWords => {
                transfer.send(0, 1, |half| entry = u16::from_ne_bytes(half).into())
            }
            _ => transfer.send(0, self.head, |[byte]| {
                entry = (entry << 8) | u32::from(byte)
            }),
        }?;
        Ok(entry)
    }

    fn write_head(&self, transfer: &mut Transfer<'_>, entry: u32) -> Result {
        if self.entry == Entry::TwoHalfWords {
            return transfer.receive(0, 1, || (entry as u16).to_ne_bytes());
        }
        let mut bytes = entry.to_be_bytes().into_iter().skip(4 - self.head);
        transfer.receive(0, self.head, || [bytes.next().unwrap_or(0)])
    }
}
