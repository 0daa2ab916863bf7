// SPDX-License-Identifier: GPL-2.0

//! Turns the bytes of a transfer into FIFO entries and back.

use super::{can_pack, Fifo, Plan};
use crate::controller::{Transfer, TransferInfo};
use core::{num::NonZeroU32, ops::Range};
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
/// All positions are in bytes, with `received <= sent <= burst_end <= len`, so no sum or difference
/// of them wraps. It is small and aligned because it is passed by value.
#[repr(align(8))]
pub struct Cursor {
    len: u32,
    burst_end: u32,
    sent: u32,
    received: u32,
    /// Entries pushed and not yet popped.
    outstanding: u32,
    entry: Entry,
    plan: Plan,
}

impl Cursor {
    #[inline(always)]
    pub(super) fn new(transfer: &TransferInfo, mut plan: Plan) -> Self {
        plan.max_burst_bytes = plan.max_burst_bytes.filter(|_| can_pack(transfer));
        let entry = match (transfer.word_bytes(), plan.max_burst_bytes.is_some()) {
            (1, false) => Entry::Byte,
            (2, false) => Entry::HalfWord,
            (1, true) => Entry::FourBytes,
            (2, true) => Entry::TwoHalfWords,
            _ => Entry::Word,
        };
        Self {
            entry,
            ..Self::of_bytes(transfer, plan)
        }
    }

    /// For 8-bit words that are packed, or that go to a FIFO of bytes.
    #[inline(always)]
    pub(super) fn of_bytes(transfer: &TransferInfo, plan: Plan) -> Self {
        Self {
            len: transfer.len() as u32,
            burst_end: 0,
            sent: 0,
            received: 0,
            outstanding: 0,
            entry: Entry::FourBytes,
            plan,
        }
    }

    /// Constant for a FIFO of bytes, whose driver then carries no code for wider words.
    #[inline(always)]
    fn entry<F: Fifo>(&self) -> Entry {
        match F::HOLDS_BYTES {
            true => Entry::Byte,
            false => self.entry,
        }
    }

    /// The bytes in a partly filled first entry.
    #[inline(always)]
    fn head<F: Fifo>(&self) -> u32 {
        self.len % (1 << self.entry::<F>().shift())
    }

    #[inline(always)]
    pub(super) fn is_finished(&self) -> bool {
        self.received >= self.len
    }

    #[inline(always)]
    pub(super) fn is_all_sent(&self) -> bool {
        self.sent == self.len
    }

    /// The entries that are on their way.
    #[inline(always)]
    pub(super) fn outstanding(&self) -> usize {
        self.outstanding as usize
    }

    /// The bytes that have come back.
    #[inline]
    pub(super) fn position(&self) -> usize {
        self.received as usize
    }

    /// The bytes that are on their way.
    #[inline]
    pub(super) fn bytes_outstanding(&self) -> usize {
        self.sent.wrapping_sub(self.received) as usize
    }

    /// Widens a range of bytes to whole entries.
    pub(super) fn whole_entries<F: Fifo>(&self, bytes: Range<usize>) -> Range<usize> {
        // Entries are aligned to the end of the transfer.
        let (len, size) = (self.len as usize, 1usize << self.entry::<F>().shift());
        let before = len.saturating_sub(bytes.start).next_multiple_of(size);
        let after = len.saturating_sub(bytes.end) & !(size - 1);
        len.saturating_sub(before)..len - after
    }

    /// The `limit` with which [`fill`](Self::fill) stops at `end`, the end of an entry.
    #[inline]
    pub(super) fn entries_until<F: Fifo>(&self, end: usize) -> usize {
        end.saturating_sub(self.sent.max(self.head::<F>()) as usize) >> self.entry::<F>().shift()
    }

    /// Whether the whole transfer is one burst that the FIFO can hold.
    #[inline(always)]
    pub(super) fn fits<F: Fifo>(&self, fifo: &F) -> bool {
        let max_burst = self.plan.max_burst_bytes;
        self.len as usize <= fifo.depth() << self.entry::<F>().shift()
            && max_burst.is_none_or(|max| self.len <= max.get().into())
    }

    /// Whether the whole transfer is worth polling for.
    #[inline(always)]
    pub(super) fn is_brief(&self, transfer: &TransferInfo) -> bool {
        let gap = u64::from(self.plan.gap_cycles);
        let cycles = match self.plan.max_burst_bytes {
            Some(_) => u64::from(self.len) * 8 + gap,
            None => {
                let words = u64::from(transfer.words() as u32);
                words * (u64::from(transfer.bits_per_word()) + gap)
            }
        };
        let speed_hz = transfer.effective_speed_hz();
        super::takes_less_than(self.plan.poll_limit_us, cycles, speed_hz)
    }

    /// The fruitless looks at the status after which polling gives way to the interrupt.
    #[inline(always)]
    pub(super) fn poll_attempts(&self) -> u32 {
        self.plan.poll_attempts()
    }

    #[inline(always)]
    fn begin_burst(&mut self, fifo: &impl Fifo, transfer: &TransferInfo) {
        let Some(max) = self.plan.max_burst_bytes.map(NonZeroU32::from) else {
            self.burst_end = self.len;
            return fifo.set_burst(transfer.bits_per_word().into());
        };
        let bytes = match self.len.wrapping_sub(self.sent) {
            left if left <= max.get() => left,
            left => (left - 1) % max + 1,
        };
        self.burst_end = self.burst_end.wrapping_add(bytes);
        fifo.set_burst(bytes * 8);
    }

    /// Pushes as many entries as the hardware allows now, `limit` at most.
    #[inline(never)]
    pub(super) fn fill(
        &mut self,
        fifo: &impl Fifo,
        transfer: &Transfer<'_>,
        limit: usize,
    ) -> Result {
        self.fill_inline(fifo, transfer, limit)
    }

    #[inline(always)]
    pub(super) fn fill_inline<F: Fifo>(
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
        let (entry, head, push) = (self.entry::<F>(), self.head::<F>(), fifo.transmitter());
        if self.sent < head {
            push(read_head(transfer, entry, head)?);
            (self.sent, self.outstanding) = (head, 1);
        }

        let room = fifo
            .depth()
            .saturating_sub(self.outstanding as usize)
            .min(limit);
        let left = self.burst_end.wrapping_sub(self.sent) >> entry.shift();
        let (at, count) = (self.sent as usize, room.min(left as usize));
        match entry {
            Entry::Byte => transfer.send(at, count, |[byte]| push(byte.into())),
            Entry::HalfWord => {
                transfer.send(at, count, |half| push(u16::from_ne_bytes(half).into()))
            }
            Entry::Word => transfer.send(at, count, |word| push(u32::from_ne_bytes(word))),
            Entry::FourBytes => transfer.send(at, count, |bytes| push(u32::from_be_bytes(bytes))),
            Entry::TwoHalfWords => transfer.send(at, count, |pair| {
                push(order_halves(u32::from_ne_bytes(pair)))
            }),
        }?;
        self.sent = self.sent.wrapping_add((count as u32) << entry.shift());
        self.outstanding = self.outstanding.wrapping_add(count as u32);
        fifo.kick();
        Ok(())
    }

    /// Pops the entries that one look at the status finds. Returns whether there were any.
    #[inline(never)]
    pub(super) fn drain(&mut self, fifo: &impl Fifo, transfer: &mut Transfer<'_>) -> Result<bool> {
        self.drain_inline(fifo, transfer)
    }

    #[inline(always)]
    pub(super) fn drain_inline<F: Fifo>(
        &mut self,
        fifo: &F,
        transfer: &mut Transfer<'_>,
    ) -> Result<bool> {
        let outstanding = self.outstanding as usize;
        let mut count = fifo.received(outstanding)?.min(outstanding);
        if count == 0 {
            return Ok(false);
        }
        self.outstanding = self.outstanding.wrapping_sub(count as u32);
        let (entry, head, pop) = (self.entry::<F>(), self.head::<F>(), fifo.receiver());
        if self.received < head {
            write_head(transfer, entry, head, pop())?;
            self.received = head;
            count -= 1;
        }

        let at = self.received as usize;
        match entry {
            Entry::Byte => transfer.receive(at, count, || [pop() as u8]),
            Entry::HalfWord => transfer.receive(at, count, || (pop() as u16).to_ne_bytes()),
            Entry::Word => transfer.receive(at, count, || pop().to_ne_bytes()),
            Entry::FourBytes => transfer.receive(at, count, || pop().to_be_bytes()),
            Entry::TwoHalfWords => {
                transfer.receive(at, count, || order_halves(pop()).to_ne_bytes())
            }
        }?;
        self.received = self.received.wrapping_add((count as u32) << entry.shift());
        Ok(true)
    }
}

/// The first `head` bytes of a packed transfer, in the low bits of an entry.
fn read_head(transfer: &Transfer<'_>, entry: Entry, head: u32) -> Result<u32> {
    let mut value = 0;
    match entry {
        Entry::TwoHalfWords => transfer.send(0, 1, |half| value = u16::from_ne_bytes(half).into()),
        _ => transfer.send(0, head as usize, |[byte]| {
            value = (value << 8) | u32::from(byte)
        }),
    }?;
    Ok(value)
}

fn write_head(transfer: &mut Transfer<'_>, entry: Entry, head: u32, value: u32) -> Result {
    if entry == Entry::TwoHalfWords {
        return transfer.receive(0, 1, || (value as u16).to_ne_bytes());
    }
    let mut rest = value.rotate_right(8 * head);
    transfer.receive(0, head as usize, || {
        rest = rest.rotate_left(8);
        [rest as u8]
    })
}
