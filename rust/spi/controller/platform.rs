// SPDX-License-Identifier: GPL-2.0

//! Controllers on the platform bus.

use super::{power::RuntimePm, Config, Controller, Registration};
use core::marker::PhantomData;
use kernel::{acpi, device::Core, driver, of, platform, prelude::*};

/// A driver for a controller that is a platform device.
///
/// The controller may borrow the device's registers and interrupt. That is sound only if it is
/// unregistered before the device is unbound, so the driver never gets to hold, and perhaps leak,
/// its [`Registration`].
pub trait PlatformDriver {
    /// What the id tables say about each variant of the hardware.
    type IdInfo: 'static;

    /// The controller.
    type Controller<'bound>: Controller + 'bound;

    /// The `compatible` strings that the driver takes.
    const OF_ID_TABLE: Option<of::IdTable<Self::IdInfo>> = None;

    /// The ACPI ids that the driver takes.
    const ACPI_ID_TABLE: Option<acpi::IdTable<Self::IdInfo>> = None;

    /// Claims and resets the hardware, and describes it.
    fn probe<'bound>(
        dev: &'bound platform::Device<Core<'_>>,
        info: Option<&'bound Self::IdInfo>,
    ) -> Result<(
        Config<'bound>,
        impl PinInit<Self::Controller<'bound>, Error> + 'bound,
    )>;
}

/// Lets a platform device follow its controller into runtime suspend, with its power domain.
struct ParentPm(RuntimePm);

impl ParentPm {
    fn new(dev: &platform::Device) -> Self {
        let runtime_pm = RuntimePm::new(dev.as_ref());
        runtime_pm.enable(None);
        Self(runtime_pm)
    }
}

impl Drop for ParentPm {
    fn drop(&mut self) {
        self.0.disable();
    }
}

/// The driver data of a platform device.
struct Instance<'bound, T: Controller> {
    _registration: Registration<'bound, T>,
    parent_pm: Option<ParentPm>,
}

impl<T: Controller> Drop for Instance<'_, T> {
    fn drop(&mut self) {
        if let Some(ParentPm(runtime_pm)) = &self.parent_pm {
            runtime_pm.hold();
        }
    }
}

/// Private, or safe code could call its `probe` and leak the result.
struct Shim<T>(PhantomData<T>);

impl<T: PlatformDriver> platform::Driver for Shim<T> {
    type IdInfo = T::IdInfo;
    type Data<'bound> = Instance<'bound, T::Controller<'bound>>;

    const OF_ID_TABLE: Option<of::IdTable<T::IdInfo>> = T::OF_ID_TABLE;
    const ACPI_ID_TABLE: Option<acpi::IdTable<T::IdInfo>> = T::ACPI_ID_TABLE;

    fn probe<'bound>(
        dev: &'bound platform::Device<Core<'_>>,
        info: Option<&'bound T::IdInfo>,
    ) -> impl PinInit<Self::Data<'bound>, Error> + 'bound {
        T::probe(dev, info).and_then(|(config, driver)| {
            let parent_pm = config.autosuspend_ms.map(|_| ParentPm::new(dev));
            let parent = dev.as_ref();
            // SAFETY: The driver core stores the result and drops it while the device is bound.
            let registration = unsafe { Registration::new_borrowing(parent, config, driver) }?;
            if let Some(ParentPm(runtime_pm)) = &parent_pm {
                runtime_pm.start_idling();
            }
            Ok(Instance {
                _registration: registration,
                parent_pm,
            })
        })
    }
}

/// Keeps a [`PlatformDriver`] registered with the platform bus. The module that
/// [`module_platform_controller!`](crate::module_platform_controller) declares is one of these.
#[pin_data]
pub struct PlatformRegistration<T: PlatformDriver + 'static> {
    #[pin]
    registration: driver::Registration<platform::Adapter<Shim<T>>>,
}

impl<T: PlatformDriver + 'static> PlatformRegistration<T> {
    /// Registers the driver under this name.
    pub fn new(name: &'static CStr, module: &'static ThisModule) -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            registration <- driver::Registration::new(name, module),
        })
    }
}

/// Declares a kernel module that consists of one [`PlatformDriver`].
///
/// ```ignore
/// spi::module_platform_controller! {
///     type: MyDriver,
///     name: "spi_my_soc",
///     description: "SPI controller of my SoC",
///     license: "GPL",
/// }
/// ```
#[macro_export]
macro_rules! module_platform_controller {
    (type: $driver:ty, $($fields:tt)*) => {
        #[::kernel::prelude::pin_data]
        struct DriverModule {
            #[pin]
            _driver: $crate::controller::PlatformRegistration<$driver>,
        }

        impl ::kernel::InPlaceModule for DriverModule {
            fn init(
                module: &'static ::kernel::ThisModule,
            ) -> impl ::pin_init::PinInit<Self, ::kernel::error::Error> {
                ::kernel::try_pin_init!(Self {
                    _driver <- $crate::controller::PlatformRegistration::new(
                        <Self as ::kernel::ModuleMetadata>::NAME,
                        module,
                    ),
                })
            }
        }

        ::kernel::prelude::module! {
            type: DriverModule,
            $($fields)*
        }
    };
}
