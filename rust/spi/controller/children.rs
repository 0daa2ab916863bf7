// SPDX-License-Identifier: GPL-2.0

//! The devices of a controller, including those that the core has already unlisted.
//!
//! `spi_unregister_controller` skips a device whose removal has begun, although its driver may
//! still be bound and hold an offload that borrows from the controller's driver.

use crate::Device;
use core::ptr;
use kernel::{
    prelude::*,
    sync::{aref::ARef, new_mutex, Mutex},
};

/// Has a lock of its own, because a target holds `io_mutex` until its handler is unbound.
#[pin_data]
pub(super) struct Children {
    #[pin]
    list: Mutex<KVec<ARef<Device>>>,
}

impl Children {
    pub(super) fn new() -> impl PinInit<Self> {
        pin_init!(Self {
            list <- new_mutex!(KVec::new()),
        })
    }

    /// Lists a device, unless `setup` fails for it.
    pub(super) fn add(&self, device: &Device, setup: impl FnOnce() -> Result) -> Result {
        let mut list = self.list.lock();
        if list.iter().any(|listed| ptr::eq(&**listed, device)) {
            drop(list);
            return setup();
        }
        if device.is_on_target() {
            // When a handler is replaced through sysfs, the core does not clean up the old device.
            list.retain(|old| is_bound(old));
        }
        list.push(device.into(), GFP_KERNEL)?;
        drop(list);
        setup().inspect_err(|_| self.remove(device))
    }

    pub(super) fn remove(&self, device: &Device) {
        let mut list = self.list.lock();
        list.retain(|listed| !ptr::eq(&**listed, device));
    }

    /// Unbinds the driver of each device, or waits for whoever is doing so.
    pub(super) fn unbind(&self) {
        // From the end, so that devices that leave the list meanwhile make us miss no other.
        let mut end = usize::MAX;
        loop {
            let list = self.list.lock();
            end = end.min(list.len());
            let Some(device) = list.get(..end).and_then(<[_]>::last).cloned() else {
                return;
            };
            drop(list);
            end = end.saturating_sub(1);
            // SAFETY: We hold a reference to the device. The call takes its lock, which a probe
            // and an unbinding hold too, and does nothing if there is no driver by then.
            unsafe { bindings::device_release_driver(&raw mut (*device.as_raw()).dev) };
        }
    }
}

fn is_bound(device: &Device) -> bool {
    // SAFETY: The device is valid, and the pointer is only compared. The core writes it whole, and
    // clears it once the driver's data and resources have gone.
    !unsafe { (&raw const (*device.as_raw()).dev.driver).read_volatile() }.is_null()
}
