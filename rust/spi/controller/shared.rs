// SPDX-License-Identifier: GPL-2.0

//! What the callbacks and the interrupt handler of one controller share.

mod admission;
mod callbacks;
mod dma;

use super::{
    children::Children, power::RuntimePm, states::States, Config, Controller, DmaChannels, InFlight,
};
use crate::Device;
use core::{cell::UnsafeCell, mem, ptr::NonNull, sync::atomic::AtomicBool};
use kernel::{irq, prelude::*, sync::Arc};

/// What the core's `io_mutex` guards.
struct Exclusive<T: Controller> {
    states: States<T>,
    /// Whether `prepare_hardware` has run, and a runtime PM reference is held for it.
    prepared: bool,
}

/// The driver data of a controller.
///
/// # Invariants
///
/// The driver data is null or points at this, and changes only under `io_mutex`. The core holds
/// that mutex across every callback of a message, across `setup` and across `set_cs`.
#[pin_data]
pub(super) struct Shared<T: Controller> {
    /// First, so that their callbacks have ended before the rest is dropped. The lifetime is a
    /// fiction: see `new`.
    dma: Option<DmaChannels<'static>>,
    pub(super) runtime_pm: Option<RuntimePm>,
    /// Set but for the time in which the controller is wholly registered, to turn system sleep
    /// away. Changed under the device's lock.
    pub(super) unregistered: AtomicBool,
    /// Whether the last system suspend was carried out, and so has to be undone.
    pub(super) suspended: AtomicBool,
    target: bool,
    max_transfer_size: usize,
    max_message_size: usize,
    lane_modes: u8,
    in_flight: Arc<InFlight<T::Progress>>,
    exclusive: UnsafeCell<Exclusive<T>>,
    #[pin]
    pub(super) children: Children,
    #[pin]
    pub(super) driver: T,
}

// SAFETY: `exclusive` is `Send` and is used under a mutex, and the other fields are `Sync`.
unsafe impl<T: Controller> Sync for Shared<T> {}

impl<T: Controller> Shared<T> {
    /// # Safety
    ///
    /// The result must be dropped before anything that `config` borrows ends.
    pub(super) unsafe fn new(
        config: &mut Config<'_>,
        runtime_pm: Option<RuntimePm>,
        driver: impl PinInit<T, Error>,
    ) -> Result<Pin<KBox<Self>>> {
        type Channels<'a> = Option<DmaChannels<'a>>;
        // SAFETY: Only the lifetime changes, and the caller has the channels dropped in time.
        let dma = unsafe { mem::transmute::<Channels<'_>, Channels<'static>>(config.dma.take()) };
        let this = try_pin_init!(Self {
            dma,
            lane_modes: config.lane_modes,
            runtime_pm,
            suspended: AtomicBool::new(false),
            unregistered: AtomicBool::new(true),
            target: config.target,
            max_transfer_size: config.max_transfer_size,
            max_message_size: config.max_message_size,
            in_flight: InFlight::new()?,
            exclusive: UnsafeCell::new(Exclusive {
                states: States::new(),
                prepared: false,
            }),
            children <- Children::new(),
            driver <- driver,
        });
        KBox::try_pin_init(this, GFP_KERNEL)
    }

    /// Cuts the core off from `self`, and hands the driver what states are left.
    ///
    /// # Safety
    ///
    /// `raw` must be the controller that `self` was installed in, and must not be registered.
    pub(super) unsafe fn uninstall(&self, raw: *mut bindings::spi_controller) {
        // SAFETY: The controller is valid. If the core gave up waiting for its queue, the mutex
        // waits for the running message, and later ones find no driver data.
        unsafe {
            bindings::mutex_lock(&raw mut (*raw).io_mutex);
            (*raw).dev.driver_data = core::ptr::null_mut();
            (*raw).can_dma = None;
            let exclusive = &mut *self.exclusive.get();
            self.unprepare(exclusive);
            exclusive.states.clear(&self.driver);
            bindings::mutex_unlock(&raw mut (*raw).io_mutex);
        }
    }

    /// # Safety
    ///
    /// `raw` must be a controller that `install` was called for, and something must keep
    /// `uninstall` from running during `'a`: `io_mutex`, a PM callback, or a bound child, for
    /// which [`Children::unbind`] waits.
    #[inline]
    pub(super) unsafe fn of<'a>(raw: *mut bindings::spi_controller) -> Result<&'a Self> {
        // SAFETY: By the invariant the pointer is null or to a live `Self`.
        unsafe { (*raw).dev.driver_data.cast::<Self>().as_ref() }.ok_or(ESHUTDOWN)
    }

    /// # Safety
    ///
    /// `spi` must be a device on such a controller, whose `io_mutex` is held for all of `'a`, and
    /// this must be the only call during that time.
    #[inline]
    unsafe fn enter<'a>(
        spi: *mut bindings::spi_device,
    ) -> Result<(&'a Self, &'a mut Exclusive<T>, &'a Device)> {
        // SAFETY: The mutex keeps `Self` alive and gives us what it guards.
        unsafe {
            let device: &Device = Device::from_raw(spi);
            let this = Self::of(device.raw_controller())?;
            Ok((this, &mut *this.exclusive.get(), device))
        }
    }

    /// # Safety
    ///
    /// As for [`enter`](Self::enter).
    #[inline]
    unsafe fn enter_device<'a>(
        spi: *mut bindings::spi_device,
    ) -> Result<(&'a Self, &'a Device, &'a mut T::DeviceState)> {
        // SAFETY: The caller vouches for the mutex, and the states are those of this controller.
        unsafe {
            let (this, exclusive, device) = Self::enter(spi)?;
            Ok((this, device, exclusive.states.get(device).ok_or(ENODEV)?))
        }
    }

    #[inline]
    pub(super) fn interrupt(&self) -> bool {
        self.in_flight.advance_or(
            |transfer, progress| self.driver.interrupt(transfer, progress),
            || self.driver.stray_interrupt(),
        )
    }

    fn powered(&self, work: impl FnOnce() -> Result) -> Result {
        let Some(runtime_pm) = &self.runtime_pm else {
            return work();
        };
        runtime_pm.get()?;
        let result = work();
        runtime_pm.put();
        result
    }

    /// Done from `prepare_message`, since the core carries on as if its own
    /// `prepare_transfer_hardware` had succeeded when that has failed.
    #[inline]
    fn prepare(&self, exclusive: &mut Exclusive<T>) -> Result {
        if exclusive.prepared {
            return Ok(());
        }
        self.runtime_pm.as_ref().map_or(Ok(()), RuntimePm::get)?;
        let result = self.driver.prepare_hardware();
        match (result, &self.runtime_pm) {
            (Ok(()), _) => exclusive.prepared = true,
            (Err(_), Some(runtime_pm)) => runtime_pm.put(),
            (Err(_), None) => {}
        }
        result
    }

    #[inline]
    fn unprepare(&self, exclusive: &mut Exclusive<T>) {
        if mem::take(&mut exclusive.prepared) {
            self.driver.unprepare_hardware();
            if let Some(runtime_pm) = &self.runtime_pm {
                runtime_pm.put();
            }
        }
    }
}

/// The interrupt handler of a controller.
///
/// # Invariants
///
/// The pointer is valid for as long as the handler is registered.
pub(super) struct Interrupt<T: Controller>(pub(super) NonNull<Shared<T>>);

// SAFETY: This acts as a `&Shared<T>`, and `Shared<T>` is `Sync`.
unsafe impl<T: Controller> Sync for Interrupt<T> {}

impl<T: Controller> irq::Handler for Interrupt<T> {
    fn handle(&self) -> irq::IrqReturn {
        // SAFETY: The handler is registered, so the pointer is valid.
        match unsafe { self.0.as_ref() }.interrupt() {
            true => irq::IrqReturn::Handled,
            false => irq::IrqReturn::None,
        }
    }
}
