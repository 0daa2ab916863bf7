// SPDX-License-Identifier: GPL-2.0

//! The running task.

use kernel::{
    prelude::*,
    sync::SpinLockGuard,
    task::MAX_SCHEDULE_TIMEOUT,
    time::{msecs_to_jiffies, Delta},
};

/// What ends a wait early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interruption {
    /// Any signal, and the freezer.
    Signal,
    /// Only a signal that ends the task.
    Kill,
}

impl Interruption {
    /// Whether this has come for the running task.
    #[inline]
    pub fn is_pending(self) -> bool {
        match self {
            Self::Signal => current!().signal_pending(),
            Self::Kill => is_killed(),
        }
    }
}

/// Unlocks, and sleeps until the task is woken or `limit` has passed. A wake-up from the lock's
/// next holder is not missed. The sleep may also end for no reason.
pub(crate) fn sleep<T>(
    guard: SpinLockGuard<'_, T>,
    interruption: Interruption,
    limit: Option<Delta>,
) {
    let state = match interruption {
        Interruption::Signal => bindings::TASK_INTERRUPTIBLE,
        Interruption::Kill => bindings::TASK_UNINTERRUPTIBLE | bindings::TASK_WAKEKILL,
    };
    let jiffies = limit.map_or(MAX_SCHEDULE_TIMEOUT, |limit| {
        let ms = limit.as_millis_ceil().clamp(0, i32::MAX.into());
        msecs_to_jiffies(ms as u32) as c_long
    });
    // SAFETY: A task may set its own state. Unlocking does not sleep, so the next sleep is
    // that of `schedule_timeout`, which takes any time that is not negative and resets the state.
    unsafe {
        bindings::current_set_state(state);
        drop(guard);
        bindings::schedule_timeout(jiffies);
    }
}

/// Whether the task has received a signal that will end it.
#[inline]
pub fn is_killed() -> bool {
    // SAFETY: This only reads the state of `current`, which is always valid.
    unsafe { bindings::current_is_killed() }
}

/// Lets other tasks run, on a kernel that does not preempt. May sleep.
#[inline]
pub fn cond_resched() {
    // SAFETY: There is no precondition beyond being allowed to sleep.
    unsafe { bindings::current_cond_resched() }
}
