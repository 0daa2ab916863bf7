// SPDX-License-Identifier: GPL-2.0

//! The freezer, which stops user space for system sleep.

/// Keeps the calling thread running while devices are suspended and resumed, for a thread that
/// drivers depend on. Its later children inherit this, and `exec` ends it.
pub fn exempt_current() {
    // SAFETY: `current` is valid, and a task's flags are written by that task alone.
    unsafe { (*kernel::current!().as_ptr()).flags |= bindings::PF_NOFREEZE };
}
