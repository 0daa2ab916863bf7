// SPDX-License-Identifier: GPL-2.0

//! Protocol drivers.

use crate::{binding::Binding, Device, Handle, IdTable};
use core::{marker::PhantomData, mem::offset_of, ptr};
use kernel::{
    acpi,
    device::{self, Bound, BoundInternal, Core, CoreInternal},
    driver,
    error::{from_result, to_result},
    of,
    prelude::*,
    types::Opaque,
};

/// A driver for a chip on an SPI bus, or a handler for a target controller.
///
/// See `samples/` for a whole driver.
pub trait Driver {
    /// What the id tables say about each kind of chip.
    type IdInfo: 'static;

    /// The driver's state for one device, from probe to unbind.
    type Data<'bound>: Send + 'bound;

    /// The name in `/sys/bus/spi/drivers`, if it is not the module's.
    const NAME: Option<&'static CStr> = None;

    /// The SPI names that the driver takes. With no table it takes devices of its own name.
    const SPI_ID_TABLE: Option<IdTable<Self::IdInfo>> = None;

    /// The `compatible` strings that the driver takes.
    const OF_ID_TABLE: Option<of::IdTable<Self::IdInfo>> = None;

    /// The ACPI ids that the driver takes.
    const ACPI_ID_TABLE: Option<acpi::IdTable<Self::IdInfo>> = None;

    /// Takes charge of a device.
    ///
    /// `info` comes from the firmware table that matched, or else from the SPI table. It is `None`
    /// if no entry matched, as under `driver_override`.
    fn probe<'bound>(
        dev: &'bound Device<Core<'_>>,
        bus: Handle,
        info: Option<&'bound Self::IdInfo>,
    ) -> impl PinInit<Self::Data<'bound>, Error> + 'bound;

    /// The last chance to talk to the chip.
    ///
    /// When this returns, queued messages are finished or aborted and every [`Handle`] stops
    /// working. Only then is the data dropped.
    fn unbind<'bound>(dev: &'bound Device<Core<'_>>, this: Pin<&Self::Data<'bound>>) {
        let _ = (dev, this);
    }

    /// Quiets the chip before the system powers off or restarts.
    fn shutdown<'bound>(dev: &'bound Device<Bound>, this: Pin<&Self::Data<'bound>>) {
        let _ = (dev, this);
    }

    /// Prepares for system sleep. The bus still works.
    ///
    /// A message that resubmits itself must be cancelled here, or the controller cannot stop. On
    /// a target, any message that is still queued afterwards is aborted.
    fn suspend<'bound>(dev: &'bound Device<Bound>, this: Pin<&Self::Data<'bound>>) -> Result {
        let _ = (dev, this);
        Ok(())
    }

    /// Undoes [`suspend`](Self::suspend). The bus already works.
    fn resume<'bound>(dev: &'bound Device<Bound>, this: Pin<&Self::Data<'bound>>) -> Result {
        let _ = (dev, this);
        Ok(())
    }
}

/// The driver data of a bound device.
#[doc(hidden)]
#[pin_data]
pub struct Instance<'bound, T: Driver> {
    handle: Handle,
    #[pin]
    data: T::Data<'bound>,
}

/// Registers a [`Driver`] with the SPI core. [`module_spi_driver!`](crate::module_spi_driver) uses
/// it; a module with more to set up holds a `driver::Registration<Adapter<T>>` itself.
pub struct Adapter<T: Driver>(PhantomData<T>);

// SAFETY: `spi_driver` is a C structure with its `device_driver` at this offset, and `probe`
// stores an `Instance` as the driver data.
unsafe impl<T: Driver> driver::DriverLayout for Adapter<T> {
    type DriverType = bindings::spi_driver;
    type DriverData<'bound> = Instance<'bound, T>;
    const DEVICE_DRIVER_OFFSET: usize = offset_of!(bindings::spi_driver, driver);
}

// SAFETY: `unregister` undoes exactly what a successful `register` did.
unsafe impl<T: Driver> driver::RegistrationOps for Adapter<T> {
    unsafe fn register(
        driver: &Opaque<bindings::spi_driver>,
        name: &'static CStr,
        module: &'static ThisModule,
    ) -> Result {
        let raw = driver.get();
        // SAFETY: Nobody else sees `raw` before it is registered, and the caller keeps it pinned
        // until `unregister`. The name, tables and callbacks are static.
        to_result(unsafe {
            (*raw).driver.name = T::NAME.unwrap_or(name).as_char_ptr();
            (*raw).driver.of_match_table = T::OF_ID_TABLE.map_or(ptr::null(), |t| t.as_ptr());
            (*raw).driver.acpi_match_table = T::ACPI_ID_TABLE.map_or(ptr::null(), |t| t.as_ptr());
            (*raw).driver.pm = Self::PM_OPS;
            (*raw).id_table = T::SPI_ID_TABLE.map_or(ptr::null(), |t| t.as_ptr().cast());
            (*raw).probe = Some(Self::probe);
            (*raw).remove = Some(Self::remove);
            (*raw).shutdown = Some(Self::shutdown);
            bindings::__spi_register_driver(module.as_ptr(), raw)
        })
    }

    unsafe fn unregister(driver: &Opaque<bindings::spi_driver>) {
        // SAFETY: The caller has registered this driver.
        unsafe { bindings::driver_unregister(&raw mut (*driver.get()).driver) };
    }
}

impl<T: Driver> Adapter<T> {
    const PM_OPS: &'static bindings::dev_pm_ops =
        &crate::power::sleep_ops(Self::suspend, Self::resume);

    /// # Safety
    ///
    /// `raw` must be being probed for this driver.
    unsafe fn id_info(raw: *mut bindings::spi_device) -> Option<&'static T::IdInfo> {
        // SAFETY: The device's driver is set, and every entry of its tables points at a static
        // `T::IdInfo`. The SPI lookup would follow a missing table, so it needs one.
        unsafe {
            let info = match T::SPI_ID_TABLE {
                Some(_) => bindings::spi_get_device_match_data(raw),
                None => bindings::device_get_match_data(&raw const (*raw).dev),
            };
            info.cast::<T::IdInfo>().as_ref()
        }
    }

    /// # Safety
    ///
    /// Only the core may call this, as the probe callback.
    unsafe extern "C" fn probe(raw: *mut bindings::spi_device) -> c_int {
        // SAFETY: The core holds the device's lock and is probing it for this driver.
        let (dev, info) = unsafe {
            (
                Device::<CoreInternal<'_>>::from_raw(raw),
                Self::id_info(raw),
            )
        };
        from_result(|| {
            unbind_before_c_controller(dev)?;
            // SAFETY: We are probing. A failure revokes below, and `remove` revokes otherwise.
            let handle = Handle::new(unsafe { Binding::new(dev) }?);
            let data = T::probe(dev, handle.clone(), info);
            let binding = handle.binding().clone();
            let instance = try_pin_init!(Instance::<T> {
                handle,
                data <- data,
            });
            let result = dev.as_ref().set_drvdata(instance);
            if result.is_err() {
                binding.revoke();
            }
            result.map(|()| 0)
        })
    }

    /// # Safety
    ///
    /// `raw` must be locked, and bound to this driver by a probe that succeeded, for all of `'a`.
    unsafe fn bound<'a>(raw: *mut bindings::device) -> (&'a Device<Bound>, &'a Instance<'a, T>) {
        // SAFETY: The device is on the SPI bus and bound, and `probe` stored an `Instance`.
        unsafe {
            let dev = device::Device::<BoundInternal>::from_raw(raw);
            let instance = dev.drvdata_borrow::<Instance<'a, T>>();
            (device::AsBusDevice::from_device(&**dev), instance.get_ref())
        }
    }

    fn data<'a>(instance: &'a Instance<'a, T>) -> Pin<&'a T::Data<'a>> {
        // SAFETY: Instances are pinned in the driver data, and `data` is pinned structurally.
        unsafe { Pin::new_unchecked(&instance.data) }
    }

    /// # Safety
    ///
    /// Only the core may call this, as the remove callback.
    unsafe extern "C" fn remove(raw: *mut bindings::spi_device) {
        // SAFETY: The core holds the lock of a device that this driver has probed.
        let (dev, (_, instance)) = unsafe {
            (
                Device::<Core<'_>>::from_raw(raw),
                Self::bound(&raw mut (*raw).dev),
            )
        };
        T::unbind(dev, Self::data(instance));
        instance.handle.binding().revoke();
    }

    /// # Safety
    ///
    /// Only the core may call this, as the shutdown callback.
    unsafe extern "C" fn shutdown(raw: *mut bindings::spi_device) {
        // SAFETY: `device_shutdown` locks the device, and the core has checked that it is bound.
        let (dev, instance) = unsafe { Self::bound(&raw mut (*raw).dev) };
        T::shutdown(dev, Self::data(instance));
    }

    /// # Safety
    ///
    /// Only the PM core may call this, as a callback of this driver.
    unsafe extern "C" fn suspend(raw: *mut bindings::device) -> c_int {
        // SAFETY: The PM core locks the device, and found this callback through its driver.
        let (dev, instance) = unsafe { Self::bound(raw) };
        from_result(|| {
            T::suspend(dev, Self::data(instance))?;
            instance.handle.binding().suspend();
            Ok(0)
        })
    }

    /// # Safety
    ///
    /// Only the PM core may call this, as a callback of this driver.
    unsafe extern "C" fn resume(raw: *mut bindings::device) -> c_int {
        // SAFETY: The PM core locks the device, and found this callback through its driver.
        let (dev, instance) = unsafe { Self::bound(raw) };
        from_result(|| T::resume(dev, Self::data(instance)).map(|()| 0))
    }
}

/// The core lets a controller go without waiting for a device whose removal has begun. Our
/// controllers wait by themselves. A device link makes one in C do so.
fn unbind_before_c_controller(dev: &Device) -> Result {
    // SAFETY: The controller's structure outlives the device, and its parent never changes.
    let parent = unsafe { (*dev.raw_controller()).dev.parent };
    if parent.is_null() || !dev.has_c_controller() {
        return Ok(());
    }
    // SAFETY: A registered controller holds a reference to its parent. A device is probed only
    // before its removal begins, and so only while its controller is registered.
    let parent: &device::Device = unsafe { device::Device::from_raw(parent) };
    ext::supplier::link_to_ancestor(dev.as_ref(), parent)
}

/// Declares a kernel module that consists of one [`Driver`].
///
/// ```
/// # struct MyDriver;
/// # impl spi::Driver for MyDriver {
/// #     type IdInfo = ();
/// #     type Data<'bound> = Self;
/// #     fn probe<'bound>(
/// #         _: &'bound spi::Device<kernel::device::Core<'_>>,
/// #         _: spi::Handle,
/// #         _: Option<&'bound ()>,
/// #     ) -> impl PinInit<Self, Error> + 'bound {
/// #         Ok(Self)
/// #     }
/// # }
/// spi::module_spi_driver! {
///     type: MyDriver,
///     name: "my_driver",
///     description: "Driver for my chip",
///     license: "GPL",
/// }
/// ```
#[macro_export]
macro_rules! module_spi_driver {
    ($($fields:tt)*) => {
        ::kernel::module_driver!(<T>, $crate::Adapter<T>, { $($fields)* });
    };
}
