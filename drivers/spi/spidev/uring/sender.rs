// SPDX-License-Identifier: GPL-2.0

//! Sends the queued messages of a device on a host, from a kernel thread.
//!
//! The core refuses an asynchronous message while the bus is locked, and cannot suspend a
//! controller whose queue is refilled. This thread waits for the bus as a blocking call does, and
//! pauses for system sleep. The files take turns, message by message.

use super::{queue::Queued, Channel, Request};
use core::{mem, ptr};
use ext::{chardev::uring::Command, job::Job, new_job};
use kernel::{
    new_mutex,
    prelude::*,
    sync::{Arc, Mutex},
    time::{Delta, Instant, Monotonic},
};

/// System sleep can begin only between two runs of the job, so none starts a message after this.
const RUN_TIME: Delta = Delta::from_millis(10);

#[derive(Default)]
struct Schedule {
    /// The files with a message to send, each once, in the order of their turns. One whose
    /// messages have been cancelled stays until its turn.
    ready: KVec<Arc<Channel>>,
    /// The job is running or about to, and will look at `ready` again.
    is_awake: bool,
}

impl Schedule {
    fn take_next(&mut self) -> Option<(Arc<Channel>, Queued)> {
        loop {
            let channel = self.ready.remove(0).ok()?;
            let (next, has_more) = channel.queue.take_next();
            if has_more {
                // It has just left, so there is room.
                let _ = self.ready.push_within_capacity(channel.clone());
            }
            if let Some(next) = next {
                return Some((channel, next));
            }
        }
    }
}

/// What the job uses. Nothing here leads to the job, which must not drop itself.
#[pin_data]
struct Shared {
    bus: spi::Handle,
    #[pin]
    schedule: Mutex<Schedule>,
}

impl Shared {
    /// The message is chosen only once the bus is ours, so until then it can be cancelled.
    fn send_one(&self) {
        let next = || self.schedule.lock().take_next();
        let sent = self.bus.with_bus(|bus| {
            Ok(next().map(|(channel, mut queued)| {
                let result = queued.request.send(bus);
                (channel, queued, result)
            }))
        });
        let failed = |error| next().map(|(channel, queued)| (channel, queued, Err(error)));
        if let Some((channel, queued, result)) = sent.unwrap_or_else(failed) {
            channel.queue.sending_ended(queued, result);
        }
    }

    /// Returns whether there is more to send.
    fn run(&self) -> bool {
        let start = Instant::<Monotonic>::now();
        loop {
            self.send_one();
            {
                let mut schedule = self.schedule.lock();
                schedule.is_awake = !schedule.ready.is_empty();
                if !schedule.is_awake {
                    return false;
                }
            }
            if start.elapsed() >= RUN_TIME {
                return true;
            }
        }
    }
}

pub(super) struct Sender {
    shared: Arc<Shared>,
    job: Job,
}

impl Sender {
    pub(super) fn new(bus: &spi::Handle) -> Result<Self> {
        let shared = pin_init!(Shared {
            bus: bus.clone(),
            schedule <- new_mutex!(Schedule::default()),
        });
        let (shared, job) = (Arc::pin_init(shared, GFP_KERNEL)?, new_job!(freezable)?);
        let (in_job, waker) = (shared.clone(), job.waker().clone());
        job.set(move || {
            if in_job.run() {
                waker.wake();
            }
        })?;
        Ok(Self { shared, job })
    }

    /// Gives the request back if there is no memory to queue it.
    pub(super) fn push(
        &self,
        channel: &Arc<Channel>,
        request: KBox<Request>,
        tag: u64,
        command: Command<'_>,
    ) -> Result<(), KBox<Request>> {
        let mut schedule = self.shared.schedule.lock();
        let is_listed = schedule.ready.iter().any(|it| Arc::ptr_eq(it, channel));
        if !is_listed && schedule.ready.push(channel.clone(), GFP_KERNEL).is_err() {
            return Err(request);
        }
        let was_idle = !mem::replace(&mut schedule.is_awake, true);
        // What a cancellation finds on an idle device must not depend on how soon the thread wakes.
        let starts_now = was_idle && !self.shared.bus.is_bus_locked();
        channel.queue.push(request, tag, command, starts_now);
        drop(schedule);
        if was_idle {
            self.job.waker().wake();
        }
        Ok(())
    }

    /// For a file that closes, and so has no message left.
    pub(super) fn forget(&self, channel: &Channel) {
        let mut schedule = self.shared.schedule.lock();
        schedule.ready.retain(|it| !ptr::eq(&**it, channel));
    }
}
