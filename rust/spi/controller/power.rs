// SPDX-License-Identifier: GPL-2.0

//! System and runtime power management of a controller.
//!
//! The callbacks hang on the controller's own device rather than on its parent's driver. That
//! device suspends after the chips on the bus and before the parent, whatever bus the parent is on,
//! and the kernel's Rust bus drivers have no PM callbacks to offer yet.

use super::{shared::Shared, Controller};
use core::sync::atomic::Ordering::Relaxed;
use kernel::{
    container_of,
    device::Device,
    error::{from_result, to_result},
    prelude::*,
    sync::aref::ARef,
};

/// The runtime PM of a device that has no other user of it.
pub(super) struct RuntimePm(ARef<Device>);

impl RuntimePm {
    pub(super) fn new(device: &Device) -> Self {
        Self(device.into())
    }

    fn raw(&self) -> *mut bindings::device {
        ext::raw_device(&self.0)
    }

    /// Enables it for a device that is on, and stays on until `start_idling`.
    pub(super) fn enable(&self, autosuspend_ms: Option<u16>) {
        // SAFETY: We hold a reference to the device, and these calls do their own locking. That
        // is all that the other methods need, too.
        unsafe {
            bindings::runtime_pm_get_noresume(self.raw());
            if bindings::runtime_pm_set_active(self.raw()) != 0 {
                dev_warn!(&*self.0, "the parent device is suspended\n");
            }
            if let Some(delay) = autosuspend_ms {
                bindings::runtime_pm_set_autosuspend_delay(self.raw(), delay.into());
                bindings::runtime_pm_use_autosuspend(self.raw());
            }
            bindings::runtime_pm_enable(self.raw());
        }
    }

    pub(super) fn start_idling(&self) {
        self.put();
    }

    #[inline]
    pub(super) fn get(&self) -> Result {
        // SAFETY: See `enable`.
        to_result(unsafe { bindings::runtime_pm_resume_and_get(self.raw()) })
    }

    #[inline]
    pub(super) fn put(&self) {
        // SAFETY: See `enable`.
        unsafe { bindings::runtime_pm_put_autosuspend(self.raw()) };
    }

    /// Powers the device if it can, and keeps it so until `disable`.
    pub(super) fn hold(&self) {
        // SAFETY: See `enable`.
        unsafe { bindings::runtime_pm_get_sync(self.raw()) };
    }

    /// Waits out the last callback, and releases `hold`. The hardware stays as it is.
    pub(super) fn disable(&self) {
        // SAFETY: See `enable`.
        unsafe {
            bindings::runtime_pm_disable(self.raw());
            bindings::runtime_pm_dont_use_autosuspend(self.raw());
            bindings::runtime_pm_put_noidle(self.raw());
            bindings::runtime_pm_set_suspended(self.raw());
        }
    }
}

impl<T: Controller> Shared<T> {
    const PM_OPS: &'static bindings::dev_pm_ops = &bindings::dev_pm_ops {
        runtime_suspend: Some(Self::runtime_suspend),
        runtime_resume: Some(Self::runtime_resume),
        ..crate::power::sleep_ops(Self::suspend, Self::resume)
    };

    /// Lives in the driver's module, so it must be taken off the device with the driver.
    pub(super) const DEVICE_TYPE: &'static bindings::device_type = &bindings::device_type {
        pm: Self::PM_OPS,
        ..pin_init::zeroed()
    };

    /// # Safety
    ///
    /// `dev` must be the argument of a PM callback from [`Self::DEVICE_TYPE`].
    unsafe fn in_callback(
        dev: *mut bindings::device,
        work: impl FnOnce(&Self, *mut bindings::spi_controller) -> Result,
    ) -> c_int {
        // SAFETY: Only controllers of `T` have this type. Sleep callbacks hold the device's lock,
        // as `uninstall`'s caller does, and `RuntimePm::disable` has waited for runtime ones.
        let (this, raw) = unsafe {
            let raw = container_of!(dev, bindings::spi_controller, dev);
            (Self::of(raw), raw)
        };
        from_result(|| work(this?, raw).map(|()| 0))
    }

    /// Runs `work` only if the controller is registered, which it then stays until `work` returns.
    ///
    /// # Safety
    ///
    /// `dev` must be the argument of a system sleep callback from [`Self::DEVICE_TYPE`].
    unsafe fn in_sleep_callback(
        dev: *mut bindings::device,
        work: impl FnOnce(&Self, *mut bindings::spi_controller) -> Result,
    ) -> c_int {
        let work = |this: &Self, raw| match this.unregistered.load(Relaxed) {
            true => Ok(()),
            false => work(this, raw),
        };
        // SAFETY: This is such a callback.
        unsafe { Self::in_callback(dev, work) }
    }

    /// # Safety
    ///
    /// Only the PM core may call this. The same holds for the other callbacks.
    unsafe extern "C" fn runtime_suspend(dev: *mut bindings::device) -> c_int {
        // SAFETY: This is such a callback.
        unsafe { Self::in_callback(dev, |this, _| this.driver.runtime_suspend()) }
    }

    /// # Safety
    ///
    /// See [`runtime_suspend`](Self::runtime_suspend).
    unsafe extern "C" fn runtime_resume(dev: *mut bindings::device) -> c_int {
        // SAFETY: This is such a callback.
        unsafe { Self::in_callback(dev, |this, _| this.driver.runtime_resume()) }
    }

    /// # Safety
    ///
    /// See [`runtime_suspend`](Self::runtime_suspend).
    unsafe extern "C" fn suspend(dev: *mut bindings::device) -> c_int {
        let power_down = |this: &Self| {
            this.driver.suspend()?;
            if this.runtime_pm.is_some() {
                // SAFETY: The device is valid, and this is its system suspend callback.
                to_result(unsafe { bindings::runtime_pm_force_suspend(dev) })
                    .inspect_err(|_| _ = this.driver.resume())?;
            }
            Ok(())
        };
        // SAFETY: This is such a callback, so the controller is registered and has a parent.
        unsafe {
            Self::in_sleep_callback(dev, |this, raw| {
                let stopped = to_result(bindings::spi_controller_suspend(raw));
                // The queue counts as stopped a moment before `unprepare_hardware` has returned.
                if stopped.is_ok() {
                    bindings::mutex_lock(&raw mut (*raw).io_mutex);
                    bindings::mutex_unlock(&raw mut (*raw).io_mutex);
                }
                if let Err(error) = stopped.and_then(|()| power_down(this)) {
                    // A failed suspend gets no resume, and the core has stopped taking messages.
                    bindings::spi_controller_resume(raw);
                    return Err(error);
                }
                this.suspended.store(true, Relaxed);
                bindings::pins_select_sleep_state((*dev).parent);
                Ok(())
            })
        }
    }

    /// # Safety
    ///
    /// See [`runtime_suspend`](Self::runtime_suspend).
    unsafe extern "C" fn resume(dev: *mut bindings::device) -> c_int {
        // SAFETY: This is such a callback, so the controller is registered and has a parent.
        unsafe {
            Self::in_sleep_callback(dev, |this, raw| {
                if !this.suspended.swap(false, Relaxed) {
                    return Ok(());
                }
                bindings::pins_select_default_state((*dev).parent);
                if this.runtime_pm.is_some() {
                    to_result(bindings::runtime_pm_force_resume(dev))?;
                }
                this.driver.resume()?;
                to_result(bindings::spi_controller_resume(raw))
            })
        }
    }
}
