// SPDX-License-Identifier: GPL-2.0

//! Channels that no firmware lists, found by their controller.

use super::Channel;
use crate::{raw_device, supplier};
use core::ptr;
use kernel::{
    device::{Bound, Device},
    prelude::*,
};

/// How a peripheral is wired to a Synopsys DesignWare AHB DMA controller.
#[derive(Clone, Copy)]
pub struct DesignWare {
    /// The request line, below 16.
    pub line: u8,
    /// The bus master that reaches memory, below 4.
    pub memory_master: u8,
    /// The bus master that reaches the peripheral, below 4.
    pub peripheral_master: u8,
}

struct Search {
    controller: *mut bindings::device,
    /// For the `private` field of the channel, which `dw_dmac` copies when it grants it.
    wiring: Option<bindings::dw_dma_slave>,
    has_matched: bool,
}

/// # Safety
///
/// dmaengine must call this as a filter, with a `Search` that nobody else is using.
unsafe extern "C" fn filter(channel: *mut bindings::dma_chan, search: *mut c_void) -> bool {
    // SAFETY: The channel is free and dmaengine's lock is held, so `private` is ours to set. Its
    // controller is registered, so a driver that the controller has is still there.
    unsafe {
        let search = &mut *search.cast::<Search>();
        if (*(*channel).device).dev != search.controller {
            return false;
        }
        if let Some(wiring) = &mut search.wiring {
            // Any other driver would take the pointer for something else.
            let driver = (*search.controller).driver.as_ref();
            let name = driver.map(|driver| CStr::from_char_ptr(driver.name));
            if name != Some(c"dw_dmac_pci") && name != Some(c"dw_dmac") {
                return false;
            }
            (*channel).private = ptr::from_mut(wiring).cast();
        }
        search.has_matched = true;
        true
    }
}

/// # Safety
///
/// `dev` must be a registered device.
unsafe extern "C" fn is_idma64(dev: *mut bindings::device, _: *const c_void) -> c_int {
    // SAFETY: By the caller's promise.
    let dev: &Device = unsafe { Device::from_raw(dev) };
    dev.name().to_bytes().starts_with(b"idma64.").into()
}

/// No firmware says that the controller will be back.
fn absent_if_leaving(error: Error) -> Error {
    match error == EPROBE_DEFER {
        true => ENODEV,
        false => error,
    }
}

impl<'a> Channel<'a> {
    /// Takes the first free channel of the iDMA64 that Intel's LPSS has beside the consumer.
    pub fn of_idma64(consumer: &'a Device<Bound>) -> Result<Self> {
        // SAFETY: The device is valid, and its parent does not change.
        let parent = unsafe { (*raw_device(consumer)).parent };
        // SAFETY: The look-up accepts null, and the consumer keeps any other parent valid. It takes
        // a reference to what it finds.
        let sibling = unsafe {
            let sibling = bindings::device_find_child(parent, ptr::null(), Some(is_idma64));
            supplier::found(sibling).ok_or(ENODEV)?
        };
        // Its channels name the parent as their device, so the sibling needs a link of its own.
        let search = || {
            let channel = Self::search(consumer, parent, None)?;
            supplier::link(consumer, &sibling).map(|()| channel)
        };
        supplier::unless_leaving(&sibling, search).map_err(absent_if_leaving)
    }

    /// Takes a free channel of a DesignWare controller. `ENODEV` if it has no driver yet.
    pub fn of_designware(
        consumer: &'a Device<Bound>,
        controller: &Device,
        wiring: DesignWare,
    ) -> Result<Self> {
        if wiring.line >= 16 || wiring.memory_master.max(wiring.peripheral_master) >= 4 {
            return Err(EINVAL);
        }
        let wiring = bindings::dw_dma_slave {
            dma_dev: raw_device(controller),
            src_id: wiring.line,
            dst_id: wiring.line,
            m_master: wiring.memory_master,
            p_master: wiring.peripheral_master,
            ..Default::default()
        };
        let search = || Self::search(consumer, raw_device(controller), Some(wiring));
        supplier::unless_leaving(controller, search).map_err(absent_if_leaving)
    }

    fn search(
        consumer: &'a Device<Bound>,
        controller: *mut bindings::device,
        wiring: Option<bindings::dw_dma_slave>,
    ) -> Result<Self> {
        let search = Search {
            controller,
            wiring,
            has_matched: false,
        };
        let mut search = KBox::new(search, GFP_KERNEL)?;
        // SAFETY: The filter gets its `Search`, which outlasts the call.
        let raw =
            unsafe { bindings::dma_request_by_filter(Some(filter), (&raw mut *search).cast()) };
        if search.wiring.is_some() && search.has_matched {
            // SAFETY: A channel that was granted is valid, and ours.
            match unsafe { raw.as_mut() } {
                Some(channel) => channel.private = ptr::null_mut(),
                // A channel that was refused after all still points at it.
                None => core::mem::forget(search),
            }
        }
        // SAFETY: It is null, or was just granted to us. Both callers keep its controller bound.
        unsafe { Self::from_raw(consumer, raw) }
    }
}
