// SPDX-License-Identifier: GPL-2.0

//! Keeping user space or a chip from flooding the log.

use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

const INTERVAL_SECS: u32 = 5;
const BURST: u32 = 10;

/// Allows about ten messages in five seconds, as `printk_ratelimit` does. Usable in any context.
#[derive(Default)]
pub struct RateLimit {
    interval: AtomicU32,
    left: AtomicU32,
}

impl RateLimit {
    /// A limit with its whole allowance left.
    pub const fn new() -> Self {
        Self {
            interval: AtomicU32::new(0),
            left: AtomicU32::new(0),
        }
    }

    /// Whether one more message may be logged.
    pub fn allows(&self) -> bool {
        // Counted from one, so that the first call starts an interval.
        let interval = crate::system::uptime().as_secs() as u32 / INTERVAL_SECS + 1;
        if self.interval.swap(interval, Relaxed) != interval {
            self.left.store(BURST, Relaxed);
        }
        self.left
            .fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1))
            .is_ok()
    }
}
