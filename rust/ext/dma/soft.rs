// SPDX-License-Identifier: GPL-2.0

//! A DMA controller in software, for simulated peripherals.
//!
//! Its clients, in C or Rust, see two ordinary dmaengine channels and map their buffers as for
//! any other. The peripheral sees two [`Pipe`]s of bytes.

mod pipe;

pub use pipe::Pipe;

use super::{Channel, Direction, Provider};
use crate::job::Waker;
use core::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use kernel::{
    device::Device,
    error::to_result,
    faux,
    prelude::*,
    str::CString,
    sync::{Arc, ArcBorrow},
    types::Opaque,
};

const NAME: &str = "soft-dma";

/// Whether this is the device of an [`Engine`].
pub(super) fn is_engine(controller: &Device) -> bool {
    controller.fwnode().is_none() && controller.name().to_bytes().starts_with(NAME.as_bytes())
}

/// A DMA controller with a channel for each direction. Dropping the last reference sleeps.
///
/// # Invariants
///
/// - Whoever has one of the channels has a reference to the engine.
/// - `device` maps memory directly and coherently.
#[pin_data(PinnedDrop)]
pub struct Engine {
    #[pin]
    raw: Opaque<bindings::dma_device>,
    #[pin]
    to_device: Pipe,
    #[pin]
    from_device: Pipe,
    is_registered: AtomicBool,
    /// Not the peripheral's device, whose driver's module each channel would keep loaded.
    _device: faux::Registration,
}

// SAFETY: Any thread may unregister a DMA controller.
unsafe impl Send for Engine {}
// SAFETY: dmaengine guards `raw` with its own mutex, and the pipes are `Sync`.
unsafe impl Sync for Engine {}

impl Engine {
    /// Registers a controller below `parent`. It wakes `peripheral` when a client issues work.
    pub fn new(parent: &Device, peripheral: &Waker) -> Result<Arc<Self>> {
        static NEXT_NUMBER: AtomicU32 = AtomicU32::new(0);

        if !cfg!(CONFIG_DMA_ENGINE) {
            dev_err!(parent, "DMA needs CONFIG_DMA_ENGINE\n");
            return Err(EOPNOTSUPP);
        }
        let name = CString::try_from_fmt(fmt!("{NAME}{}", NEXT_NUMBER.fetch_add(1, Relaxed)))?;
        // It gives no cause, and the name is free.
        let device = faux::Registration::new(&name, Some(parent)).map_err(|_| ENOMEM)?;
        let dev = crate::raw_device(device.as_ref().as_ref());
        // SAFETY: The device is ours and has no mapping yet.
        unsafe {
            bindings::dev_set_dma_coherent(dev);
            to_result(bindings::dma_coerce_widest_mask(dev))?;
            // INVARIANT: A new faux device has no IOMMU, so only these operations could interfere.
            if !bindings::dma_is_direct(dev) {
                return Err(EOPNOTSUPP);
            }
        }
        let this = try_pin_init!(Self {
            raw: Opaque::zeroed(),
            to_device <- Pipe::new(Direction::ToDevice, peripheral.clone()),
            from_device <- Pipe::new(Direction::FromDevice, peripheral.clone()),
            is_registered: AtomicBool::new(false),
            _device: device,
        });
        let this = Arc::pin_init(this, GFP_KERNEL)?;
        let raw = this.raw.get();
        // SAFETY: Nobody else knows of these pinned structures, and `drop` unregisters them.
        to_result(unsafe {
            (*raw).dev = dev;
            Pipe::describe(&mut *raw);
            bindings::INIT_LIST_HEAD(&raw mut (*raw).channels);
            for pipe in [&this.to_device, &this.from_device] {
                (*pipe.as_raw()).device = raw;
                let node = &raw mut (*pipe.as_raw()).device_node;
                bindings::list_add_tail(node, &raw mut (*raw).channels);
            }
            bindings::dma_async_device_register(raw)
        })?;
        this.is_registered.store(true, Relaxed);
        Ok(this)
    }

    /// The peripheral's end of a channel.
    pub fn pipe(&self, direction: Direction) -> &Pipe {
        match direction {
            Direction::ToDevice => &self.to_device,
            Direction::FromDevice => &self.from_device,
        }
    }

    /// The client's end of a channel; `EBUSY` if somebody has it.
    pub fn channel(this: ArcBorrow<'_, Self>, direction: Direction) -> Result<Channel<'static>> {
        let raw = this.pipe(direction).grant()?;
        let provider = Provider {
            engine: Some(this.into()),
        };
        // SAFETY: The channel was just granted to us. INVARIANT: It holds a reference to its engine.
        unsafe { Channel::new(raw, Some(provider)) }
    }
}

#[pinned_drop]
impl PinnedDrop for Engine {
    fn drop(self: Pin<&mut Self>) {
        if cfg!(CONFIG_DMA_ENGINE) && self.is_registered.load(Relaxed) {
            // SAFETY: We registered it. By the invariant it has no client, so this is its end.
            unsafe { bindings::dma_async_device_unregister(self.raw.get()) };
        }
    }
}
