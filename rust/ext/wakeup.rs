// SPDX-License-Identifier: GPL-2.0

//! Devices that wake the system.
//!
//! A driver calls [`enable`] in probe. In suspend it passes [`is_enabled`] to
//! [`Registration::set_wake`](crate::irq::Registration::set_wake), and in resume `false`.

use kernel::{
    device::{Bound, Core, Device},
    error::to_result,
    prelude::*,
};

/// Makes `dev` a wake-up source until it is unbound. `power/wakeup` in sysfs can turn that off.
pub fn enable(dev: &Device<Core<'_>>) -> Result {
    // SAFETY: `dev` is valid, locked and has a driver, so devres will undo this.
    to_result(unsafe { bindings::wakeup_enable_until_unbind(crate::raw_device(dev)) })
}

/// Whether `dev` should wake the system.
pub fn is_enabled(dev: &Device<Bound>) -> bool {
    // SAFETY: `dev` is valid.
    unsafe { bindings::wakeup_is_enabled(crate::raw_device(dev)) }
}

/// Reports an event, and holds off system sleep for `millis` so that user space can act on it.
/// Does nothing unless wake-up is enabled.
pub fn report(dev: &Device, millis: u32) {
    // SAFETY: `dev` is valid, and the PM core looks for its wake-up source under a lock.
    unsafe { bindings::wakeup_report(crate::raw_device(dev), millis) }
}

/// Calls off a suspend that is under way. Does nothing unless wake-up is enabled.
///
/// This is for an interrupt that comes after the device has suspended, and before interrupts have.
pub fn abort_sleep(dev: &Device) {
    // SAFETY: `dev` is valid, and the PM core looks for its wake-up source under a lock.
    unsafe { bindings::wakeup_abort_sleep(crate::raw_device(dev)) }
}
