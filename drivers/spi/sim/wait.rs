// SPDX-License-Identifier: GPL-2.0

//! Waiting for the far end of the bus.

use kernel::{
    sync::{
        lock::{Backend, Guard, Lock},
        CondVar, CondVarTimeoutResult,
    },
    time::{delay::fsleep, msecs_to_jiffies, Delta, Instant, Monotonic},
};

/// Waits for at most `timeout_ms` until `done` holds, and returns the lock either way.
///
/// A signal does not end the wait, since it would not stop a real transfer half-way either.
pub(crate) fn until<'a, T, B: Backend>(
    lock: &'a Lock<T, B>,
    mut guard: Guard<'a, T, B>,
    changed: &CondVar,
    timeout_ms: u32,
    done: impl Fn(&T) -> bool,
) -> Guard<'a, T, B> {
    let mut deadline = None;
    while !done(&guard) {
        let now = Instant::<Monotonic>::now();
        let deadline = *deadline.get_or_insert(now + Delta::from_millis(timeout_ms.into()));
        let Ok(left_ms @ 1..) = u32::try_from((deadline - now).as_millis_ceil()) else {
            break;
        };
        let woken = changed.wait_interruptible_timeout(&mut guard, msecs_to_jiffies(left_ms));
        // `CondVar` has no timed wait that ignores signals, so poll while one is pending.
        if matches!(woken, CondVarTimeoutResult::Signal { .. }) && !done(&guard) {
            drop(guard);
            fsleep(Delta::from_micros(200));
            guard = lock.lock();
        }
    }
    guard
}
