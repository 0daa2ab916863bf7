// SPDX-License-Identifier: GPL-2.0

//! The functions that the SPI core calls.

use super::Shared;
use crate::{
    controller::{ChipSelect, Controller, InFlight, MessageInfo, Status, Transfer},
    flight::Flight,
    message::raw_transfers,
    offload::provider::Instance,
};
use core::ptr::NonNull;
use kernel::{error::from_result, prelude::*};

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

/// The core warns of a transfer whose timestamps were not taken, even if it never ran.
///
/// # Safety
///
/// `message` must be the controller's current one, with no reference to its transfers in use.
#[cold]
unsafe fn excuse_timestamps(message: *mut bindings::spi_message) {
    // SAFETY: The message is valid, and this flag of its transfers is the controller's to set.
    unsafe { raw_transfers(message).for_each(|transfer| (*transfer).set_timestamped(1)) };
}

impl<T: Controller> Shared<T> {
    /// Points a controller at these callbacks. Those with nothing to do are left out, since each
    /// costs time in every message.
    pub(in crate::controller) fn install(&self, raw: &mut bindings::spi_controller) {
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
        if prepares || T::HAS_CAN_DMA || T::HAS_PREPARE_MESSAGE || T::HAS_UNPREPARE_MESSAGE {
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
            // When a word is clocked is up to the host.
            raw.ptp_sts_supported = false;
        }
        if self.max_transfer_size != usize::MAX {
            raw.max_transfer_size = Some(Self::max_transfer_size);
        }
        if self.max_message_size != usize::MAX {
            raw.max_message_size = Some(Self::max_message_size);
        }
        if self.max_message_size != usize::MAX || raw.num_data_lanes > 1 || T::HAS_GET_OFFLOAD {
            raw.optimize_message = Some(Self::optimize_message);
        }
        // Set on all, so that our controllers can be told from others.
        raw.put_offload = Some(Instance::put);
        if T::HAS_GET_OFFLOAD {
            raw.unoptimize_message = Some(Self::unoptimize_message);
            raw.get_offload = Some(Self::get_offload);
        }
        // SAFETY: A controller is allocated with a parent, of which its registration has a reference.
        let parent_can_map = !unsafe { (*raw.dev.parent).dma_mask }.is_null();
        if T::HAS_CAN_DMA && (self.dma.is_some() || parent_can_map) {
            raw.can_dma = Some(Self::can_dma);
        }
        if let Some(channels) = &self.dma {
            channels.describe(raw);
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
            if device.tx_lanes().overlap() || device.rx_lanes().overlap() {
                dev_err!(device, "a lane map names one lane twice\n");
                return Err(EINVAL);
            }
            // An abort that was meant for an earlier handler must not hit this one.
            this.in_flight.forget_abort();
            this.children.add(device, || {
                // SAFETY: The states are those of this device's controller.
                this.powered(|| unsafe { exclusive.states.setup(&this.driver, device) })
            })?;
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
                this.children.remove(device);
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

    /// # Safety
    ///
    /// See [`setup`](Self::setup).
    unsafe extern "C" fn prepare_message(
        _: *mut bindings::spi_controller,
        message: *mut bindings::spi_message,
    ) -> c_int {
        let status = from_result(|| {
            // SAFETY: The core holds `io_mutex`, and this is its current message.
            let (message, (this, exclusive, device)) =
                unsafe { (MessageInfo::from_raw(message), Self::enter((*message).spi)?) };
            this.prepare(exclusive)?;
            // SAFETY: The states are those of this device's controller.
            let state = unsafe { exclusive.states.get(device) }.ok_or(ENODEV)?;
            this.driver.prepare_message(message, state).map(|()| 0)
        });
        // Mapping comes next, and no callback hears if that fails.
        if status != 0 || T::HAS_CAN_DMA {
            // SAFETY: This is the current message, and the driver has returned.
            unsafe { excuse_timestamps(message) };
        }
        status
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
            if T::HAS_CAN_DMA && transfer.is_mapped() {
                // SAFETY: We are in `transfer_one`.
                return unsafe { this.transfer_by_dma(raw, device, state, transfer) }.map(|()| 0);
            }
            let driver = &this.driver;
            let Status::InProgress(progress) = driver.transfer_one(device, state, &mut transfer)?
            else {
                return Ok(0);
            };
            // SAFETY: We are still in `transfer_one`.
            unsafe { this.wait(raw, transfer, progress, || ()) }.map(|()| 0)
        })
    }

    /// # Safety
    ///
    /// The caller must be the `transfer_one` callback of `raw`, for this transfer.
    #[inline(never)]
    pub(super) unsafe fn wait(
        &self,
        raw: *mut bindings::spi_controller,
        transfer: Transfer<'_>,
        progress: T::Progress,
        start: impl FnOnce(),
    ) -> Result {
        // SAFETY: `cur_msg` is the running message, and `io_mutex` keeps other loans out.
        let (message, result) = unsafe {
            let message = (*raw).cur_msg;
            let early = self.target && !Flight::owns(message);
            let result = InFlight::lend(
                &self.in_flight,
                &self.driver,
                transfer,
                progress,
                early,
                start,
            );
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
        // SAFETY: This is the current message, and no transfer is on loan.
        unsafe { excuse_timestamps(message) };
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
