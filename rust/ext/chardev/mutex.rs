// SPDX-License-Identifier: GPL-2.0

//! A mutex for system calls that may hold it indefinitely.

use crate::{fair_lock::FairLock, task::Interruption};
use core::{cell::UnsafeCell, ops};
use kernel::{prelude::*, sync::LockClassKey, types::NotThreadSafe};

#[cfg(CONFIG_LOCKDEP)]
use kernel::sync::{Mutex, MutexGuard};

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
/// waits for something outside the machine. Waiters are served in order, and one that returns from
/// a signal has its old place: see [`FairLock`].
///
/// # Invariants
///
/// `data` is used only while `lock` is held, and only a guard unlocks that.
#[pin_data]
pub struct InterruptibleMutex<T> {
    #[pin]
    lock: FairLock,
    #[pin]
    lockdep: Lockdep,
    data: UnsafeCell<T>,
}

/// Shows lockdep the order of locks, by a mutex that is taken with the real lock.
#[cfg(CONFIG_LOCKDEP)]
type Lockdep = Mutex<()>;
#[cfg(not(CONFIG_LOCKDEP))]
type Lockdep = ();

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
        #[cfg(CONFIG_LOCKDEP)]
        let lockdep = Mutex::new((), name, class);
        #[cfg(not(CONFIG_LOCKDEP))]
        let (lockdep, _) = ((), (name, class));
        pin_init!(Self {
            lock <- FairLock::new(),
            lockdep <- lockdep,
            data: UnsafeCell::new(data),
        })
    }

    /// Locks the mutex, or returns `None` if a signal ends the wait for it.
    #[inline]
    pub fn lock_interruptible(&self) -> Option<InterruptibleGuard<'_, T>> {
        self.lock(Interruption::Signal)
    }

    /// Locks the mutex, or returns `None` if a fatal signal ends the wait for it.
    #[inline]
    pub fn lock_killable(&self) -> Option<InterruptibleGuard<'_, T>> {
        self.lock(Interruption::Kill)
    }

    /// Locks the mutex if it is free.
    #[inline]
    pub fn try_lock(&self) -> Option<InterruptibleGuard<'_, T>> {
        // INVARIANT: The guard is only made if we got the lock.
        self.lock.try_lock().then(|| InterruptibleGuard {
            mutex: self,
            #[cfg(CONFIG_LOCKDEP)]
            lockdep: self.lockdep.try_lock(),
            _task: NotThreadSafe,
        })
    }

    #[inline]
    fn lock(&self, interruption: Interruption) -> Option<InterruptibleGuard<'_, T>> {
        // INVARIANT: The guard is only made if we got the lock.
        self.lock.lock(interruption).then(|| InterruptibleGuard {
            mutex: self,
            #[cfg(CONFIG_LOCKDEP)]
            lockdep: Some(self.lockdep.lock()),
            _task: NotThreadSafe,
        })
    }
}

/// Access to the data of an [`InterruptibleMutex`], which is unlocked when this is dropped.
///
/// # Invariants
///
/// This thread holds the lock.
#[must_use = "the lock is released as soon as the guard is dropped"]
pub struct InterruptibleGuard<'a, T> {
    mutex: &'a InterruptibleMutex<T>,
    #[cfg(CONFIG_LOCKDEP)]
    lockdep: Option<MutexGuard<'a, ()>>,
    _task: NotThreadSafe,
}

impl<T> ops::Deref for InterruptibleGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: We hold the lock, so all other access goes through this guard.
        unsafe { &*self.mutex.data.get() }
    }
}

impl<T> ops::DerefMut for InterruptibleGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: We hold the lock, so all other access goes through this guard.
        unsafe { &mut *self.mutex.data.get() }
    }
}

impl<T> Drop for InterruptibleGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        #[cfg(CONFIG_LOCKDEP)]
        drop(self.lockdep.take());
        self.mutex.lock.unlock();
    }
}
