// SPDX-License-Identifier: GPL-2.0

//! The life of a controller, from allocation to removal.

mod instance;

pub(super) use instance::Instance;

use super::{
    power::RuntimePm,
    shared::{Interrupt, Shared},
    Config, Controller,
};
use crate::Mode;
use core::{
    ptr::{self, NonNull},
    sync::atomic::Ordering::Relaxed,
};
use kernel::{
    device::Device, error::to_result, irq, prelude::*, str::CString, sync::aref::ARef,
    ModuleMetadata,
};

/// Owns one reference to a `struct spi_controller`.
struct Allocation(NonNull<bindings::spi_controller>);

impl Allocation {
    fn new(parent: &Device, target: bool) -> Result<Self> {
        if target && !cfg!(CONFIG_SPI_SLAVE) {
            dev_err!(parent, "target mode needs CONFIG_SPI_SLAVE\n");
            return Err(EOPNOTSUPP);
        }
        // SAFETY: `parent` is a valid device.
        let raw = unsafe { bindings::__spi_alloc_controller(ext::raw_device(parent), 0, target) };
        NonNull::new(raw).map(Self).ok_or(ENOMEM)
    }

    fn as_raw(&self) -> *mut bindings::spi_controller {
        self.0.as_ptr()
    }

    fn device(&self) -> &Device {
        // SAFETY: We hold a reference to the controller, whose device is initialised.
        unsafe { Device::from_raw(&raw mut (*self.as_raw()).dev) }
    }

    /// Runs `work` with no system sleep callback of the controller under way.
    fn with_device_locked<R>(&self, work: impl FnOnce() -> R) -> R {
        // SAFETY: The device is valid, and no caller holds its lock.
        unsafe { bindings::mutex_lock(&raw mut (*self.as_raw()).dev.mutex) };
        let result = work();
        // SAFETY: We took the lock above.
        unsafe { bindings::mutex_unlock(&raw mut (*self.as_raw()).dev.mutex) };
        result
    }

    /// Whether a controller of this one's kind, host or target, has this name.
    fn class_has(&self, name: &CStr) -> bool {
        // SAFETY: The class is one of the core's static two, `device_match_name` expects a string,
        // and `put_device` gives back the reference that was found, if any.
        unsafe {
            let found = bindings::class_find_device(
                (*self.as_raw()).dev.class,
                ptr::null(),
                name.as_char_ptr().cast(),
                Some(bindings::device_match_name),
            );
            bindings::put_device(found);
            !found.is_null()
        }
    }
}

impl Drop for Allocation {
    fn drop(&mut self) {
        // SAFETY: We own this reference.
        unsafe { bindings::put_device(ext::raw_device(self.device())) };
    }
}

/// The core answers a bus number that is taken with a `WARN`, so look first.
fn check_bus_number(parent: &Device, number: u16) -> Result<i16> {
    let name = CString::try_from_fmt(fmt!("spi{number}"))?;
    for target in [false, cfg!(CONFIG_SPI_SLAVE)] {
        if Allocation::new(parent, target)?.class_has(&name) {
            dev_err!(parent, "bus number {number} is taken\n");
            return Err(EBUSY);
        }
    }
    i16::try_from(number).map_err(|_| {
        dev_err!(parent, "bus number {number} is above 32767\n");
        EINVAL
    })
}

/// A chip that no firmware describes: see [`Registration::add_device`].
pub struct BoardInfo<'a> {
    /// The SPI name that picks its driver, of up to 31 bytes.
    pub modalias: &'a CStr,
    /// Its chip select.
    pub chip_select: u8,
    /// Its mode.
    pub mode: Mode,
    /// Its highest clock rate, or zero for the controller's.
    pub max_speed_hz: u32,
}

/// A controller that the SPI core knows of.
///
/// Dropping it first removes the devices on the bus, whose drivers may still transfer. Then the
/// interrupt is freed, and only then is the driver dropped, with its registers and clocks.
pub struct Registration<'a, T: Controller> {
    irq: Option<Pin<KBox<irq::Registration<'a, Interrupt<T>>>>>,
    shared: Pin<KBox<Shared<T>>>,
    controller: Allocation,
    _parent: ARef<Device>,
}

// SAFETY: The driver is `Send`, and any thread may unregister a controller or free an interrupt.
unsafe impl<T: Controller> Send for Registration<'_, T> {}
// SAFETY: `&self` leads only to the driver, which is `Sync`, and to calls that lock for themselves.
unsafe impl<T: Controller> Sync for Registration<'_, T> {}

impl<T: Controller + 'static> Registration<'static, T> {
    /// Registers a controller below `parent`, and the devices that the parent's firmware node
    /// lists. Their drivers may start to transfer before this returns.
    pub fn new(
        parent: &Device,
        config: Config<'static>,
        driver: impl PinInit<T, Error>,
    ) -> Result<Self> {
        // SAFETY: Nothing is borrowed, so nothing can end before the registration does.
        unsafe { Self::new_borrowing(parent, config, driver) }
    }
}

impl<'a, T: Controller + 'a> Registration<'a, T> {
    /// # Safety
    ///
    /// The result must be dropped, not leaked, before `'a` or anything that `T` borrows ends.
    pub(super) unsafe fn new_borrowing(
        parent: &Device,
        mut config: Config<'a>,
        driver: impl PinInit<T, Error>,
    ) -> Result<Self> {
        if !config.is_valid() {
            dev_err!(parent, "the controller has no word size\n");
            return Err(EINVAL);
        }
        let bus_number = match config.bus_number {
            Some(number) => check_bus_number(parent, number)?,
            None => -1,
        };
        let controller = Allocation::new(parent, config.target)?;
        let raw = controller.as_raw();
        let runtime_pm = config
            .autosuspend_ms
            .map(|_| RuntimePm::new(controller.device()));
        let shared = {
            // SAFETY: We own the result, and the caller has us dropped before `'a` ends.
            unsafe { Shared::new(&mut config, runtime_pm, driver) }?
        };
        {
            // SAFETY: Nobody else knows of the controller yet.
            let raw = unsafe { &mut *raw };
            raw.bus_num = bus_number;
            raw.dev.type_ = Shared::<T>::DEVICE_TYPE;
            config.describe(raw);
            shared.install(raw);
        }
        if let Some(runtime_pm) = &shared.runtime_pm {
            runtime_pm.enable(config.autosuspend_ms);
        }

        // From here on, `drop` undoes everything.
        let mut this = Self {
            irq: None,
            shared,
            controller,
            _parent: parent.into(),
        };
        if let Some((request, flags)) = config.irq.take() {
            // INVARIANT: `drop` frees the interrupt before `shared`.
            let handler = Interrupt(NonNull::from(&*this.shared));
            // SAFETY: The caller does not leak us, so the registration is dropped in time.
            let irq = unsafe {
                irq::Registration::new(request, flags, T::OwnerModule::NAME, Ok(handler))
            };
            this.irq = Some(KBox::try_pin_init(irq, GFP_KERNEL)?);
        }
        // SAFETY: The controller is filled in, and its driver data lives until `drop`.
        to_result(unsafe { bindings::spi_register_controller(raw) })?;
        this.set_unregistered(false);
        if let Some(runtime_pm) = &this.shared.runtime_pm {
            runtime_pm.start_idling();
        }
        Ok(this)
    }

    /// The driver.
    pub fn driver(&self) -> Pin<&T> {
        // SAFETY: `shared` is pinned, and `driver` is pinned structurally.
        unsafe { Pin::new_unchecked(&self.shared.driver) }
    }

    /// Delivers an interrupt that has no line of its own, such as that of a register model.
    /// Returns whether it was handled. Does not sleep.
    pub fn interrupt(&self) -> bool {
        self.shared.interrupt()
    }

    /// The number of the bus: B in `spiB`.
    pub fn bus_number(&self) -> u16 {
        // SAFETY: The controller is valid, and its number was fixed by registering it.
        unsafe { (*self.controller.as_raw()).bus_num as u16 }
    }

    /// Adds a chip to the bus, until the controller goes. The core logs why if it refuses.
    pub fn add_device(&self, info: &BoardInfo<'_>) -> Result {
        // SAFETY: Every driver must expect a device without platform data.
        unsafe { self.add_device_with_data(info, ptr::null()) }
    }

    /// # Safety
    ///
    /// `platform_data` must be null, or be what the chip's driver expects and outlive `self`.
    pub(super) unsafe fn add_device_with_data(
        &self,
        info: &BoardInfo<'_>,
        platform_data: *const c_void,
    ) -> Result {
        let mut raw = bindings::spi_board_info {
            platform_data,
            chip_select: info.chip_select.into(),
            mode: info.mode.bits(),
            max_speed_hz: info.max_speed_hz,
            ..Default::default()
        };
        let name = info.modalias.to_bytes_with_nul();
        let field = raw.modalias.get_mut(..name.len()).ok_or(ENAMETOOLONG)?;
        field.copy_from_slice(name);
        // SAFETY: The controller is registered, and the core copies what it needs from `raw`.
        let device = unsafe { bindings::spi_new_device(self.controller.as_raw(), &mut raw) };
        NonNull::new(device).map(|_| ()).ok_or(EINVAL)
    }
}

impl<T: Controller> Registration<'_, T> {
    /// Returns the previous value.
    fn set_unregistered(&self, value: bool) -> bool {
        self.controller
            .with_device_locked(|| self.shared.unregistered.swap(value, Relaxed))
    }
}

impl<T: Controller> Drop for Registration<'_, T> {
    fn drop(&mut self) {
        let raw = self.controller.as_raw();
        let was_unregistered = self.set_unregistered(true);
        // Deleting the device would freeze its power state, so wake it first and keep it awake.
        let runtime_pm = self.shared.runtime_pm.as_ref();
        runtime_pm.inspect(|runtime_pm| runtime_pm.hold());
        if !was_unregistered {
            // First while the queue still runs, and then for a device that was bound in between.
            self.shared.children.unbind();
            // SAFETY: We registered the controller, and our own reference outlasts this call.
            unsafe { bindings::spi_unregister_controller(raw) };
            self.shared.children.unbind();
        }
        runtime_pm.inspect(|runtime_pm| runtime_pm.disable());
        self.controller.with_device_locked(|| {
            // SAFETY: The controller is not registered. Its structure may outlive the driver's
            // module, and releasing it would follow `type_`, which no callback needs any more.
            unsafe {
                self.shared.uninstall(raw);
                (*raw).dev.type_ = ptr::null();
            }
        });
        self.irq = None;
    }
}
