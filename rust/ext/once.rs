// SPDX-License-Identifier: GPL-2.0

//! Statics that are initialised in place, such as locks, with no `unsafe` in the driver.

use core::{cell::UnsafeCell, mem::MaybeUninit};
use kernel::{
    prelude::*,
    sync::atomic::{Acquire, Atomic, Relaxed, Release},
};

const EMPTY: u32 = 0;
const BUSY: u32 = 1;
const READY: u32 = 2;

/// A static that is filled once. Like any static it is never dropped, so it should own no memory by
/// the time that its module is unloaded.
///
/// # Invariants
///
/// `value` is written only by the thread that set `state` to `BUSY`, and is valid from `READY` on.
pub struct PinOnce<T> {
    state: Atomic<u32>,
    value: UnsafeCell<MaybeUninit<T>>,
}

// SAFETY: One thread makes the value, and after that all threads only share it.
unsafe impl<T: Send + Sync> Sync for PinOnce<T> {}

impl<T> PinOnce<T> {
    /// An empty one.
    #[expect(clippy::new_without_default, reason = "only a static is of use")]
    pub const fn new() -> Self {
        Self {
            state: Atomic::new(EMPTY),
            value: UnsafeCell::new(MaybeUninit::uninit()),
        }
    }

    /// Makes the value. `EEXIST` for every call but the first.
    pub fn init(&'static self, value: impl PinInit<T>) -> Result {
        let claimed = self.state.cmpxchg(EMPTY, BUSY, Relaxed);
        claimed.map_err(|_| EEXIST)?;
        // SAFETY: We set `BUSY`, so the memory is ours. Borrowed for ever, it never moves.
        unsafe { pin_init::raw_init(self.value.get().cast(), value) };
        self.state.store(READY, Release);
        Ok(())
    }

    /// The value, once it has been made.
    pub fn get(&self) -> Option<&T> {
        // SAFETY: By the invariant the value is valid, and nobody writes it any more.
        (self.state.load(Acquire) == READY).then(|| unsafe { &*self.value.get().cast() })
    }
}
