// SPDX-License-Identifier: GPL-2.0

//! Tells which DMA controller will grant a channel, so that it can be kept bound meanwhile.

use crate::{raw_device, supplier};
use core::ptr;
use kernel::{device::Device, prelude::*, sync::aref::ARef};

struct Lookup {
    node: *mut bindings::fwnode_handle,
    found: Option<ARef<Device>>,
}

/// Takes no channel, and notes the controller that has the node.
///
/// # Safety
///
/// dmaengine must call this as a filter, with a `Lookup` that nobody else is using.
unsafe extern "C" fn note(channel: *mut bindings::dma_chan, lookup: *mut c_void) -> bool {
    // SAFETY: dmaengine's lock keeps the channel on its list. dmaengine itself relies on a listed
    // controller and its device being valid; the safety page names the C drivers that break that.
    unsafe {
        let (lookup, dev) = (&mut *lookup.cast::<Lookup>(), (*(*channel).device).dev);
        if lookup.found.is_none() && bindings::device_match_fwnode(dev, lookup.node.cast()) != 0 {
            lookup.found = Some(Device::get_device(dev));
        }
    }
    false
}

/// The controller that `dmas` names first for a channel, if it can be found.
pub(super) fn listed(consumer: &Device, name: &CStr) -> Option<ARef<Device>> {
    let index = consumer.fwnode()?.property_match_string(c"dma-names", name);
    let index = u32::try_from(index.ok()?).ok()?;
    let mut reference = bindings::fwnode_reference_args::default();
    // SAFETY: The device has a node, as just seen, and the strings and `reference` are valid.
    let status = unsafe {
        bindings::fwnode_property_get_reference_args(
            bindings::__dev_fwnode(raw_device(consumer)),
            c"dmas".as_char_ptr(),
            c"#dma-cells".as_char_ptr(),
            0,
            index,
            &mut reference,
        )
    };
    let mut lookup = Lookup {
        node: (status == 0).then_some(reference.fwnode)?,
        found: None,
    };
    // SAFETY: The filter gets its `Lookup`, and grants nothing. The reference to the node is ours,
    // and so is the one to a device that the bus finds.
    unsafe {
        let on_platform_bus = supplier::found(bindings::bus_find_device(
            &raw const bindings::platform_bus_type,
            ptr::null_mut(),
            lookup.node.cast(),
            Some(bindings::device_match_fwnode),
        ));
        // The filter reaches any bus, but sees only free channels and reads every controller.
        let controller = on_platform_bus.or_else(|| {
            bindings::dma_request_by_filter(Some(note), ptr::from_mut(&mut lookup).cast());
            lookup.found.take()
        });
        bindings::fwnode_handle_put(lookup.node);
        controller
    }
}
