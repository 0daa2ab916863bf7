// SPDX-License-Identifier: GPL-2.0

//! Removing the chips that an overlay takes away from a host that is a GPIO controller too.

#[cfg(CONFIG_OF_DYNAMIC)]
use ext::notifier::{Listener, Registration};
use kernel::prelude::*;

/// Removes a chip's device when its node goes, on hosts whose node also provides GPIOs.
///
/// gpiolib takes any child of such a node for a GPIO hog, and marks it as having no device before
/// the SPI core hears that it is going. The core then leaves the device on the bus.
///
/// This belongs to the module, not to a device: an overlay probes and removes devices from within
/// the notifier chain that this joins.
pub struct ChipRemoval {
    #[cfg(CONFIG_OF_DYNAMIC)]
    _registration: Registration<Hosts>,
}

impl ChipRemoval {
    /// Serves the hosts with this `compatible`.
    #[inline(never)]
    pub fn new(compatible: &CStr) -> Result<Self> {
        #[cfg(not(CONFIG_OF_DYNAMIC))]
        let _ = compatible;
        Ok(Self {
            #[cfg(CONFIG_OF_DYNAMIC)]
            _registration: Registration::new(Hosts {
                compatible: compatible.try_into()?,
            })?,
        })
    }
}

#[cfg(CONFIG_OF_DYNAMIC)]
struct Hosts {
    compatible: kernel::str::CString,
}

#[cfg(CONFIG_OF_DYNAMIC)]
// SAFETY: The device tree's chain is a blocking one, and `ChipRemoval::new` is never inlined.
unsafe impl Listener for Hosts {
    /// Ahead of gpiolib.
    const PRIORITY: c_int = 1;

    unsafe fn register(block: *mut bindings::notifier_block) -> c_int {
        // SAFETY: By this function's requirement.
        unsafe { bindings::of_reconfig_notifier_register(block) }
    }

    unsafe fn unregister(block: *mut bindings::notifier_block) {
        // SAFETY: By this function's requirement.
        unsafe { bindings::of_reconfig_notifier_unregister(block) };
    }

    unsafe fn notify(&self, action: c_ulong, change: *mut c_void) {
        let change = change.cast::<bindings::of_reconfig_data>();
        // SAFETY: The chain passes a change, which holds its node, and a node holds its parent.
        let (node, has_device) = unsafe {
            let (node, parent) = ((*change).dn, (*(*change).dn).parent);
            let is_going = bindings::of_reconfig_get_state_change(action, change)
                == bindings::of_reconfig_change_OF_RECONFIG_CHANGE_REMOVE as c_int;
            let is_ours = !parent.is_null()
                && bindings::of_device_is_compatible(parent, self.compatible.as_char_ptr()) != 0;
            let flags = (&raw const (*node)._flags).read_volatile();
            let is_populated = flags & (1 << bindings::OF_POPULATED) != 0;
            (node, is_going && is_ours && is_populated)
        };
        if !has_device {
            return;
        }
        // SAFETY: The match function takes a node. What it finds is a registered device of the bus,
        // so it heads an `spi_device`, and comes with a reference that lasts until `put_device`.
        // Unregistering it from this chain is what the core does for any other host.
        unsafe {
            let found = bindings::bus_find_device(
                &raw const bindings::spi_bus_type,
                core::ptr::null_mut(),
                node.cast_const().cast(),
                Some(bindings::device_match_of_node),
            );
            if !found.is_null() {
                bindings::spi_unregister_device(found.cast());
                bindings::put_device(found);
            }
        }
    }
}
