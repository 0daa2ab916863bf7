// SPDX-License-Identifier: GPL-2.0

//! Keeps a file's requests in order.
//!
//! The core cannot take a message back out of its queue, so it gets one at a time and the rest can
//! still be cancelled. The next follows without any help from user space.

use super::Request;
use crate::limit::MAX_QUEUED;
use core::mem;
use ext::chardev::uring::{Command, Id, Pending};
use kernel::{
    prelude::*,
    sync::{
        atomic::{Atomic, Full, Relaxed},
        new_condvar, new_spinlock_irq, Arc, CondVar, SpinLockIrq,
    },
};

/// What a request can be cancelled by.
#[derive(Clone, Copy)]
pub(super) struct Label {
    pub(super) tag: u64,
    pub(super) id: Id,
}

/// Counts in [`Queue::unfinished`] until it is completed.
pub(super) struct Queued {
    pub(super) request: KBox<Request>,
    tag: u64,
    command: Pending,
}

impl Queued {
    fn label(&self) -> Label {
        Label {
            tag: self.tag,
            id: self.command.id(),
        }
    }

    /// Does not sleep: the request is freed or reused in its submitter's task.
    fn complete(mut self, result: Result) {
        self.request.channel.queue.unfinished.fetch_sub(1, Full);
        self.request.result = result;
        self.command.complete(self.request);
    }
}

#[derive(Default)]
struct State {
    /// After [`Queue::reserve`], it has room for every request that the pool allows.
    waiting: KVec<Queued>,
    /// On a target the request that is armed. On a host, one that the sender is about to take.
    first: Option<Queued>,
    /// The request that a host's sender has taken.
    sending: Option<Label>,
    /// A canceller has taken the armed request. Its aborts must not hit the next one.
    stopping: bool,
    /// Somebody waits for a host's `first` to be taken.
    is_awaited: bool,
}

impl State {
    fn append(&mut self, queued: Queued) {
        if let Err(full) = self.waiting.push_within_capacity(queued) {
            full.0.complete(Err(ENOBUFS));
        }
    }

    /// The request that is no longer waiting.
    fn started(&self) -> Option<Label> {
        self.first.as_ref().map(Queued::label).or(self.sending)
    }

    fn arm_next(&mut self) {
        while self.first.is_none() && !self.stopping {
            let Ok(next) = self.waiting.remove(0) else {
                return;
            };
            match next.request.asynchronous().and_then(|it| it.submit()) {
                Ok(()) => self.first = Some(next),
                refused => next.complete(refused),
            }
        }
    }
}

#[pin_data]
pub(super) struct Queue {
    bus: spi::Handle,
    /// Shared by the device's files.
    unfinished: Arc<Atomic<usize>>,
    #[pin]
    state: SpinLockIrq<State>,
    #[pin]
    sent: CondVar,
}

impl Queue {
    pub(super) fn new(bus: spi::Handle, unfinished: Arc<Atomic<usize>>) -> impl PinInit<Self> {
        pin_init!(Self {
            bus,
            unfinished,
            state <- new_spinlock_irq!(State::default()),
            sent <- new_condvar!(),
        })
    }

    /// Must come before the first request. Most files never use a ring, and are spared the memory.
    pub(super) fn reserve(&self) -> Result {
        if self.state.lock().waiting.capacity() == 0 {
            let mut room = KVec::with_capacity(MAX_QUEUED, GFP_KERNEL_ACCOUNT)?;
            let mut state = self.state.lock();
            if state.waiting.capacity() == 0 {
                mem::swap(&mut state.waiting, &mut room);
            }
        }
        Ok(())
    }

    fn accept(&self, request: KBox<Request>, tag: u64, command: Command<'_>) -> Queued {
        self.unfinished.add(1, Relaxed);
        Queued {
            request,
            tag,
            command: command.defer(),
        }
    }

    /// Adds a request on a host. With `starts_now` it cannot be cancelled, unless it has to wait.
    pub(super) fn push(
        &self,
        request: KBox<Request>,
        tag: u64,
        command: Command<'_>,
        starts_now: bool,
    ) {
        let queued = self.accept(request, tag, command);
        let mut state = self.state.lock();
        if starts_now && state.started().is_none() && state.waiting.is_empty() {
            state.first = Some(queued);
        } else {
            state.append(queued);
        }
    }

    /// Gives a host's sender the next request, and says whether there are more.
    pub(super) fn take_next(&self) -> (Option<Queued>, bool) {
        let mut state = self.state.lock();
        let next = state.first.take().or_else(|| state.waiting.remove(0).ok());
        state.sending = next.as_ref().map(Queued::label);
        if state.is_awaited {
            state.is_awaited = false;
            self.sent.notify_all();
        }
        (next, !state.waiting.is_empty())
    }

    /// Completes the request from [`take_next`](Self::take_next).
    pub(super) fn sending_ended(&self, queued: Queued, result: Result) {
        self.state.lock().sending = None;
        self.sent.notify_all();
        queued.complete(result);
    }

    /// On a host, sleeps for as long as this request is the one that has started.
    pub(super) fn wait_until_sent(&self, id: Id) {
        let mut state = self.state.lock();
        while !self.is_on_target() && state.started().is_some_and(|label| label.id == id) {
            self.sent.wait(&mut state);
        }
    }

    /// On a host, sleeps until the sender has taken the request that is about to start.
    pub(super) fn wait_until_taken(&self) -> Result {
        let mut state = self.state.lock();
        while !self.is_on_target() && state.first.is_some() {
            state.is_awaited = true;
            if self.sent.wait_interruptible(&mut state) && state.first.is_some() {
                return Err(ERESTARTSYS);
            }
        }
        Ok(())
    }

    /// Cancels this request if a host's sender has yet to take it and must wait for a lock, which
    /// may be that of the very program that is exiting.
    pub(super) fn cancel_if_locked_out(&self, id: Id) {
        let is_locked_out = !self.is_on_target() && self.bus.is_bus_locked();
        let mut state = self.state.lock();
        if let Some(first) = (state.first).take_if(|it| is_locked_out && it.label().id == id) {
            first.complete(Err(ECANCELED));
            self.sent.notify_all();
        }
    }

    /// Adds a request on a target.
    pub(super) fn arm(&self, request: KBox<Request>, tag: u64, command: Command<'_>) {
        let queued = self.accept(request, tag, command);
        let mut state = self.state.lock();
        state.append(queued);
        state.arm_next();
    }

    /// The completion of every message on a target. It may run in an interrupt handler.
    pub(super) fn armed_ended(&self, result: Result) {
        let mut state = self.state.lock();
        let Some(ended) = state.first.take() else {
            return;
        };
        let is_aborted = result == Err(EINTR);
        let result = result.map_err(|error| match self.bus.is_bound() {
            true => error,
            false => ESHUTDOWN,
        });
        ended.complete(result);
        if is_aborted {
            // Somebody needs the target idle, and system sleep asks only once.
            for waiting in state.waiting.drain_all() {
                waiting.complete(result);
            }
        }
        state.arm_next();
    }

    /// Completes the requests that match with `ECANCELED`, and returns their number.
    ///
    /// A target aborts the one that has started, and this sleeps until it has ended. A host cannot
    /// stop it. If that one is the only match and ends by itself, the error is `EALREADY`.
    pub(super) fn cancel(&self, matches: impl Fn(Label) -> bool) -> Result<u32> {
        let mut state = self.state.lock();
        let (mut cancelled, mut index) = (0, 0);
        while let Some(queued) = state.waiting.get(index) {
            if matches(queued.label()) {
                state.waiting.remove(index)?.complete(Err(ECANCELED));
                cancelled += 1;
            } else {
                index += 1;
            }
        }

        let started_matches = state.started().is_some_and(matches);
        if let Some(armed) = (state.first).take_if(|_| started_matches && self.is_on_target()) {
            state.stopping = true;
            drop(state);
            match armed.request.asynchronous().and_then(|it| it.cancel()) {
                Err(error) if error == EINTR => {
                    armed.complete(Err(ECANCELED));
                    cancelled += 1;
                }
                result => armed.complete(result),
            }
            let mut state = self.state.lock();
            state.stopping = false;
            state.arm_next();
        }
        match (cancelled, started_matches) {
            (0, true) => Err(EALREADY),
            (0, false) => Err(ENOENT),
            _ => Ok(cancelled),
        }
    }

    fn is_on_target(&self) -> bool {
        self.bus.device().is_on_target()
    }
}
