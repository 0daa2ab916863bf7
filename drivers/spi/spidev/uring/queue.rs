// SPDX-License-Identifier: GPL-2.0

//! Runs a file's requests in order.
//!
//! The core cannot take a message back out of its queue, so it gets one at a time and the rest can
//! still be cancelled. Each completion submits the next, so the bus never waits for user space.

use super::Request;
use crate::limit::MAX_QUEUED;
use ext::chardev::uring::Pending;
use kernel::{
    prelude::*,
    sync::{new_spinlock_irq, SpinLockIrq},
};

pub(super) struct Queued {
    pub(super) request: KBox<Request>,
    pub(super) tag: u64,
    pub(super) command: Pending,
}

impl Queued {
    /// Does not sleep: the request is freed or reused in its submitter's task.
    fn complete(mut self, result: Result) {
        self.request.result = result;
        self.command.complete(self.request);
    }
}

struct State {
    /// Has room for every request that the pool allows.
    waiting: KVec<Queued>,
    running: Option<Queued>,
    /// A canceller has taken the running request. Its aborts must not hit the next one.
    stopping: bool,
}

impl State {
    fn start_next(&mut self) {
        while self.running.is_none() && !self.stopping {
            let Ok(next) = self.waiting.remove(0) else {
                return;
            };
            match next.request.message.submit() {
                Ok(()) => self.running = Some(next),
                refused => next.complete(refused),
            }
        }
    }
}

#[pin_data]
pub(super) struct Queue {
    bus: spi::Handle,
    #[pin]
    state: SpinLockIrq<State>,
}

impl Queue {
    pub(super) fn new(bus: spi::Handle) -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            bus,
            state <- new_spinlock_irq!(State {
                waiting: KVec::with_capacity(MAX_QUEUED, GFP_KERNEL_ACCOUNT)?,
                running: None,
                stopping: false,
            }),
        })
    }

    pub(super) fn push(&self, queued: Queued) {
        let mut state = self.state.lock();
        match state.waiting.push_within_capacity(queued) {
            Ok(()) => state.start_next(),
            Err(full) => full.0.complete(Err(ENOBUFS)),
        }
    }

    /// The completion of every request's message. It may run in an interrupt handler.
    pub(super) fn running_ended(&self, result: Result) {
        let mut state = self.state.lock();
        let Some(ended) = state.running.take() else {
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
        state.start_next();
    }

    /// Completes the requests that match with `ECANCELED`, and returns their number.
    ///
    /// With `stop_running`, this sleeps until a running one has ended. If that or a running one
    /// that is left alone is the only match and ends by itself, the error is `EALREADY`.
    pub(super) fn cancel(
        &self,
        matches: impl Fn(&Queued) -> bool,
        stop_running: bool,
    ) -> Result<u32> {
        let mut state = self.state.lock();
        let (mut cancelled, mut index) = (0, 0);
        while let Some(queued) = state.waiting.get(index) {
            if matches(queued) {
                state.waiting.remove(index)?.complete(Err(ECANCELED));
                cancelled += 1;
            } else {
                index += 1;
            }
        }

        let running_matches = state.running.as_ref().is_some_and(matches);
        if let Some(running) = state.running.take_if(|_| running_matches && stop_running) {
            state.stopping = true;
            drop(state);
            match running.request.message.cancel() {
                Err(error) if error == EINTR => {
                    running.complete(Err(ECANCELED));
                    cancelled += 1;
                }
                result => running.complete(result),
            }
            let mut state = self.state.lock();
            state.stopping = false;
            state.start_next();
        }
        match (cancelled, running_matches) {
            (0, true) => Err(EALREADY),
            (0, false) => Err(ENOENT),
            _ => Ok(cancelled),
        }
    }
}
