// SPDX-License-Identifier: GPL-2.0

//! A mutex for system calls that may hold it indefinitely.

use core::{cell::UnsafeCell, ops};
use kernel::{
    prelude::*,
    sync::{
        lock::{mutex::MutexBackend, Backend},
        LockClassKey,
    },
    types::{NotThreadSafe, Opaque},
};

/// Creates an [`InterruptibleMutex`](crate::chardev::InterruptibleMutex) initialiser with a new
/// lock class.
#[macro_export]
macro_rules! new_interruptible_mutex {
    ($data:expr $(,)?) => {
        $crate::chardev::InterruptibleMutex::new(
            $data,
            ::kernel::optional_name!(),
            ::kernel::static_lock_class!(),
        )
    };
}

/// The name for a lock that generic code of this library creates.
///
/// `new_mutex!` and its kind would put a copy of the name into each driver, under one key. Lockdep
/// takes two names for one key to be memory corruption.
#[macro_export]
macro_rules! lock_name {
    () => {{
        #[inline(never)]
        fn name() -> &'static ::kernel::str::CStr {
            ::kernel::optional_name!()
        }
        name()
    }};
}

/// A mutex whose waiters a signal can wake.
///
/// A process that waits for the kernel's `Mutex` cannot be killed, which matters when the holder
/// waits for something outside the machine.
///
/// # Invariants
///
/// `raw` is initialised, and `data` is used only while it is locked.
#[pin_data]
pub struct InterruptibleMutex<T> {
    #[pin]
    raw: Opaque<bindings::mutex>,
    data: UnsafeCell<T>,
}

// SAFETY: An unlocked mutex belongs to no thread, so only the data matters.
unsafe impl<T: Send> Send for InterruptibleMutex<T> {}
// SAFETY: The lock hands the data to one thread at a time.
unsafe impl<T: Send> Sync for InterruptibleMutex<T> {}

impl<T> InterruptibleMutex<T> {
    /// Use [`new_interruptible_mutex!`](crate::new_interruptible_mutex) instead.
    pub fn new(
        data: T,
        name: &'static CStr,
        class: Pin<&'static LockClassKey>,
    ) -> impl PinInit<Self> {
        pin_init!(Self {
            // SAFETY: The slot is valid and pinned, and the name and the class are static.
            raw <- Opaque::ffi_init(|slot| unsafe {
                MutexBackend::init(slot, name.as_char_ptr(), class.as_ptr())
            }),
            data: UnsafeCell::new(data),
        })
    }

    /// Locks the mutex, or returns `None` if a signal ends the wait for it.
    #[inline]
    pub fn lock_interruptible(&self) -> Option<InterruptibleGuard<'_, T>> {
        // SAFETY: By the invariant.
        let status = unsafe { bindings::mutex_lock_unless_signalled(self.raw.get()) };
        // INVARIANT: The guard is only made if we got the lock.
        (status == 0).then(|| InterruptibleGuard(self, NotThreadSafe))
    }

    /// Locks the mutex, or returns `None` if a fatal signal ends the wait for it.
    #[inline]
    pub fn lock_killable(&self) -> Option<InterruptibleGuard<'_, T>> {
        // SAFETY: By the invariant.
        let status = unsafe { bindings::mutex_lock_unless_killed(self.raw.get()) };
        // INVARIANT: The guard is only made if we got the lock.
        (status == 0).then(|| InterruptibleGuard(self, NotThreadSafe))
    }

    /// Locks the mutex if it is free.
    #[inline]
    pub fn try_lock(&self) -> Option<InterruptibleGuard<'_, T>> {
        // SAFETY: By the invariant.
        let locked = unsafe { MutexBackend::try_lock(self.raw.get()) };
        // INVARIANT: The guard is only made if we got the lock.
        locked.map(|()| InterruptibleGuard(self, NotThreadSafe))
    }
}

/// Access to the data of an [`InterruptibleMutex`], which is unlocked when this is dropped.
///
/// # Invariants
///
/// This thread holds the lock.
#[must_use = "the lock is released as soon as the guard is dropped"]
pub struct InterruptibleGuard<'a, T>(&'a InterruptibleMutex<T>, NotThreadSafe);

impl<T> ops::Deref for InterruptibleGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: We hold the lock, so all other access goes through this guard.
        unsafe { &*self.0.data.get() }
    }
}

impl<T> ops::DerefMut for InterruptibleGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: We hold the lock, so all other access goes through this guard.
        unsafe { &mut *self.0.data.get() }
    }
}

impl<T> Drop for InterruptibleGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: By the invariant.
        unsafe { MutexBackend::unlock(self.0.raw.get(), &()) };
    }
}
