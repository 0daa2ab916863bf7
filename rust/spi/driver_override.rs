// SPDX-License-Identifier: GPL-2.0

//! A device's `driver_override`, which names the one driver that may bind to it.

use kernel::{error::to_result, prelude::*};

/// Whether it is `name`.
///
/// # Safety
///
/// `dev` must be a valid device.
pub(crate) unsafe fn override_is(dev: *mut bindings::device, name: &CStr) -> bool {
    let driver = bindings::device_driver {
        name: name.as_char_ptr(),
        ..Default::default()
    };
    // SAFETY: This reads the driver's name alone, and the override under its own spinlock.
    unsafe { bindings::device_match_driver_override(dev, &raw const driver) > 0 }
}

/// An empty name clears it.
///
/// # Safety
///
/// `dev` must be a valid device.
pub(crate) unsafe fn set_override(dev: *mut bindings::device, name: &CStr) -> Result {
    // SAFETY: The name is a C string of that length, and is copied.
    to_result(unsafe {
        bindings::__device_set_driver_override(dev, name.as_char_ptr(), name.count_bytes())
    })
}
