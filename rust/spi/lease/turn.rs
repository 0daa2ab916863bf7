// SPDX-License-Identifier: GPL-2.0

//! Lets one lease at a time wait for a bus.
//!
//! Nobody can be interrupted in the queue of the core's mutex. With many leases in that queue, a
//! message would wait for the sum of their limits.

use core::{cell::UnsafeCell, sync::atomic::AtomicUsize};
use ext::{fair_lock::FairLock, task::Interruption};
use kernel::{prelude::*, sync::Arc};

struct Entry {
    bus_number: u16,
    lock: Arc<FairLock>,
    users: usize,
}

/// The buses that have a lease, or a task that waits for one. The controller's structure has no
/// room for their locks.
struct Buses {
    /// Bit 0 locks `entries`. Unlike a mutex, it needs no initialising.
    word: AtomicUsize,
    entries: UnsafeCell<KVec<Entry>>,
}

// SAFETY: `entries` is `Send`, and is used only under the lock.
unsafe impl Sync for Buses {}

static BUSES: Buses = Buses {
    word: AtomicUsize::new(0),
    entries: UnsafeCell::new(KVec::new()),
};

fn with_entries<R>(work: impl FnOnce(&mut KVec<Entry>) -> R) -> R {
    // SAFETY: The word is static, and only these two calls access it, atomically. Between them the
    // entries are ours alone, and the reference cannot leave `work`.
    unsafe {
        bindings::bit_lock(BUSES.word.as_ptr(), 0);
        let result = work(&mut *BUSES.entries.get());
        bindings::bit_unlock(BUSES.word.as_ptr(), 0);
        result
    }
}

/// Counts as a user of its bus's entry.
struct Share {
    bus_number: u16,
    lock: Arc<FairLock>,
}

impl Share {
    fn new(bus_number: u16) -> Result<Self> {
        let lock = with_entries(|entries| -> Result<_> {
            if let Some(entry) = entries.iter_mut().find(|it| it.bus_number == bus_number) {
                entry.users = entry.users.saturating_add(1);
                return Ok(entry.lock.clone());
            }
            let lock = Arc::pin_init(FairLock::new(), GFP_KERNEL)?;
            let entry = Entry {
                bus_number,
                lock: lock.clone(),
                users: 1,
            };
            entries.push(entry, GFP_KERNEL)?;
            Ok(lock)
        })?;
        Ok(Self { bus_number, lock })
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        with_entries(|entries| {
            entries.retain(|entry| {
                let is_ours = entry.bus_number == self.bus_number;
                entry.users = entry.users.saturating_sub(is_ours.into());
                entry.users != 0
            });
            if entries.is_empty() {
                // A static is not dropped with its module.
                *entries = KVec::new();
            }
        });
    }
}

/// Holds the lock of its bus.
pub(super) struct Turn(Share);

impl Turn {
    /// Sleeps until it has the turn, or fails with `ERESTARTSYS` and keeps the task's place.
    pub(super) fn take(bus_number: u16) -> Result<Self> {
        let share = Share::new(bus_number)?;
        if !share.lock.lock(Interruption::Signal) {
            return Err(ERESTARTSYS);
        }
        Ok(Self(share))
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        self.0.lock.unlock();
    }
}
