// SPDX-License-Identifier: GPL-2.0

//! A second name for a protocol driver, in `new_device`.

use crate::driver_override::{override_is, set_override};
use ext::notifier::{Listener, Registration};
use kernel::{prelude::*, str::CString};

/// Gives a driver the devices that `new_device` makes for a driver of another name.
///
/// `new_device` sets `driver_override` to the name that it is given, so no id table helps. Nor can
/// a driver simply take a C driver's name, since that could then no longer be loaded. This changes
/// the override of each such device that is new or unbound.
///
/// Dropping it changes the overrides back. So make it before the driver is registered, and drop it
/// afterwards.
pub struct Alias(Registration<Names>);

struct Names {
    alias: CString,
    driver: CString,
}

impl Alias {
    /// Lets `alias` stand for the driver named `driver`.
    #[inline(never)]
    pub fn new(alias: &CStr, driver: &CStr) -> Result<Self> {
        let this = Self(Registration::new(Names {
            alias: alias.try_into()?,
            driver: driver.try_into()?,
        })?);
        this.for_each_device(take_callback);
        Ok(this)
    }

    fn for_each_device(
        &self,
        call: unsafe extern "C" fn(*mut bindings::device, *mut c_void) -> c_int,
    ) {
        let names = core::ptr::from_ref(self.0.listener()).cast_mut().cast();
        let bus = &raw const bindings::spi_bus_type;
        // SAFETY: The bus keeps each of its devices valid during the call and does not lock it,
        // and `names` outlives the walk. That is what both callbacks require.
        unsafe { bindings::bus_for_each_dev(bus, core::ptr::null_mut(), names, Some(call)) };
    }
}

impl Drop for Alias {
    #[inline(never)]
    fn drop(&mut self) {
        self.for_each_device(give_back_callback);
    }
}

impl Names {
    /// Changes the override of an unbound device named `alias`, unless it has a firmware node and
    /// so got its override from the user. Returns whether it did.
    ///
    /// # Safety
    ///
    /// `dev` must be a valid device of the SPI bus.
    unsafe fn change_override(&self, dev: *mut bindings::device, from: &CStr, to: &CStr) -> bool {
        // SAFETY: A device of the bus heads an `spi_device`, whose `modalias` is a C string that is
        // fixed by now. A driver that binds meanwhile keeps the device.
        unsafe {
            let modalias = &raw const (*dev.cast::<bindings::spi_device>()).modalias;
            CStr::from_char_ptr(modalias.cast()) == &*self.alias
                && (&raw const (*dev).fwnode).read_volatile().is_null()
                && (&raw const (*dev).driver).read_volatile().is_null()
                && override_is(dev, from)
                && set_override(dev, to).is_ok()
        }
    }
}

// SAFETY: A bus's chain is a blocking one, and `Alias::new` is never inlined.
unsafe impl Listener for Names {
    unsafe fn register(block: *mut bindings::notifier_block) -> c_int {
        // SAFETY: By this function's requirement. The bus is registered before any driver is.
        unsafe { bindings::bus_register_notifier(&raw const bindings::spi_bus_type, block) }
    }

    unsafe fn unregister(block: *mut bindings::notifier_block) {
        // SAFETY: By this function's requirement.
        unsafe { bindings::bus_unregister_notifier(&raw const bindings::spi_bus_type, block) };
    }

    unsafe fn notify(&self, event: c_ulong, dev: *mut c_void) {
        if event == bindings::bus_notifier_event_BUS_NOTIFY_ADD_DEVICE as c_ulong {
            // SAFETY: The chain passes the SPI device that is being added.
            unsafe { self.change_override(dev.cast(), &self.alias, &self.driver) };
        }
    }
}

/// # Safety
///
/// `dev` must be a valid device of the SPI bus, and `names` a [`Names`].
unsafe extern "C" fn take_callback(dev: *mut bindings::device, names: *mut c_void) -> c_int {
    // SAFETY: By this function's requirement.
    unsafe {
        let names = &*names.cast::<Names>();
        names.change_override(dev, &names.alias, &names.driver);
    }
    0
}

/// # Safety
///
/// As for [`take_callback`], and the caller must not have locked `dev`.
unsafe extern "C" fn give_back_callback(dev: *mut bindings::device, names: *mut c_void) -> c_int {
    // SAFETY: By this function's requirement. Attaching passes over a device that is bound or gone.
    unsafe {
        let names = &*names.cast::<Names>();
        if names.change_override(dev, &names.driver, &names.alias) {
            // A failed probe has logged its reason.
            let _ = bindings::device_attach(dev);
        }
    }
    0
}
