// SPDX-License-Identifier: GPL-2.0

//! Transfers with a pause between their words.

use super::{is_brief, Cursor, Fifo, POLL_ATTEMPTS};
use crate::{controller::Transfer, Delay};
use kernel::{
    prelude::*,
    processor::cpu_relax,
    time::{delay::fsleep, Delta, Instant, Monotonic},
};

/// A word may be a second late, and as with any transfer, the first second cannot be cut short.
const GRACE: Delta = Delta::from_secs(1);
const RETRY_INTERVAL: Delta = Delta::from_micros(100);

fn duration(delay: Delay, speed_hz: u32) -> Delta {
    Delta::from_nanos(delay.as_nanos(speed_hz) as i64)
}

#[inline(never)]
pub(super) fn run(fifo: &impl Fifo, transfer: &mut Transfer<'_>, cursor: &mut Cursor) -> Result {
    let (bits, speed_hz) = (transfer.bits_per_word(), transfer.effective_speed_hz());
    let word_time = duration(Delay::Cycles(bits.into()), speed_hz);
    let pause = duration(transfer.word_delay(), speed_hz);
    let started = Instant::<Monotonic>::now();
    loop {
        cursor.fill(fifo, transfer, 1)?;
        if !is_brief(bits.into(), speed_hz) {
            fsleep(word_time);
        }
        receive_word(fifo, transfer, cursor)?;
        if cursor.is_finished() {
            return Ok(());
        }
        if ext::task::is_killed() && started.elapsed() > GRACE {
            return Err(EINTR);
        }
        fsleep(pause);
        // Short pauses spin, and a long transfer must not keep the CPU to itself.
        ext::task::cond_resched();
    }
}

fn receive_word(fifo: &impl Fifo, transfer: &mut Transfer<'_>, cursor: &mut Cursor) -> Result {
    for _ in 0..POLL_ATTEMPTS {
        if cursor.drain(fifo, transfer)? {
            return Ok(());
        }
        cpu_relax();
    }
    kernel::io::poll::read_poll_timeout(
        || cursor.drain(fifo, transfer),
        |&received| received,
        RETRY_INTERVAL,
        GRACE,
    )
    .map(|_| ())
}
