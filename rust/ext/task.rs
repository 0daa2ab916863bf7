// SPDX-License-Identifier: GPL-2.0

//! The running task.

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
