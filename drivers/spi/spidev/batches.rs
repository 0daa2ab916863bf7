// SPDX-License-Identifier: GPL-2.0

//! Has the batches of a device take turns, message by message.
//!
//! No signal ends a wait for the bus of a host. If each file's batch waited there, a killed program
//! would still run a message for each, and the bus's other drivers would wait behind them all.

use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use ext::{chardev::InterruptibleMutex, new_interruptible_mutex};
use kernel::prelude::*;

#[pin_data]
pub(crate) struct Batches {
    running: AtomicUsize,
    #[pin]
    turn: InterruptibleMutex<()>,
}

impl Batches {
    pub(crate) fn new() -> impl PinInit<Self> {
        pin_init!(Self {
            running: AtomicUsize::new(0),
            turn <- new_interruptible_mutex!(()),
        })
    }

    pub(crate) fn join(&self) -> Member<'_> {
        self.running.fetch_add(1, Relaxed);
        Member(self)
    }
}

/// One batch, from its first message to its last.
pub(crate) struct Member<'a>(&'a Batches);

impl Member<'_> {
    /// A batch that runs alone is spared the lock.
    #[inline]
    pub(crate) fn take_turn(&self, send: impl FnOnce() -> Result) -> Result {
        let _turn = match self.0.running.load(Relaxed) {
            1 => None,
            _ => Some(self.0.turn.lock_killable().ok_or(EINTR)?),
        };
        send()
    }
}

impl Drop for Member<'_> {
    fn drop(&mut self) {
        self.0.running.fetch_sub(1, Relaxed);
    }
}
