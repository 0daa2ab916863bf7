// SPDX-License-Identifier: GPL-2.0

//! Works out when the chip took each sample.
//!
//! The chip has no timestamps, and its clock is a percent or two off. The time at which the driver
//! finds a sample is never too early, but is late by a varying amount. So the estimate moves on by
//! a little over one period for each sample, and is pulled back whenever that overtakes the time
//! of finding. It thereby follows the promptest interrupts and ignores the slow ones.

use kernel::time::{ClockSource, Delta, Monotonic};

/// The time on `CLOCK_MONOTONIC`. An `Instant` would not give up its value.
pub(crate) fn now() -> Delta {
    Delta::from_nanos(Monotonic::ktime_get())
}

pub(crate) struct SampleClock {
    period: Delta,
    /// The time of the latest sample that is accounted for.
    latest: Delta,
}

impl SampleClock {
    /// For a FIFO that begins to fill now.
    pub(crate) fn new(period: Delta) -> Self {
        Self {
            period,
            latest: now(),
        }
    }

    /// Accounts for `frames` samples, which were all that the FIFO held at some moment between
    /// `before` and `after`. Yields their times.
    pub(crate) fn stamp(
        &mut self,
        frames: usize,
        before: Delta,
        after: Delta,
    ) -> impl Iterator<Item = Delta> {
        let frames = frames as i64;
        let previous = self.latest;
        let slow_period = self.period + Delta::from_nanos(self.period.as_nanos() >> 5);
        let mut step = Delta::ZERO;
        if frames > 0 {
            // Had the newest been more than a period old, there would have been another.
            let newest = (previous + slow_period * frames).max(before - slow_period);
            let span = newest.min(after) - previous;
            step = Delta::from_nanos((span / Delta::from_nanos(frames)).max(1));
            self.latest = previous + step * frames;
        }
        (1..=frames).map(move |index| previous + step * index)
    }

    /// Accounts for the samples that were taken until now and never seen. Returns their number.
    pub(crate) fn skip(&mut self) -> u64 {
        let period = Delta::from_nanos(self.period.as_nanos().max(1));
        let missed = ((now() - self.latest) / period).max(0);
        self.latest += self.period * missed;
        missed.unsigned_abs()
    }
}
