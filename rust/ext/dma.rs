// SPDX-License-Identifier: GPL-2.0

//! Channels of the dmaengine framework, between memory and a peripheral.
//!
//! C header: `include/linux/dmaengine.h`.

mod controller;
mod filter;
mod queue;
pub mod soft;

pub use filter::DesignWare;
pub use queue::{Block, Queue};

use crate::supplier;
use core::{marker::PhantomData, ptr::NonNull};
use kernel::{
    device::{Bound, Device},
    error::{from_err_ptr, to_result},
    io::PhysAddr,
    prelude::*,
    sync::Arc,
};

/// The way that a channel's data goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// From memory to the peripheral.
    ToDevice,
    /// From the peripheral to memory.
    FromDevice,
}

impl Direction {
    /// As dmaengine names it.
    pub fn as_raw(self) -> bindings::dma_transfer_direction {
        match self {
            Self::ToDevice => bindings::dma_transfer_direction_DMA_MEM_TO_DEV,
            Self::FromDevice => bindings::dma_transfer_direction_DMA_DEV_TO_MEM,
        }
    }
}

/// A peripheral's data register, as a DMA controller sees it.
#[derive(Clone, Copy, Debug)]
pub struct Port {
    address: PhysAddr,
    burst_words: u32,
}

impl Port {
    /// The register at `offset`, whose peripheral can take or give `burst_words` for each of its
    /// requests. `EINVAL` if that is not in the window.
    #[cfg(CONFIG_HAS_IOMEM)]
    pub fn new(registers: crate::io::Window<'_>, offset: usize, burst_words: u32) -> Result<Self> {
        let register = registers.skip(offset)?;
        register.skip(size_of::<u32>())?;
        Ok(Self {
            address: register.address(),
            burst_words,
        })
    }
}

/// What the DMA controller's driver calls when a descriptor is done, perhaps in an interrupt.
pub type Callback = unsafe extern "C" fn(*mut c_void, *const bindings::dmaengine_result);

/// Keeps the provider of a channel alive, after [`Channel::into_raw`].
#[derive(Default)]
pub struct Provider {
    engine: Option<Arc<soft::Engine>>,
}

impl Provider {
    /// Whether dropping this would let go of nothing.
    pub fn is_vacant(&self) -> bool {
        self.engine.is_none()
    }
}

/// The exclusive use of a DMA channel. Dropping it stops the channel, which sleeps.
///
/// # Invariants
///
/// `raw` is a channel that was granted to us and can be terminated. It stays valid for `'a`.
pub struct Channel<'a> {
    raw: NonNull<bindings::dma_chan>,
    /// `None` if somebody else releases the channel.
    provider: Option<Provider>,
    _consumer: PhantomData<&'a Device<Bound>>,
}

// SAFETY: Any thread may use or release a channel.
unsafe impl Send for Channel<'_> {}
// SAFETY: A DMA controller's driver locks its channels for itself.
unsafe impl Sync for Channel<'_> {}

impl<'a> Channel<'a> {
    /// Takes the channel that firmware lists under this name.
    pub fn request(consumer: &'a Device<Bound>, name: &CStr) -> Result<Self> {
        // SAFETY: The device and the name are valid. The channel refers to the device until it is
        // released, which `'a` covers, and it is ours to release. Its controller is kept bound
        // below if it can be told in advance; dmaengine itself is not safe for one that cannot.
        let request = || unsafe {
            let raw = bindings::dma_request_chan(crate::raw_device(consumer), name.as_char_ptr());
            Self::from_raw(consumer, from_err_ptr(raw)?)
        };
        match controller::listed(consumer, name) {
            Some(listed) => supplier::unless_leaving(&listed, request),
            None => request(),
        }
    }

    /// Takes charge of a channel, and has `consumer` unbound before the channel's controller is.
    ///
    /// # Safety
    ///
    /// `raw` must be null, or a channel that was granted to the caller and is theirs to release.
    /// Its controller must not begin to unbind before this returns. The [`Provider`] that
    /// [`into_raw`](Self::into_raw) gave with it, if any, must outlive the result.
    pub unsafe fn from_raw(
        consumer: &'a Device<Bound>,
        raw: *mut bindings::dma_chan,
    ) -> Result<Self> {
        // SAFETY: The caller vouches for the channel, and the link below keeps it valid.
        let this = unsafe { Self::new(raw, Some(Provider::default())) }?;
        this.link(consumer).map_err(|_| ENODEV)?;
        Ok(this)
    }

    /// Uses a channel without releasing it in the end.
    ///
    /// # Safety
    ///
    /// `raw` must be null, or a granted channel that nobody else uses or releases during `'a`.
    pub unsafe fn borrowed(raw: *mut bindings::dma_chan) -> Result<Self> {
        // SAFETY: The caller vouches for the channel.
        unsafe { Self::new(raw, None) }
    }

    /// # Safety
    ///
    /// `raw` must be null, or a granted channel that stays valid for `'a`. With a `provider`, it
    /// must be the caller's to release.
    unsafe fn new(raw: *mut bindings::dma_chan, provider: Option<Provider>) -> Result<Self> {
        let this = Self {
            raw: NonNull::new(raw).ok_or(ENODEV)?,
            provider,
            _consumer: PhantomData,
        };
        // INVARIANT: A channel that cannot be stopped is refused, with nothing submitted.
        // SAFETY: The channel is valid, and so is its controller.
        match unsafe { (*(*raw).device).device_terminate_all } {
            Some(_) => Ok(this),
            None => Err(EOPNOTSUPP),
        }
    }

    /// Has `consumer` unbound before the channel's controller is. Only a
    /// [borrowed](Self::borrowed) channel needs this. `EPROBE_DEFER` if that has begun to unbind.
    pub fn link(&self, consumer: &Device<Bound>) -> Result {
        // SAFETY: The controller's device is valid while its channel is.
        let controller = unsafe { Device::from_raw(self.raw_device()) };
        // It goes with its last channel, and would then wait for the consumer that lets go of that.
        if soft::is_engine(controller) {
            return Ok(());
        }
        supplier::link(consumer, controller)
    }

    /// Leaves releasing the channel to the caller, who must keep the provider until then.
    pub fn into_raw(mut self) -> (*mut bindings::dma_chan, Provider) {
        let parts = (self.as_raw(), self.provider.take().unwrap_or_default());
        core::mem::forget(self);
        parts
    }

    /// The C channel.
    pub fn as_raw(&self) -> *mut bindings::dma_chan {
        self.raw.as_ptr()
    }

    /// The device for which buffers must be mapped.
    pub fn raw_device(&self) -> *mut bindings::device {
        // SAFETY: The channel is valid by the invariant, and so is its controller.
        unsafe { (*(*self.as_raw()).device).dev }
    }

    /// The most bytes in one entry of a scatter list.
    pub fn max_segment_bytes(&self) -> usize {
        // SAFETY: The controller's device is valid while its channel is.
        unsafe { bindings::dma_get_max_seg_size(self.raw_device()) as usize }
    }

    /// Points the channel at a register, which it is to access `word_bytes` at a time.
    pub fn connect(&self, direction: Direction, port: &Port, word_bytes: usize) -> Result {
        let width = match word_bytes {
            1 | 2 | 4 => word_bytes as bindings::dma_slave_buswidth,
            _ => return Err(EINVAL),
        };
        let mut config = bindings::dma_slave_config {
            direction: direction.as_raw(),
            ..Default::default()
        };
        match direction {
            Direction::ToDevice => {
                (config.dst_addr, config.dst_maxburst) = (port.address, port.burst_words);
                config.dst_addr_width = width;
            }
            Direction::FromDevice => {
                (config.src_addr, config.src_maxburst) = (port.address, port.burst_words);
                config.src_addr_width = width;
            }
        }
        // SAFETY: The channel is valid, and its driver copies the configuration.
        to_result(unsafe { bindings::dmaengine_slave_config(self.as_raw(), &mut config) })
    }

    /// Queues a descriptor, to run after [`issue`](Self::issue). Null gives `EBUSY`.
    ///
    /// # Safety
    ///
    /// `descriptor` must be null or freshly prepared on this channel. Until `callback` has been
    /// called with `context`, or [`stop`](Self::stop) has returned, that call must be sound and
    /// the descriptor's memory must stay mapped.
    pub unsafe fn submit(
        &self,
        descriptor: *mut bindings::dma_async_tx_descriptor,
        callback: Callback,
        context: *mut c_void,
    ) -> Result {
        let descriptor = NonNull::new(descriptor).ok_or(EBUSY)?.as_ptr();
        // SAFETY: These fields of a prepared descriptor are its client's to set.
        to_result(unsafe {
            (*descriptor).callback_result = Some(callback);
            (*descriptor).callback_param = context;
            bindings::dmaengine_submit(descriptor)
        })
    }

    /// Starts what was submitted. Does not sleep.
    pub fn issue(&self) {
        // SAFETY: The channel is valid, and whoever submitted vouched for its descriptors.
        unsafe { bindings::dma_async_issue_pending(self.as_raw()) };
    }

    /// Discards all descriptors. Afterwards no memory is accessed and no callback runs. Sleeps.
    pub fn stop(&self) {
        // SAFETY: The channel is valid, and so is its controller.
        unsafe {
            let status = bindings::dmaengine_terminate_async(self.as_raw());
            if status < 0 {
                pr_crit!("a DMA channel does not stop: error {status}\n");
            }
            bindings::dmaengine_synchronize(self.as_raw());
            // Such a driver may leave a callback running, in an interrupt or a tasklet.
            if (*(*self.as_raw()).device).device_synchronize.is_none() {
                bindings::synchronize_rcu();
            }
        }
    }
}

impl Drop for Channel<'_> {
    fn drop(&mut self) {
        self.stop();
        if self.provider.is_some() {
            // SAFETY: The channel is ours to release, and its provider is dropped after this.
            unsafe { bindings::dma_release_channel(self.as_raw()) };
        }
    }
}

/// Whether a descriptor moved all of its data.
///
/// # Safety
///
/// `result` must be the argument of a [`Callback`] that is running.
pub unsafe fn outcome(result: *const bindings::dmaengine_result) -> Result {
    // SAFETY: The DMA controller's driver passes null or a result that lasts for the call.
    match unsafe { result.as_ref() } {
        Some(result) if result.result != bindings::dmaengine_tx_result_DMA_TRANS_NOERROR => {
            Err(EIO)
        }
        _ => Ok(()),
    }
}
