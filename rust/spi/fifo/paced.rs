// SPDX-License-Identifier: GPL-2.0

//! Transfers that must be taken step by step: for a pause between words, for a timestamp, or for
//! want of an interrupt.

use super::{is_brief, Cursor, Fifo, POLL_ATTEMPTS};
use crate::{controller::Transfer, module::TIMESTAMP_IRQS_OFF, Delay};
use kernel::{
    interrupt::{local_interrupt_disable, LocalInterruptDisabled},
    prelude::*,
    processor::cpu_relax,
    time::{delay::fsleep, Delta, Instant, Monotonic},
};

/// A word may be a second late, and as with any transfer, the first second cannot be cut short.
const GRACE: Delta = Delta::from_secs(1);
/// Nothing can cut a pause short.
const LONGEST_PAUSE: Delta = Delta::from_secs(2);
const RETRY_INTERVAL: Delta = Delta::from_micros(100);

fn duration(delay: Delay, speed_hz: u32) -> Delta {
    Delta::from_nanos(delay.as_nanos(speed_hz) as i64)
}

/// Sleeps while so many cycles are clocked. At the slowest rates that takes minutes.
fn sleep_through(cycles: usize, speed_hz: u32) -> Result {
    let cycles = Delay::Cycles(cycles.try_into().unwrap_or(u16::MAX));
    let mut left = duration(cycles, speed_hz);
    while left > GRACE {
        fsleep(GRACE);
        if ext::task::is_killed() {
            return Err(EINTR);
        }
        left -= GRACE;
    }
    fsleep(left);
    Ok(())
}

/// Does the part of a transfer that needs pacing, and starts the rest. Returns whether there is
/// none. The FIFOs are empty after each step, so a timestamp waits for no other word.
#[inline(never)]
pub(super) fn run<F: Fifo>(
    fifo: &F,
    transfer: &mut Transfer<'_>,
    cursor: &mut Cursor,
) -> Result<bool> {
    let (word_bytes, speed_hz) = (transfer.word_bytes(), transfer.effective_speed_hz());
    let bits = usize::from(transfer.bits_per_word());
    let cycles = |bytes: usize| (bytes / word_bytes).saturating_mul(bits);
    let pause = transfer
        .has_word_delay()
        .then(|| duration(transfer.word_delay(), speed_hz));
    if pause.is_some_and(|pause| pause > LONGEST_PAUSE) {
        return Err(EINVAL);
    }
    let stamped = match transfer.timestamped_words() {
        Some(words) => cursor.whole_entries::<F>(words.start * word_bytes..words.end * word_bytes),
        None => usize::MAX..usize::MAX,
    };
    let may_mask = TIMESTAMP_IRQS_OFF.get() && is_brief(cycles(stamped.len()) as u64, speed_hz);

    let started = Instant::<Monotonic>::now();
    let mut masked = None;
    loop {
        let limit = match pause {
            Some(_) => 1,
            None if cursor.position() < stamped.start => cursor.entries_until::<F>(stamped.start),
            None => cursor.entries_until::<F>(stamped.end),
        };
        if cursor.position() == stamped.start {
            masked = may_mask.then(local_interrupt_disable);
            transfer.timestamp_before();
        }
        cursor.fill(fifo, transfer, limit)?;
        let cycles = cycles(cursor.bytes_outstanding());
        if !is_brief(cycles as u64, speed_hz) {
            masked = None;
            sleep_through(cycles, speed_hz)?;
        }
        receive_all(fifo, transfer, cursor, &mut masked)?;
        if cursor.position() == stamped.end {
            transfer.timestamp_after();
        } else if masked.is_some() && pause.is_none() {
            continue;
        }
        masked = None;

        if cursor.is_finished() {
            return Ok(true);
        }
        if ext::task::is_killed() && started.elapsed() > GRACE {
            return Err(EINTR);
        }
        match pause {
            Some(pause) => fsleep(pause),
            None if cursor.position() >= stamped.end => {
                return cursor.fill(fifo, transfer, usize::MAX).map(|()| false);
            }
            None => {}
        }
        // Short pauses spin, and a long transfer must not keep the CPU to itself.
        ext::task::cond_resched();
    }
}

/// Finishes a transfer that has filled the FIFO, with no interrupt.
#[inline(never)]
pub(super) fn complete(
    fifo: &impl Fifo,
    transfer: &mut Transfer<'_>,
    cursor: &mut Cursor,
) -> Result {
    let started = Instant::<Monotonic>::now();
    loop {
        let words = cursor.bytes_outstanding() / transfer.word_bytes();
        let cycles = words.saturating_mul(transfer.bits_per_word().into());
        sleep_through(cycles, transfer.effective_speed_hz())?;
        receive_all(fifo, transfer, cursor, &mut None)?;
        if cursor.is_finished() {
            return Ok(());
        }
        if ext::task::is_killed() && started.elapsed() > GRACE {
            return Err(EINTR);
        }
        ext::task::cond_resched();
        cursor.fill(fifo, transfer, usize::MAX)?;
    }
}

/// Discards what is in a receive FIFO and what is yet to arrive there. Sleeps if that takes time,
/// and fails with `ETIMEDOUT` after a second.
///
/// `status` says whether words are still being clocked, and whether one can be read.
pub fn flush(fifo: &impl Fifo, status: impl Fn() -> (bool, bool)) -> Result {
    let pop = fifo.receiver();
    let is_empty = || {
        for _ in 0..fifo.depth() {
            match status() {
                (_, true) => _ = pop(),
                (is_busy, false) => return Ok(!is_busy),
            }
        }
        Ok(false)
    };
    kernel::io::poll::read_poll_timeout(is_empty, |&empty| empty, RETRY_INTERVAL, GRACE).map(|_| ())
}

/// Waits for all that is on its way. If that is late, this unmasks interrupts and sleeps.
fn receive_all(
    fifo: &impl Fifo,
    transfer: &mut Transfer<'_>,
    cursor: &mut Cursor,
    masked: &mut Option<LocalInterruptDisabled>,
) -> Result {
    let mut drain = || {
        cursor
            .drain(fifo, transfer)
            .map(|_| cursor.bytes_outstanding() == 0)
    };
    for _ in 0..POLL_ATTEMPTS {
        if drain()? {
            return Ok(());
        }
        cpu_relax();
    }
    *masked = None;
    kernel::io::poll::read_poll_timeout(drain, |&done| done, RETRY_INTERVAL, GRACE).map(|_| ())
}
