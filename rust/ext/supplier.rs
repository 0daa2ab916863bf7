// SPDX-License-Identifier: GPL-2.0

//! Device links, which have a consumer unbound before the driver whose resource it holds.
//!
//! A link that is added once the supplier has begun to unbind holds nothing back. So the resource
//! is taken and the link is added under the supplier's lock.

use crate::raw_device;
use core::ptr::NonNull;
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

/// Takes over the result of a look-up.
///
/// # Safety
///
/// `raw` must be null, or a device of which the caller gives up one reference.
pub(crate) unsafe fn found(raw: *mut bindings::device) -> Option<ARef<Device>> {
    // SAFETY: `Device` is a transparent wrapper, and the caller vouches for the reference.
    NonNull::new(raw).map(|raw| unsafe { ARef::from_raw(raw.cast()) })
}

/// Runs `work` while `supplier` can neither bind nor unbind. Calls may nest.
///
/// `EPROBE_DEFER` if it is in the middle of unbinding, or stays locked for a second.
pub(crate) fn unless_leaving<R>(supplier: &Device, work: impl FnOnce() -> Result<R>) -> Result<R> {
    let raw = raw_device(supplier);
    // SAFETY: The device is valid, and its lock is released here only if it was taken here. The
    // core changes the status under that lock. It can drop the lock in the middle of unbinding, but
    // has changed the status by then, unlike `driver`.
    unsafe {
        let lock = &raw mut (*raw).mutex;
        // Not a plain wait: an ancestor that unbinds holds its lock while it waits for ours.
        let take = |_| {
            let taken = MutexBackend::try_lock(lock);
            taken.or_else(|| {
                fsleep(LOCK_INTERVAL);
                None
            })
        };
        // As when the supplier's own probe has made the consumer.
        let is_held = bindings::mutex_is_held_by_current(lock);
        if !is_held && (0..LOCK_ATTEMPTS).find_map(take).is_none() {
            dev_warn!(supplier, "too busy to take on a consumer\n");
            return Err(EPROBE_DEFER);
        }
        let result = match (*raw).links.status {
            bindings::dl_dev_state_DL_DEV_UNBINDING => Err(EPROBE_DEFER),
            _ => work(),
        };
        if !is_held {
            MutexBackend::unlock(lock, &());
        }
        result
    }
}

/// Has `consumer` unbound before the present driver of `supplier`, if it has one.
///
/// `EINVAL` if the core refuses: each would depend on the other, or memory has run out.
pub(crate) fn link(consumer: &Device, supplier: &Device) -> Result {
    let (from, to) = (raw_device(consumer), raw_device(supplier));
    if from == to {
        return Ok(());
    }
    unless_leaving(supplier, || {
        let flags = bindings::DEVICE_LINK_UNTIL_CONSUMER_UNBINDS;
        // SAFETY: Both devices are valid, and `driver` changes only under the lock that we hold.
        let is_done = unsafe {
            (*to).driver.is_null() || !bindings::device_link_add(from, to, flags).is_null()
        };
        is_done.then_some(()).ok_or(EINVAL)
    })
}

/// Has `consumer`, which is being probed, unbound before the driver of its ancestor `supplier`.
///
/// It does not take the supplier's lock, which another task may hold for the very probe that has
/// made the consumer. `EPROBE_DEFER` if the supplier has begun to unbind. Where the core makes no
/// link, as for a device that takes no part in power management, that is no error.
pub fn link_to_ancestor(consumer: &Device, supplier: &Device) -> Result {
    let (from, to) = (raw_device(consumer), raw_device(supplier));
    // SAFETY: The device is valid, and the core writes its status whole.
    let status = || unsafe { (&raw const (*to).links.status).read_volatile() };
    let is_leaving = || status() == bindings::dl_dev_state_DL_DEV_UNBINDING;
    if status() != bindings::dl_dev_state_DL_DEV_NO_DRIVER && !is_leaving() {
        // SAFETY: Both devices are valid, and the core locks for itself.
        unsafe {
            bindings::device_link_add(from, to, bindings::DEVICE_LINK_UNTIL_CONSUMER_UNBINDS)
        };
    }
    // Unbinding sets the status under the links' lock. So it has seen our link, or we see it now.
    if is_leaving() {
        return Err(EPROBE_DEFER);
    }
    Ok(())
}
