// SPDX-License-Identifier: GPL-2.0

//! Keeps a DMA controller bound from the granting of a channel until a device link takes over.
//!
//! dmaengine does not, and a link that is added once unbinding has begun holds nothing back.

use crate::raw_device;
use core::ptr;
use kernel::{
    device::Device,
    prelude::*,
    sync::{
        aref::ARef,
        lock::{mutex::MutexBackend, Backend},
    },
    time::{delay::fsleep, Delta},
};

const LOCK_ATTEMPTS: u32 = 100;
const LOCK_INTERVAL: Delta = Delta::from_millis(10);

/// Runs `work` while `controller` cannot begin to unbind. `None` if it has begun, or has no driver.
pub(super) fn while_bound<R>(controller: &Device, work: impl FnOnce() -> R) -> Option<R> {
    let controller = raw_device(controller);
    // SAFETY: The device is valid, and its lock is released here only if it was taken here. The
    // core changes the status under that lock. It can drop the lock in the middle of unbinding, but
    // has changed the status by then, unlike `driver`.
    unsafe {
        let lock = &raw mut (*controller).mutex;
        // Not a plain wait: an ancestor that unbinds holds its lock while it waits for ours.
        let take = |_| {
            let taken = MutexBackend::try_lock(lock);
            taken.or_else(|| {
                fsleep(LOCK_INTERVAL);
                None
            })
        };
        // As when the controller's own probe has made the consumer.
        let is_held = bindings::mutex_is_held_by_current(lock);
        if !is_held {
            (0..LOCK_ATTEMPTS).find_map(take)?;
        }
        let is_staying = matches!(
            (*controller).links.status,
            bindings::dl_dev_state_DL_DEV_PROBING | bindings::dl_dev_state_DL_DEV_DRIVER_BOUND
        );
        let result = is_staying.then(work);
        if !is_held {
            MutexBackend::unlock(lock, &());
        }
        result
    }
}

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
    // SAFETY: dmaengine's lock keeps the channel registered, and so its controller's device valid.
    unsafe {
        let (lookup, dev) = (&mut *lookup.cast::<Lookup>(), (*(*channel).device).dev);
        if lookup.found.is_none() && bindings::device_match_fwnode(dev, lookup.node.cast()) != 0 {
            lookup.found = Some(Device::get_device(dev));
        }
    }
    false
}

/// The controller that `dmas` names first for a channel, if it is registered and has one free.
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
    // SAFETY: The filter gets its `Lookup`, and grants nothing. The reference to the node is ours.
    unsafe {
        bindings::dma_request_by_filter(Some(note), ptr::from_mut(&mut lookup).cast());
        bindings::fwnode_handle_put(lookup.node);
    }
    lookup.found
}
