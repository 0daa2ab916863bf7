// SPDX-License-Identifier: GPL-2.0

//! The calls that need the bus to themselves.

use crate::{flight::Flight, message::clear_errors, Handle, Message, Operation, Settings};
use core::mem;
use kernel::{error::to_result, prelude::*, types::NotThreadSafe};

/// Bounce buffers up to this size are kept for the next call.
const SCRATCH_KEPT_BYTES: usize = 16 * 1024;

/// Exclusive use of a device's bus, inside [`Handle::with_bus_locked`] or [`Handle::with_bus`].
///
/// The methods are those of [`Handle`], for a bus that is already locked.
///
/// # Invariants
///
/// This task holds the controller's `bus_lock_mutex`, or has sole use of it on loan, and the binding
/// was seen unrevoked under it. The device stays bound until the mutex is released.
pub struct Bus<'a> {
    handle: &'a Handle,
    /// Whether `spi_bus_lock` took the mutex, which also turns away asynchronous messages.
    exclusive: bool,
    _task: NotThreadSafe,
}

impl<'a> Bus<'a> {
    #[inline]
    pub(crate) fn acquire(handle: &'a Handle, exclusive: bool) -> Result<Self> {
        let mutex = handle.binding().bus_mutex();
        if handle.binding().is_revoked() {
            // Do not wait behind whichever driver has the device now.
            return Err(ESHUTDOWN);
        }
        // SAFETY: The controller's structure outlives the device, and these calls touch only its
        // locks.
        unsafe {
            if bindings::mutex_is_held_by_current(mutex) {
                return Err(EDEADLK);
            }
            if exclusive {
                bindings::spi_bus_lock(handle.device().raw_controller());
            } else if !handle.binding().is_on_target() {
                bindings::mutex_lock(mutex);
            } else if bindings::mutex_lock_unless_signalled(mutex) != 0 {
                // The holder may be waiting for a host that never comes.
                return Err(EINTR);
            }
        }
        let bus = Self {
            handle,
            exclusive,
            _task: NotThreadSafe,
        };
        bus.check_bound()?;
        Ok(bus)
    }

    /// # Safety
    ///
    /// For all of `'a` another task must hold the bus through `handle`, and leave it to the caller.
    pub(crate) unsafe fn on_loan(handle: &'a Handle) -> mem::ManuallyDrop<Self> {
        mem::ManuallyDrop::new(Self {
            handle,
            exclusive: true,
            _task: NotThreadSafe,
        })
    }

    /// Soundness needs this once. Asking again ends a locked span early when unbind is waiting.
    #[inline]
    fn check_bound(&self) -> Result {
        match self.handle.binding().is_revoked() {
            true => Err(ESHUTDOWN),
            false => Ok(()),
        }
    }

    /// See [`Handle::setup`].
    pub fn setup(&mut self, change: impl FnOnce(&mut Settings)) -> Result {
        let mut settings = self.handle.device().settings();
        change(&mut settings);
        self.apply(&settings)
    }

    /// See [`Handle::setup_for_speed`].
    pub fn setup_for_speed(&mut self, speed_hz: u32) -> Result {
        let device = self.handle.device();
        let own_speed_hz = device.settings().max_speed_hz;
        self.setup(|settings| settings.max_speed_hz = speed_hz)?;
        let mut settings = device.settings();
        settings.max_speed_hz = own_speed_hz;
        // SAFETY: We hold the bus for the device's driver.
        unsafe { device.store_settings(&settings) };
        Ok(())
    }

    fn apply(&mut self, settings: &Settings) -> Result {
        let device = self.handle.device();
        // The core would wait for that message, and so for a host that may never come.
        if device.is_on_target() && self.handle.binding().traffic.lock().queued != 0 {
            return Err(EBUSY);
        }
        let old = device.settings();
        // SAFETY: We hold the bus for the device's driver, and the device is bound.
        let result = to_result(unsafe {
            device.store_settings(settings);
            bindings::spi_setup(device.as_raw())
        });
        if result.is_err() {
            // SAFETY: We still hold the bus.
            unsafe { device.store_settings(&old) };
        }
        self.handle.binding().settings_changed();
        result
    }

    /// See [`Handle::optimize`].
    pub fn optimize(&mut self, message: &mut Message) -> Result {
        self.optimized(message).map(|_| ())
    }

    /// The C form of `message`, optimised for the device's present settings.
    #[inline]
    pub(crate) fn optimized(&self, message: &mut Message) -> Result<*mut bindings::spi_message> {
        match message.optimized_for(self.handle.binding()) {
            Some(raw) => Ok(raw),
            // SAFETY: We hold the bus, and the binding was not revoked before we did.
            None => unsafe { message.optimize(self.handle.binding()) },
        }
    }

    /// See [`Handle::sync`].
    #[inline]
    pub fn sync(&mut self, message: &mut Message) -> Result {
        self.check_bound()?;
        self.run(message)
    }

    #[inline]
    pub(crate) fn run(&self, message: &mut Message) -> Result {
        if self.handle.binding().is_on_target() {
            return self.run_on_target(message);
        }
        let raw = match message.is_optimized() {
            true => self.optimized(message)?,
            // SAFETY: We hold the bus, and the binding was not revoked before we did.
            false => unsafe { message.link(self.handle.binding()) }?,
        };
        // SAFETY: We hold `bus_lock_mutex`, which is all that `spi_sync` adds to this call, and the
        // device is bound. `message` stays borrowed until the core has finished with it. The core
        // would call a completion left from an asynchronous run.
        let status = unsafe {
            (*raw).complete = None;
            bindings::spi_sync_locked(self.handle.device().as_raw(), raw)
        };
        if status >= 0 {
            return Ok(());
        }
        if message.is_optimized() {
            // SAFETY: The core has returned the message, and we still hold the bus.
            unsafe { clear_errors(raw) };
        }
        to_result(status)
    }

    /// `spi_sync` may hand the message to the controller's thread and then wait for it with no
    /// regard for signals, which on a target can be for ever. So this does its own waiting.
    #[inline(never)]
    fn run_on_target(&self, message: &mut Message) -> Result {
        let raw = self.optimized(message)?;
        let mut flight = Flight::new(self.handle, None);
        // SAFETY: The flight is new, and `raw` is the optimised form of the message that moves in.
        unsafe {
            mem::swap(flight.unload(), message);
            flight.load(raw);
        }
        // SAFETY: The flight stays on this stack frame until `wait` or `cancel` has seen it idle.
        let result = unsafe { flight.submit() }
            .and_then(|()| flight.wait(true).unwrap_or_else(|| flight.cancel()));
        // SAFETY: The flight is idle.
        mem::swap(unsafe { flight.unload() }, message);
        result.or_else(|error| self.check_bound().and(Err(error)))
    }

    /// See [`Handle::transaction`].
    pub fn transaction(&mut self, operations: &mut [Operation<'_>]) -> Result {
        self.check_bound()?;
        // SAFETY: The bus mutex guards the scratch message, and `&mut self` is its only holder.
        let message = unsafe { &mut *self.handle.binding().scratch.get() };
        let result = Operation::stage(operations, message)
            .and_then(|()| self.run(message))
            .and_then(|()| Operation::collect(operations, message));
        // Also undoes a target's optimisation, whose reference would keep the binding alive.
        message.clear();
        if message.capacity() > SCRATCH_KEPT_BYTES {
            *message = Message::new();
        }
        result
    }

    /// See [`Handle::write`].
    pub fn write(&mut self, data: &[u8]) -> Result {
        self.transaction(&mut [Operation::Write(data)])
    }

    /// See [`Handle::read`].
    pub fn read(&mut self, data: &mut [u8]) -> Result {
        self.transaction(&mut [Operation::Read(data)])
    }

    /// See [`Handle::write_then_read`].
    pub fn write_then_read(&mut self, command: &[u8], reply: &mut [u8]) -> Result {
        self.transaction(&mut [Operation::Write(command), Operation::Read(reply)])
    }

    /// See [`Handle::max_transfer_size`].
    pub fn max_transfer_size(&self) -> usize {
        // SAFETY: The device is bound, so the controller's callbacks are still there.
        unsafe { bindings::spi_max_transfer_size(self.handle.device().as_raw()) }
    }

    /// See [`Handle::max_message_size`].
    pub fn max_message_size(&self) -> usize {
        // SAFETY: The device is bound, so the controller's callbacks are still there.
        unsafe { bindings::spi_max_message_size(self.handle.device().as_raw()) }
    }
}

impl Drop for Bus<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.exclusive {
            // SAFETY: This task locked the bus in `acquire`.
            unsafe { bindings::spi_bus_unlock(self.handle.device().raw_controller()) };
        } else {
            // SAFETY: This task took the mutex in `acquire`.
            unsafe { bindings::mutex_unlock(self.handle.binding().bus_mutex()) };
        }
    }
}
