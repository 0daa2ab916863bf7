// SPDX-License-Identifier: GPL-2.0

//! The functions that the SPI core calls, and what they share.

use super::{
    power::RuntimePm, states::States, ChipSelect, Config, Controller, InFlight, MessageInfo,
    Status, Transfer,
};
use crate::{flight::Flight, Device};
use core::{cell::UnsafeCell, ptr::NonNull, sync::atomic::AtomicBool};
use kernel::{error::from_result, irq, prelude::*, sync::Arc};

/// What the core's `io_mutex` guards.
struct Exclusive<T: Controller> {
    states: States<T>,
    /// Whether `prepare_hardware` has run, and a runtime PM reference is held for it.
    prepared: bool,
}

/// The driver data of a controller.
///
/// # Invariants
///
/// The driver data is null or points at this, and changes only under `io_mutex`. The core holds
/// that mutex across every callback of a message, across `setup` and across `set_cs`.
#[pin_data]
pub(super) struct Shared<T: Controller> {
    pub(super) runtime_pm: Option<RuntimePm>,
    /// Set but for the time in which the controller is wholly registered, to turn system sleep
    /// away. Changed under the device's lock.
    pub(super) unregistered: AtomicBool,
    /// Whether the last system suspend was carried out, and so has to be undone.
    pub(super) suspended: AtomicBool,
    target: bool,
    max_transfer_size: usize,
    max_message_size: usize,
    in_flight: Arc<InFlight<T::Progress>>,
    exclusive: UnsafeCell<Exclusive<T>>,
    #[pin]
    pub(super) driver: T,
}

// SAFETY: `exclusive` is `Send` and is used under a mutex, and the other fields are `Sync`.
unsafe impl<T: Controller> Sync for Shared<T> {}

fn status(result: Result) -> c_int {
    from_result(|| result.map(|()| 0))
}

/// # Safety
///
/// `raw` must be a valid controller.
unsafe fn has_queued_messages(raw: *mut bindings::spi_controller) -> bool {
    // SAFETY: The lock is initialised with the controller, and guards the list. The core holds it
    // across none of the callbacks.
    unsafe {
        let lock = &raw mut (*raw).queue_lock;
        let flags = bindings::spinlock_lock_irqsave(lock);
        let empty = (*raw).queue.next == &raw mut (*raw).queue;
        bindings::spinlock_unlock_irqrestore(lock, flags);
        !empty
    }
}

impl<T: Controller> Shared<T> {
    pub(super) fn new(
        config: &Config<'_>,
        runtime_pm: Option<RuntimePm>,
        driver: impl PinInit<T, Error>,
    ) -> Result<Pin<KBox<Self>>> {
        let this = try_pin_init!(Self {
            runtime_pm,
            suspended: AtomicBool::new(false),
            unregistered: AtomicBool::new(true),
            target: config.target,
            max_transfer_size: config.max_transfer_size,
            max_message_size: config.max_message_size,
            in_flight: InFlight::new()?,
            exclusive: UnsafeCell::new(Exclusive {
                states: States::new(),
                prepared: false,
            }),
            driver <- driver,
        });
        KBox::try_pin_init(this, GFP_KERNEL)
    }

    /// Points a controller at these callbacks. Those with nothing to do are left out, since each
    /// costs time in every message.
    pub(super) fn install(&self, raw: &mut bindings::spi_controller) {
        let prepares =
            T::HAS_PREPARE_HARDWARE || T::HAS_UNPREPARE_HARDWARE || self.runtime_pm.is_some();

        raw.dev.driver_data = core::ptr::from_ref(self).cast_mut().cast();
        raw.setup = Some(Self::setup);
        raw.cleanup = Some(Self::cleanup);
        raw.transfer_one = Some(Self::transfer_one);
        raw.handle_err = Some(Self::handle_err);
        if prepares || self.target {
            raw.unprepare_transfer_hardware = Some(Self::idle);
        }
        if prepares || T::HAS_PREPARE_MESSAGE || T::HAS_UNPREPARE_MESSAGE {
            raw.prepare_message = Some(Self::prepare_message);
        }
        if T::HAS_UNPREPARE_MESSAGE {
            raw.unprepare_message = Some(Self::unprepare_message);
        }
        if T::HAS_SET_CS {
            raw.set_cs = Some(Self::set_cs);
        }
        if self.target {
            raw.target_abort = Some(Self::target_abort);
        }
        if self.max_transfer_size != usize::MAX {
            raw.max_transfer_size = Some(Self::max_transfer_size);
        }
        if self.max_message_size != usize::MAX {
            raw.optimize_message = Some(Self::check_length);
            raw.max_message_size = Some(Self::max_message_size);
        }
    }

    /// Cuts the core off from `self`, and hands the driver what states are left.
    ///
    /// # Safety
    ///
    /// `raw` must be the controller that `self` was installed in, and must not be registered.
    pub(super) unsafe fn uninstall(&self, raw: *mut bindings::spi_controller) {
        // SAFETY: The controller is valid. If the core gave up waiting for its queue, the mutex
        // waits for the running message, and later ones find no driver data.
        unsafe {
            bindings::mutex_lock(&raw mut (*raw).io_mutex);
            (*raw).dev.driver_data = core::ptr::null_mut();
            let exclusive = &mut *self.exclusive.get();
            self.unprepare(exclusive);
            exclusive.states.clear(&self.driver);
            bindings::mutex_unlock(&raw mut (*raw).io_mutex);
        }
    }

    /// # Safety
    ///
    /// `raw` must be a controller that `install` was called for, and something must keep
    /// `uninstall` from running during `'a`: `io_mutex`, a bound child, or a PM callback.
    #[inline]
    pub(super) unsafe fn of<'a>(raw: *mut bindings::spi_controller) -> Result<&'a Self> {
        // SAFETY: By the invariant the pointer is null or to a live `Self`.
        unsafe { (*raw).dev.driver_data.cast::<Self>().as_ref() }.ok_or(ESHUTDOWN)
    }

    /// # Safety
    ///
    /// `spi` must be a device on such a controller, whose `io_mutex` is held for all of `'a`, and
    /// this must be the only call during that time.
    #[inline]
    unsafe fn enter<'a>(
        spi: *mut bindings::spi_device,
    ) -> Result<(&'a Self, &'a mut Exclusive<T>, &'a Device)> {
        // SAFETY: The mutex keeps `Self` alive and gives us what it guards.
        unsafe {
            let device: &Device = Device::from_raw(spi);
            let this = Self::of(device.raw_controller())?;
            Ok((this, &mut *this.exclusive.get(), device))
        }
    }

    /// # Safety
    ///
    /// As for [`enter`](Self::enter).
    #[inline]
    unsafe fn enter_device<'a>(
        spi: *mut bindings::spi_device,
    ) -> Result<(&'a Self, &'a Device, &'a mut T::DeviceState)> {
        // SAFETY: The caller vouches for the mutex, and the states are those of this controller.
        unsafe {
            let (this, exclusive, device) = Self::enter(spi)?;
            Ok((this, device, exclusive.states.get(device).ok_or(ENODEV)?))
        }
    }

    #[inline]
    pub(super) fn interrupt(&self) -> bool {
        self.in_flight
            .advance(|transfer, progress| self.driver.interrupt(transfer, progress))
    }

    fn powered(&self, work: impl FnOnce() -> Result) -> Result {
        let Some(runtime_pm) = &self.runtime_pm else {
            return work();
        };
        runtime_pm.get()?;
        let result = work();
        runtime_pm.put();
        result
    }

    /// Done from `prepare_message`, since the core carries on as if its own
    /// `prepare_transfer_hardware` had succeeded when that has failed.
    #[inline]
    fn prepare(&self, exclusive: &mut Exclusive<T>) -> Result {
        if exclusive.prepared {
            return Ok(());
        }
        self.runtime_pm.as_ref().map_or(Ok(()), RuntimePm::get)?;
        let result = self.driver.prepare_hardware();
        match (result, &self.runtime_pm) {
            (Ok(()), _) => exclusive.prepared = true,
            (Err(_), Some(runtime_pm)) => runtime_pm.put(),
            (Err(_), None) => {}
        }
        result
    }

    #[inline]
    fn unprepare(&self, exclusive: &mut Exclusive<T>) {
        if core::mem::take(&mut exclusive.prepared) {
            self.driver.unprepare_hardware();
            if let Some(runtime_pm) = &self.runtime_pm {
                runtime_pm.put();
            }
        }
    }

    /// # Safety
    ///
    /// Only the core may call this, as the callback that `install` made it. The same holds for
    /// the other callbacks.
    unsafe extern "C" fn setup(spi: *mut bindings::spi_device) -> c_int {
        from_result(|| {
            // SAFETY: The core holds `io_mutex`.
            let (this, exclusive, device) = unsafe { Self::enter(spi) }?;
            // An abort that was meant for an earlier handler must not hit this one.
            this.in_flight.forget_abort();
            // SAFETY: The states are those of this device's controller.
            this.powered(|| unsafe { exclusive.states.setup(&this.driver, device) })?;
            Ok(0)
        })
    }

    /// # Safety
    ///
    /// See [`setup`](Self::setup).
    unsafe extern "C" fn cleanup(spi: *mut bindings::spi_device) {
        // SAFETY: The device and its controller are valid, and the core never holds `io_mutex`
        // here, so we take it. The core's reference keeps both alive after ours has gone.
        unsafe {
            let io_mutex = &raw mut (*(*spi).controller).io_mutex;
            bindings::mutex_lock(io_mutex);
            if let Ok((this, exclusive, device)) = Self::enter(spi) {
                exclusive.states.remove(&this.driver, device);
            }
            bindings::mutex_unlock(io_mutex);
        }
    }

    /// # Safety
    ///
    /// See [`setup`](Self::setup).
    unsafe extern "C" fn idle(raw: *mut bindings::spi_controller) -> c_int {
        // SAFETY: The core holds `io_mutex`.
        if let Ok(this) = unsafe { Self::of(raw) } {
            // SAFETY: The controller is valid.
            if this.target && !unsafe { has_queued_messages(raw) } {
                this.in_flight.forget_abort();
            }
            // SAFETY: The mutex gives us what it guards.
            this.unprepare(unsafe { &mut *this.exclusive.get() });
        }
        0
    }

    /// The core tells protocol drivers of the limit, but does not enforce it.
    ///
    /// # Safety
    ///
    /// See [`setup`](Self::setup).
    unsafe extern "C" fn check_length(message: *mut bindings::spi_message) -> c_int {
        // SAFETY: The core has just validated the message, for a bound child.
        let (message, limit) = unsafe {
            let limit = Self::max_message_size((*message).spi);
            (MessageInfo::from_raw(message), limit)
        };
        if message.total_len() > limit {
            dev_err!(message.device(), "messages are limited to {limit} bytes\n");
            return EMSGSIZE.to_errno();
        }
        0
    }

    /// # Safety
    ///
    /// See [`setup`](Self::setup).
    unsafe extern "C" fn prepare_message(
        _: *mut bindings::spi_controller,
        message: *mut bindings::spi_message,
    ) -> c_int {
        from_result(|| {
            // SAFETY: The core holds `io_mutex`, and this is its current message.
            let (message, (this, exclusive, device)) =
                unsafe { (MessageInfo::from_raw(message), Self::enter((*message).spi)?) };
            this.prepare(exclusive)?;
            // SAFETY: The states are those of this device's controller.
            let state = unsafe { exclusive.states.get(device) }.ok_or(ENODEV)?;
            this.driver.prepare_message(message, state).map(|()| 0)
        })
    }

    /// # Safety
    ///
    /// See [`setup`](Self::setup).
    unsafe extern "C" fn unprepare_message(
        _: *mut bindings::spi_controller,
        message: *mut bindings::spi_message,
    ) -> c_int {
        // SAFETY: The core holds `io_mutex`, and this is its current message.
        let (message, entered) = unsafe {
            (
                MessageInfo::from_raw(message),
                Self::enter_device((*message).spi),
            )
        };
        status(entered.map(|(this, _, state)| this.driver.unprepare_message(message, state)))
    }

    /// # Safety
    ///
    /// See [`setup`](Self::setup).
    unsafe extern "C" fn set_cs(spi: *mut bindings::spi_device, line_is_high: bool) {
        // SAFETY: The core holds `io_mutex`.
        let Ok((this, device, state)) = (unsafe { Self::enter_device(spi) }) else {
            return;
        };
        let select = ChipSelect {
            line_is_high,
            // SAFETY: The core has just stored, under the mutex, the polarity that it applied.
            active_high: unsafe { (*device.raw_controller()).last_cs_mode_high },
        };
        // Within a message the hardware is on already, and hardware that is off selects nothing.
        let _ = this.powered(|| {
            this.driver.set_cs(device, state, select);
            Ok(())
        });
    }

    /// # Safety
    ///
    /// See [`setup`](Self::setup).
    unsafe extern "C" fn transfer_one(
        raw: *mut bindings::spi_controller,
        spi: *mut bindings::spi_device,
        transfer: *mut bindings::spi_transfer,
    ) -> c_int {
        from_result(|| {
            // SAFETY: The core holds `io_mutex`.
            let (this, device, state) = unsafe { Self::enter_device(spi) }?;
            // SAFETY: We are in `transfer_one`, and this is the only `Transfer` that we make.
            let mut transfer =
                unsafe { Transfer::from_raw(NonNull::new_unchecked(transfer), this.target) };
            let driver = &this.driver;
            let Status::InProgress(progress) = driver.transfer_one(device, state, &mut transfer)?
            else {
                return Ok(0);
            };
            // SAFETY: We are still in `transfer_one`.
            unsafe { this.wait(raw, transfer, progress) }.map(|()| 0)
        })
    }

    /// # Safety
    ///
    /// The caller must be the `transfer_one` callback of `raw`, for this transfer.
    #[inline(never)]
    unsafe fn wait(
        &self,
        raw: *mut bindings::spi_controller,
        transfer: Transfer<'_>,
        progress: T::Progress,
    ) -> Result {
        // SAFETY: `cur_msg` is the running message, and `io_mutex` keeps other loans out.
        let (message, result) = unsafe {
            let message = (*raw).cur_msg;
            let early = self.target && !Flight::owns(message);
            let result = InFlight::lend(&self.in_flight, &self.driver, transfer, progress, early);
            (message, result)
        };
        if let (Err(error), true) = (result, self.target) {
            // Aborts and short frames are routine on a target. The core ends a message with a
            // status just as it does one with an error, but without two lines in the log.
            // SAFETY: The status of the running message is the controller's to set.
            unsafe { (*message).status = error.to_errno() };
            return Ok(());
        }
        result
    }

    /// # Safety
    ///
    /// See [`setup`](Self::setup).
    unsafe extern "C" fn handle_err(
        _: *mut bindings::spi_controller,
        message: *mut bindings::spi_message,
    ) {
        // SAFETY: The core holds `io_mutex`, and this is its current message.
        if let Ok((this, device, state)) = unsafe { Self::enter_device((*message).spi) } {
            this.driver.handle_err(device, state);
        }
    }

    /// # Safety
    ///
    /// See [`setup`](Self::setup).
    unsafe extern "C" fn target_abort(raw: *mut bindings::spi_controller) -> c_int {
        // SAFETY: The caller is a bound child or our own suspend callback. `cur_msg` is only
        // compared, as the core itself does with no lock.
        let (this, more_to_come) = unsafe {
            let queued = has_queued_messages(raw);
            let running = !(&raw const (*raw).cur_msg).read_volatile().is_null();
            (Self::of(raw), queued || running)
        };
        status(this.map(|this| {
            this.in_flight.abort(more_to_come);
            this.driver.target_abort();
        }))
    }

    /// # Safety
    ///
    /// See [`setup`](Self::setup).
    unsafe extern "C" fn max_transfer_size(spi: *mut bindings::spi_device) -> usize {
        // SAFETY: The caller acts for a bound child.
        unsafe { Self::of((*spi).controller) }.map_or(usize::MAX, |this| this.max_transfer_size)
    }

    /// # Safety
    ///
    /// See [`setup`](Self::setup).
    unsafe extern "C" fn max_message_size(spi: *mut bindings::spi_device) -> usize {
        // SAFETY: The caller acts for a bound child.
        unsafe { Self::of((*spi).controller) }.map_or(usize::MAX, |this| this.max_message_size)
    }
}

/// The interrupt handler of a controller.
///
/// # Invariants
///
/// The pointer is valid for as long as the handler is registered.
pub(super) struct Interrupt<T: Controller>(pub(super) NonNull<Shared<T>>);

// SAFETY: This acts as a `&Shared<T>`, and `Shared<T>` is `Sync`.
unsafe impl<T: Controller> Sync for Interrupt<T> {}

impl<T: Controller> irq::Handler for Interrupt<T> {
    fn handle(&self) -> irq::IrqReturn {
        // SAFETY: The handler is registered, so the pointer is valid.
        match unsafe { self.0.as_ref() }.interrupt() {
            true => irq::IrqReturn::Handled,
            false => irq::IrqReturn::None,
        }
    }
}
