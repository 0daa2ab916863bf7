// SPDX-License-Identifier: GPL-2.0

//! The transfer engine for controllers that move data through a pair of FIFOs.
//!
//! A driver implements [`Fifo`] and calls [`start`] from `transfer_one`, [`Fifo::arm`] from `arm`,
//! [`resume`] from `interrupt` and [`cancel`] from `cancel`. One that also has DMA goes through a
//! [`Feed`].
//!
//! Every entry that is sent brings one back. The engine never has more than [`Fifo::depth`]
//! entries under way, so neither FIFO can overflow and nobody has to ask whether there is room.
//!
//! Registers may be accessed with relaxed ordering. Accesses to one peripheral stay in order by
//! themselves; the engine has a barrier wherever it takes over from other code or hands back, which
//! orders them against a chip select on another peripheral.

#![forbid(unsafe_code)]

pub mod frame;

mod cursor;
mod feed;
mod paced;

pub use cursor::Cursor;
pub use feed::{DmaFifo, Feed};
pub use paced::flush;

use crate::controller::{Status, Transfer, TransferInfo};
use core::num::NonZeroU16;
use kernel::{
    prelude::*,
    processor::cpu_relax,
    sync::barrier::{mb, Full},
};

/// A transfer that takes less than this is polled, since an interrupt and a sleep would cost more.
/// [`Plan::poll_limit_us`] sets another limit.
pub const POLL_LIMIT_US: u32 = 30;

/// Bounds the time for which a plan can keep a CPU spinning.
const MAX_POLL_LIMIT_US: u32 = 100_000;

/// Fruitless looks at the status before polling gives way to the interrupt. A register read takes
/// at least 30 ns, so this outlasts [`POLL_LIMIT_US`] without reading a clock.
const POLL_ATTEMPTS: u32 = 2000;

/// The batches that one interrupt may move if the next is always ready at once.
const BATCHES_PER_INTERRUPT: u32 = 8;

/// A controller's transmit and receive FIFOs. No method may sleep.
pub trait Fifo {
    /// The entries that each FIFO holds.
    const DEPTH: usize;

    /// Whether an entry is always one byte, so that words are never wider and never packed.
    const HOLDS_BYTES: bool = false;

    /// The entries that each FIFO holds, where that is [`DEPTH`](Self::DEPTH) at most.
    #[inline(always)]
    fn depth(&self) -> usize {
        Self::DEPTH
    }

    /// A function that writes an entry to the transmit FIFO, which has room.
    fn transmitter(&self) -> impl Fn(u32);

    /// A function that reads an entry that [`received`](Self::received) has counted.
    fn receiver(&self) -> impl Fn() -> u32;

    /// How many of the `outstanding` entries can be read without looking again.
    ///
    /// Too few is harmless, as long as the interrupt is not left asserted with a count of zero.
    /// An error, such as `EIO` for an overrun, ends the transfer.
    fn received(&self, outstanding: usize) -> Result<usize>;

    /// Sets the bits in each burst that follows: one word, unless the [`Plan`] packs them. Both
    /// FIFOs are empty.
    fn set_burst(&self, bits: u32) {
        let _ = bits;
    }

    /// Starts clocking what was just pushed, on hardware that does not start by itself.
    fn kick(&self) {}

    /// Whether an interrupt would tell of the `outstanding` entries and of all that follow them.
    /// If not, the engine sleeps for as long as they take, and polls.
    #[inline(always)]
    fn can_interrupt(&self, outstanding: usize) -> bool {
        let _ = outstanding;
        true
    }

    /// Says how many entries the next interrupt can wait for, before [`arm`](Self::arm) and
    /// [`rearm`](Self::rearm).
    #[inline(always)]
    fn expect(&self, outstanding: usize) {
        let _ = outstanding;
    }

    /// Unmasks the interrupt that tells of received entries.
    fn arm(&self);

    /// Called after each interrupt that leaves the transfer unfinished.
    fn rearm(&self) {}

    /// Masks the interrupt again, before [`finish`](Self::finish).
    fn disarm(&self) {}

    /// Called at the end of every transfer, polled or not, complete or not.
    fn finish(&self) {}
}

/// How the hardware wants a transfer fed to it.
#[derive(Clone, Copy)]
#[must_use]
pub struct Plan {
    max_burst_bytes: Option<NonZeroU16>,
    fill_when_idle: bool,
    gap_cycles: u8,
    poll_limit_us: u32,
}

impl Default for Plan {
    #[inline]
    fn default() -> Self {
        Self {
            max_burst_bytes: None,
            fill_when_idle: false,
            gap_cycles: 0,
            poll_limit_us: POLL_LIMIT_US,
        }
    }
}

impl Plan {
    /// One word in each entry, topped up as entries come back, with no gap between words.
    #[inline]
    pub fn new() -> Self {
        Self::default()
    }

    /// Packs words into 32-bit entries, first word in the top bits, where [`can_pack`] allows.
    ///
    /// The transfer is cut into bursts of `max_burst_bytes`, a multiple of four. What is left over
    /// goes first: a shorter burst, whose first entry may be partly filled, in its low bits.
    #[inline]
    pub fn packed(mut self, max_burst_bytes: u16) -> Self {
        self.max_burst_bytes = NonZeroU16::new((max_burst_bytes & !3).max(4));
        self
    }

    /// Writes to the transmit FIFO only when everything sent has come back.
    #[inline]
    pub fn fill_when_idle(mut self) -> Self {
        self.fill_when_idle = true;
        self
    }

    /// The hardware idles for this many clock cycles after each burst.
    #[inline]
    pub fn gap_cycles(mut self, cycles: u8) -> Self {
        self.gap_cycles = cycles;
        self
    }

    /// Polls the transfers that take less than this, up to 100 ms. Zero polls none.
    #[inline]
    pub fn poll_limit_us(mut self, limit: u32) -> Self {
        self.poll_limit_us = limit.min(MAX_POLL_LIMIT_US);
        self
    }

    /// [`POLL_ATTEMPTS`], or more in proportion to a higher limit.
    #[inline(always)]
    fn poll_attempts(&self) -> u32 {
        let for_limit = self
            .poll_limit_us
            .saturating_mul(POLL_ATTEMPTS / POLL_LIMIT_US);
        for_limit.max(POLL_ATTEMPTS)
    }
}

/// Whether the words of a transfer fill their bytes and may follow each other without a pause.
#[inline]
pub fn can_pack(transfer: &TransferInfo) -> bool {
    matches!(transfer.bits_per_word(), 8 | 16 | 32) && !transfer.has_word_delay()
}

/// Whether this many clock cycles pass within the time that is worth polling for.
#[inline]
pub fn is_brief(cycles: u64, speed_hz: u32) -> bool {
    takes_less_than(POLL_LIMIT_US, cycles, speed_hz)
}

#[inline(always)]
fn takes_less_than(limit_us: u32, cycles: u64, speed_hz: u32) -> bool {
    cycles.saturating_mul(1_000_000) < u64::from(speed_hz).saturating_mul(limit_us.into())
}

/// Starts a transfer whose mode and clock are set, and whose effective speed is reported.
///
/// A brief transfer is finished here by polling. So is one with a word delay, a word at a time,
/// sleeping where the pauses are long enough. A host's timestamps are taken here too, around the
/// entries that hold the words in question: see [`Config::timestamps`].
///
/// [`Config::timestamps`]: crate::controller::Config::timestamps
#[inline(always)]
pub fn start<F: Fifo>(fifo: &F, transfer: &mut Transfer<'_>, plan: Plan) -> Result<Status<Cursor>> {
    mb(Full);
    // Most transfers are a command or a register: a few bytes, in one batch. Inlined for that case
    // alone, nearly all of the cursor's bookkeeping folds away.
    let is_plain = transfer.bits_per_word() == 8
        && (F::HOLDS_BYTES || plan.max_burst_bytes.is_some())
        && !needs_pacing(transfer)
        && !transfer.is_on_target();
    if is_plain {
        let mut cursor = Cursor::of_bytes(transfer, plan);
        if cursor.fits(fifo) && cursor.is_brief(transfer) {
            let finished = poll_one_batch(fifo, transfer, &mut cursor);
            return conclude(fifo, transfer, cursor, finished);
        }
    }
    start_general(fifo, transfer, plan)
}

#[inline(always)]
fn needs_pacing(transfer: &TransferInfo) -> bool {
    transfer.has_word_delay() || transfer.wants_timestamps()
}

/// As [`poll`], for a transfer that fits the FIFO.
#[inline(always)]
fn poll_one_batch(
    fifo: &impl Fifo,
    transfer: &mut Transfer<'_>,
    cursor: &mut Cursor,
) -> Result<bool> {
    let mut attempts = cursor.poll_attempts();
    cursor.fill_inline(fifo, transfer, usize::MAX)?;
    while !cursor.is_finished() {
        if !cursor.drain_inline(fifo, transfer)? && !keep_waiting(&mut attempts) {
            return Ok(false);
        }
    }
    Ok(true)
}

#[inline(never)]
fn start_general(
    fifo: &impl Fifo,
    transfer: &mut Transfer<'_>,
    plan: Plan,
) -> Result<Status<Cursor>> {
    let on_host = !transfer.is_on_target();
    let mut cursor = Cursor::new(transfer, plan);
    let finished = if on_host && needs_pacing(transfer) {
        paced::run(fifo, transfer, &mut cursor)
    } else if on_host && cursor.is_brief(transfer) {
        poll(fifo, transfer, &mut cursor)
    } else {
        cursor.fill(fifo, transfer, usize::MAX).map(|()| false)
    };
    conclude(fifo, transfer, cursor, finished)
}

/// Leaves an unfinished transfer to the interrupt, and ends any other.
#[inline(always)]
fn conclude(
    fifo: &impl Fifo,
    transfer: &mut Transfer<'_>,
    mut cursor: Cursor,
    mut finished: Result<bool>,
) -> Result<Status<Cursor>> {
    if let Ok(false) = finished {
        if fifo.can_interrupt(cursor.outstanding()) {
            fifo.expect(cursor.outstanding());
            return Ok(Status::InProgress(cursor));
        }
        finished = paced::complete(fifo, transfer, &mut cursor).map(|()| true);
    }
    fifo.finish();
    mb(Full);
    finished.map(|_| Status::Finished)
}

#[inline(always)]
fn keep_waiting(attempts: &mut u32) -> bool {
    cpu_relax();
    *attempts = attempts.saturating_sub(1);
    *attempts != 0
}

/// Returns whether the transfer finished before patience ran out.
#[inline]
fn poll(fifo: &impl Fifo, transfer: &mut Transfer<'_>, cursor: &mut Cursor) -> Result<bool> {
    let mut attempts = cursor.poll_attempts();
    while !cursor.is_finished() {
        cursor.fill(fifo, transfer, usize::MAX)?;
        while !cursor.drain(fifo, transfer)? {
            if !keep_waiting(&mut attempts) {
                return Ok(false);
            }
        }
    }
    Ok(true)
}

/// Moves what is ready, from the interrupt handler. It never waits.
#[inline]
pub fn resume(
    fifo: &impl Fifo,
    transfer: &mut Transfer<'_>,
    mut cursor: Cursor,
) -> Result<Status<Cursor>> {
    mb(Full);
    let finished = move_ready_batches(fifo, transfer, &mut cursor);
    if finished == Ok(false) {
        fifo.expect(cursor.outstanding());
        fifo.rearm();
        mb(Full);
        return Ok(Status::InProgress(cursor));
    }
    cancel(fifo, cursor);
    finished.map(|_| Status::Finished)
}

#[inline]
fn move_ready_batches(
    fifo: &impl Fifo,
    transfer: &mut Transfer<'_>,
    cursor: &mut Cursor,
) -> Result<bool> {
    for _ in 0..BATCHES_PER_INTERRUPT {
        if !cursor.drain(fifo, transfer)? {
            return Ok(false);
        }
        if cursor.is_finished() {
            return Ok(true);
        }
        cursor.fill(fifo, transfer, usize::MAX)?;
    }
    // What is left fits the FIFO, and may be too little for another interrupt.
    while cursor.is_all_sent() && cursor.drain(fifo, transfer)? {
        if cursor.is_finished() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Ends a transfer that was in progress.
#[inline]
pub fn cancel(fifo: &impl Fifo, _: Cursor) {
    end(fifo);
}

#[inline]
fn end(fifo: &impl Fifo) {
    fifo.disarm();
    fifo.finish();
    mb(Full);
}
