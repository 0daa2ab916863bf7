// SPDX-License-Identifier: GPL-2.0

//! A message on its way through the controller's queue.

use crate::{
    binding::Traffic, message::clear_errors, Completed, Completion, Handle, Message, Next,
};
use core::{cell::UnsafeCell, ptr};
use kernel::{error::to_result, prelude::*, sync::LockedBy};

struct State {
    queued: bool,
    /// Keeps a completion from resubmitting.
    cancelled: bool,
    result: Result,
}

/// The context of an asynchronous message.
///
/// # Invariants
///
/// - While `state.queued` is set, the flight counts once in the binding's [`Traffic`] and does not
///   move, and `message` and `completion` belong to the core and to `complete`.
/// - If `raw` is not null, it is the C form of `message`, optimised for this binding.
pub(crate) struct Flight {
    handle: Handle,
    state: LockedBy<State, Traffic>,
    raw: *mut bindings::spi_message,
    message: UnsafeCell<Message>,
    completion: UnsafeCell<Option<KBox<dyn Completion>>>,
}

// SAFETY: `raw` points into `message`, and every field may change threads.
unsafe impl Send for Flight {}
// SAFETY: Through `&self`, the cells are reached only by the one who set `queued` under the lock.
unsafe impl Sync for Flight {}

impl Flight {
    pub(crate) fn new(handle: &Handle, completion: Option<KBox<dyn Completion>>) -> Self {
        let state = State {
            queued: false,
            cancelled: false,
            result: Ok(()),
        };
        Self {
            handle: handle.clone(),
            state: LockedBy::new(&handle.binding().traffic, state),
            raw: ptr::null_mut(),
            message: UnsafeCell::new(Message::new()),
            completion: UnsafeCell::new(completion),
        }
    }

    pub(crate) fn handle(&self) -> &Handle {
        &self.handle
    }

    /// Lends out the message. The flight cannot be submitted until it is loaded again.
    ///
    /// # Safety
    ///
    /// The flight must not be queued.
    pub(crate) unsafe fn unload(&mut self) -> &mut Message {
        self.raw = ptr::null_mut();
        self.message.get_mut()
    }

    /// Makes the flight ready to be submitted.
    ///
    /// # Safety
    ///
    /// The flight must not be queued, and `raw` must be what optimising its message for its
    /// binding returned, with no change to the message since.
    pub(crate) unsafe fn load(&mut self, raw: *mut bindings::spi_message) {
        self.raw = raw;
    }

    /// # Safety
    ///
    /// The flight must not be queued, and nobody else may use it while the result lives.
    pub(crate) unsafe fn buffers(&self) -> Completed<'_> {
        // SAFETY: The caller has the message to itself.
        Completed::new(unsafe { &mut *self.message.get() })
    }

    pub(crate) fn is_queued(&self) -> bool {
        let traffic = self.handle.binding().traffic.lock();
        self.state.access(&traffic).queued
    }

    /// # Safety
    ///
    /// The flight must not move or be freed while it is queued.
    pub(crate) unsafe fn submit(&self) -> Result {
        let binding = self.handle.binding();
        {
            let mut traffic = binding.traffic.lock();
            if binding.is_revoked() {
                return Err(ESHUTDOWN);
            }
            if traffic.is_aborting {
                return Err(EINTR);
            }
            let state = self.state.access_mut(&mut traffic);
            if state.queued {
                return Err(EBUSY);
            }
            if self.raw.is_null() {
                return Err(EINVAL);
            }
            (state.queued, state.cancelled) = (true, false);
            traffic.queued += 1;
        }
        // SAFETY: We have just marked the flight as queued, and the caller keeps it in place.
        let result = unsafe { Self::enqueue(self) };
        if result.is_err() {
            // SAFETY: The core refused the message, so no completion will end this flight.
            unsafe { Self::land(self, result) };
        }
        result
    }

    /// # Safety
    ///
    /// The caller must own the queued state of `this`, and gives it up on success.
    unsafe fn enqueue(this: *const Self) -> Result {
        // SAFETY: The flight is queued, so it is valid, the message is ours, and its share of `Traffic`
        // keeps the device bound. The core calls `complete` once if it accepts the message.
        to_result(unsafe {
            let raw = (*this).raw;
            (*(*this).message.get()).ready_for_queue();
            (*raw).complete = Some(Self::complete);
            (*raw).context = this.cast_mut().cast();
            bindings::spi_async((*this).handle.device().as_raw(), raw)
        })
    }

    /// Ends the queued state. The owner may free the flight as soon as the lock is released.
    ///
    /// # Safety
    ///
    /// The caller must own the queued state of `this`.
    unsafe fn land(this: *const Self, result: Result) {
        // SAFETY: The flight is valid while it is queued. Its owner, and the driver's adapter that
        // holds the binding, learn otherwise only under the lock, which is our last access.
        let (binding, state) = unsafe { ((*this).handle.binding(), &(*this).state) };
        let mut traffic = binding.traffic.lock();
        let state = state.access_mut(&mut traffic);
        (state.queued, state.result) = (false, result);
        traffic.queued -= 1;
        binding.landed.notify_all();
    }

    /// Not generic, so that this code is in `spi_rs` and may outlast the driver's module.
    ///
    /// # Safety
    ///
    /// `context` must be a queued flight whose message the core has finished with.
    unsafe extern "C" fn complete(context: *mut c_void) {
        let this = context.cast_const().cast::<Self>();
        // SAFETY: The core hands the queued state back to us, and with it the message.
        let (mut result, again) = unsafe { (*this).notify() };
        if again {
            // SAFETY: The queued state is still ours.
            result = unsafe { Self::enqueue(this) };
            let Err(error) = result else { return };
            // SAFETY: The core refused the message, so the flight is still ours and valid.
            let handle = unsafe { &(*this).handle };
            dev_err!(handle, "cannot queue a message again: {:?}\n", error);
        }
        // SAFETY: The queued state is still ours.
        unsafe { Self::land(this, result) };
    }

    /// Whether `message` is a flight's, so that whoever aborts it keeps trying until it has ended.
    ///
    /// # Safety
    ///
    /// `message` must be running.
    pub(crate) unsafe fn owns(message: *mut bindings::spi_message) -> bool {
        let ours: unsafe extern "C" fn(*mut c_void) = Self::complete;
        // SAFETY: A running message is valid, and its callback does not change.
        unsafe { (*message).complete }.is_some_and(|theirs| ptr::fn_addr_eq(theirs, ours))
    }

    /// Tells the driver. Returns the result, and whether the message is to run again.
    ///
    /// # Safety
    ///
    /// The caller must own the queued state, with the message back from the core.
    unsafe fn notify(&self) -> (Result, bool) {
        // SAFETY: The message and the completion are the caller's, and the device is bound.
        let (result, completion, message) = unsafe {
            let result = to_result((*self.raw).status);
            if result.is_err() {
                clear_errors(self.raw);
            }
            (
                result,
                &mut *self.completion.get(),
                &mut *self.message.get(),
            )
        };
        let next = completion.as_mut().map_or(Next::Stop, |completion| {
            completion.complete(&mut Completed::new(message), result)
        });
        if next == Next::Stop {
            return (result, false);
        }
        let binding = self.handle.binding();
        let traffic = binding.traffic.lock();
        let stopped = self.state.access(&traffic).cancelled || binding.is_revoked();
        (result, !stopped && !traffic.is_aborting)
    }

    /// Sleeps until the flight is not queued, and returns its last result. `None` on a signal.
    pub(crate) fn wait(&self, interruptible: bool) -> Option<Result> {
        let binding = self.handle.binding();
        let mut traffic = binding.traffic.lock();
        while self.state.access(&traffic).queued {
            if !interruptible {
                binding.landed.wait(&mut traffic);
            } else if binding.landed.wait_interruptible(&mut traffic) {
                return None;
            }
        }
        Some(self.state.access(&traffic).result)
    }

    /// Ends the flight as soon as the bus allows, and returns its last result.
    pub(crate) fn cancel(&self) -> Result {
        let mut result = Ok(());
        self.handle.binding().drain(|traffic| {
            // Marked on every round, in case another thread has submitted it anew.
            let state = self.state.access_mut(traffic);
            state.cancelled = true;
            result = state.result;
            !state.queued
        });
        result
    }
}
