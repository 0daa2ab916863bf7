// SPDX-License-Identifier: GPL-2.0

//! A lock whose waiters keep their places across signals.
//!
//! A call that a signal takes out of the queue of a kernel mutex starts again at the back. Under a
//! timer that fires faster than the queue moves, it never gets to the front.

use crate::task::{self, Interruption};
use kernel::{
    alloc::flags::__GFP_NOWARN,
    prelude::*,
    static_lock_class,
    sync::{
        aref::ARef,
        atomic::{Acquire, Atomic, Release},
        SpinLock,
    },
    task::{Pid, Task},
    time::Delta,
};

const FREE: u32 = 0;
const HELD: u32 = 1;
/// Held, and unlocking must look at the queue.
const CONTENDED: u32 = 2;

/// A task may never come back for its place, so beyond this many the oldest is forgotten.
const MAX_ABSENT: usize = 1024;

/// How often a task looks at the lock if there was no memory for its place.
const POLL_INTERVAL: Delta = Delta::from_millis(10);

struct Place {
    pid: Pid,
    /// `None` while the task is away with a signal.
    waiter: Option<ARef<Task>>,
}

#[derive(Default)]
struct Queue {
    /// In order of arrival.
    places: KVec<Place>,
    /// The waiter that has been given the lock and has yet to wake up.
    successor: Option<Pid>,
}

impl Queue {
    fn place_of(&mut self, pid: Pid) -> Option<&mut Place> {
        self.places.iter_mut().find(|place| place.pid == pid)
    }

    /// Puts `task` in its old place, or else at the back. False if there is no memory.
    fn join(&mut self, task: &Task) -> bool {
        let (pid, waiter) = (task.pid(), Some(task.into()));
        if let Some(place) = self.place_of(pid) {
            place.waiter = waiter;
            return true;
        }
        let mut absent = (self.places.iter().enumerate()).filter(|(_, it)| it.waiter.is_none());
        if let (Some((oldest, _)), Some(_)) = (absent.next(), absent.nth(MAX_ABSENT)) {
            let _ = self.places.remove(oldest);
        }
        self.places
            .push(Place { pid, waiter }, GFP_ATOMIC | __GFP_NOWARN)
            .is_ok()
    }

    /// Gives the lock to the first task that is there to take it. False if there is none.
    fn wake_successor(&mut self) -> bool {
        let first = self.places.iter().position(|place| place.waiter.is_some());
        let Some(Ok(Place { pid, waiter })) = first.map(|index| self.places.remove(index)) else {
            return false;
        };
        self.successor = Some(pid);
        waiter.inspect(|task| task.wake_up()).is_some()
    }
}

/// Serves tasks in the order of their arrival. It guards no data, and any task may unlock it.
///
/// A task whose wait a signal has ended gets its place back with its next call. While it is away,
/// stopped for instance, the others pass it. Places are forgotten once nobody waits.
///
/// # Invariants
///
/// - `state` leaves `FREE` only for the one caller that is then told that it has the lock, with
///   acquire ordering. It returns there only in `unlock`, with release ordering.
/// - It enters and leaves `CONTENDED` only under the lock of `queue`.
/// - `queue.successor` is set only in `unlock`, which then leaves `state` as it is.
#[pin_data]
pub struct FairLock {
    state: Atomic<u32>,
    #[pin]
    queue: SpinLock<Queue>,
}

impl FairLock {
    /// A lock that is free.
    pub fn new() -> impl PinInit<Self> {
        pin_init!(Self {
            state: Atomic::new(FREE),
            queue <- SpinLock::new(Queue::default(), crate::lock_name!(), static_lock_class!()),
        })
    }

    /// Takes the lock if it is free.
    #[inline]
    #[must_use]
    pub fn try_lock(&self) -> bool {
        self.state.cmpxchg(FREE, HELD, Acquire).is_ok()
    }

    /// Sleeps until it has the lock. False if `interruption` comes first.
    #[inline]
    #[must_use]
    pub fn lock(&self, interruption: Interruption) -> bool {
        self.try_lock() || self.wait(interruption)
    }

    /// Passes the lock on. Call it once for each successful locking. Does not sleep, but is for tasks
    /// only.
    #[inline]
    pub fn unlock(&self) {
        if self.state.cmpxchg(HELD, FREE, Release).is_err() {
            self.pass_on(&mut self.queue.lock());
        }
    }

    #[cold]
    fn wait(&self, interruption: Interruption) -> bool {
        let task: &Task = current!();
        let pid = task.pid();
        loop {
            let mut queue = self.queue.lock();
            if queue.successor.take_if(|it| *it == pid).is_some()
                || self.state.xchg(CONTENDED, Acquire) == FREE
            {
                return true;
            }
            let has_place = queue.join(task);
            if interruption.is_pending() {
                if let Some(place) = queue.place_of(pid) {
                    place.waiter = None;
                }
                return false;
            }
            task::sleep(queue, interruption, (!has_place).then_some(POLL_INTERVAL));
        }
    }

    #[cold]
    fn pass_on(&self, queue: &mut Queue) {
        if !queue.wake_successor() {
            *queue = Queue::default();
            self.state.store(FREE, Release);
        }
    }
}
