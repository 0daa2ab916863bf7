// SPDX-License-Identifier: GPL-2.0

//! Serving `/dev/spidevB.C` on a kernel that has its own spidev built in.
//!
//! That driver cannot be unloaded. It owns the class and the major number, and the core offers it
//! each new device first. A second driver shares the former with [`register_major`], and gets the
//! devices with a [`Redirection`].

use crate::driver_override::{override_is, set_override};
use core::ptr::{self, NonNull};
use ext::{
    chardev::major::{HasMajor, Registration},
    notifier::{self, Listener},
};
use kernel::{prelude::*, str::CString};

/// The name of the built-in driver, and of its class.
const NAME: &CStr = c"spidev";

const MAJOR: u32 = 153;

/// The built-in driver claims 256 minors and hands out the first 32.
const FIRST_FREE_MINOR: u32 = 32;

/// The built-in driver, unless the kernel was told not to start it. It is never unregistered.
fn built_in_driver() -> Option<NonNull<bindings::device_driver>> {
    /// # Safety
    ///
    /// `driver` must be a valid driver, and `found` a pointer that may be overwritten with it.
    unsafe extern "C" fn check(driver: *mut bindings::device_driver, found: *mut c_void) -> c_int {
        // SAFETY: By this function's requirement. A registered driver has a name.
        unsafe {
            if (*driver).owner.is_null() && CStr::from_char_ptr((*driver).name) == NAME {
                found.cast::<*mut bindings::device_driver>().write(driver);
            }
        }
        0
    }

    let mut found: *mut bindings::device_driver = ptr::null_mut();
    // SAFETY: The bus is registered before any driver is, and it keeps each driver valid during
    // its call of `check`.
    unsafe {
        let bus = &raw const bindings::spi_bus_type;
        bindings::bus_for_each_drv(bus, ptr::null_mut(), (&raw mut found).cast(), Some(check))
    };
    NonNull::new(found)
}

/// Registers `T`'s nodes under the built-in driver's major and in its class, so that udev rules
/// and device permissions written for that driver apply to them.
pub fn register_major<T: HasMajor>() -> Result<Registration<T>> {
    match built_in_driver() {
        // SAFETY: The driver registers its class before itself, and being built in it never exits.
        // The major is assigned to it alone, and its one `cdev` is for all 256 minors.
        Some(_) => unsafe { Registration::beside(MAJOR, NAME, FIRST_FREE_MINOR) },
        None => Registration::new(),
    }
}

/// Gives another driver each new device that the built-in spidev would take, by setting its
/// `driver_override`. Devices that exist already stay where they are.
///
/// Dropping it takes those overrides away, and gives the built-in driver the devices that are left
/// unbound. So make it before the other driver is registered, and drop it afterwards.
pub struct Redirection {
    route: Route,
    listener: Option<notifier::Registration<Route>>,
}

/// It points into no other module, so a leaked one stays valid.
struct Route {
    from: NonNull<bindings::device_driver>,
    to: CString,
}

// SAFETY: `from` is a static driver, whose fields that we read never change.
unsafe impl Send for Route {}
// SAFETY: As above.
unsafe impl Sync for Route {}

impl Redirection {
    /// Redirects devices to the driver named `to`. `None` if there is nobody to take them from.
    ///
    /// Without `takes_new_devices`, it only gives back those that the user has redirected.
    #[inline(never)]
    pub fn new(to: &CStr, takes_new_devices: bool) -> Result<Option<Self>> {
        let Some(from) = built_in_driver() else {
            return Ok(None);
        };
        let route = || -> Result<_> {
            let to = to.try_into()?;
            Ok(Route { from, to })
        };
        let listen = || notifier::Registration::new(route()?);
        Ok(Some(Self {
            route: route()?,
            listener: takes_new_devices.then(listen).transpose()?,
        }))
    }
}

impl Drop for Redirection {
    #[inline(never)]
    fn drop(&mut self) {
        // First, or a device that is added during the walk would keep its override.
        drop(self.listener.take());
        let bus = &raw const bindings::spi_bus_type;
        let route = (&raw mut self.route).cast();
        // SAFETY: The bus keeps each of its devices valid during the call and does not lock it,
        // and the route outlives the walk.
        unsafe { bindings::bus_for_each_dev(bus, ptr::null_mut(), route, Some(give_back)) };
    }
}

// SAFETY: A bus's chain is a blocking one, and `Redirection::new` is never inlined.
unsafe impl Listener for Route {
    unsafe fn register(block: *mut bindings::notifier_block) -> c_int {
        // SAFETY: By this function's requirement. The bus is registered before any driver is.
        unsafe { bindings::bus_register_notifier(&raw const bindings::spi_bus_type, block) }
    }

    unsafe fn unregister(block: *mut bindings::notifier_block) {
        // SAFETY: By this function's requirement.
        unsafe { bindings::bus_unregister_notifier(&raw const bindings::spi_bus_type, block) };
    }

    unsafe fn notify(&self, event: c_ulong, dev: *mut c_void) {
        if event == bindings::bus_notifier_event_BUS_NOTIFY_ADD_DEVICE as c_ulong {
            // SAFETY: The chain passes the SPI device that is being added.
            unsafe {
                if goes_to(dev.cast(), self.from) {
                    // Without memory for the name, the built-in driver serves the device.
                    let _ = set_override(dev.cast(), &self.to);
                }
            }
        }
    }
}

/// Whether the core offers `dev` to the built-in driver first, and that driver accepts it.
///
/// # Safety
///
/// `dev` must be a valid SPI device.
unsafe fn goes_to(dev: *mut bindings::device, built_in: NonNull<bindings::device_driver>) -> bool {
    /// # Safety
    ///
    /// `driver` must be a valid SPI driver, and `search` a [`Search`] for a valid SPI device.
    unsafe extern "C" fn check(driver: *mut bindings::device_driver, search: *mut c_void) -> c_int {
        // SAFETY: By this function's requirement, which is also that of the bus's `match`.
        unsafe {
            let (dev, first) = &mut *search.cast::<Search>();
            let matches = bindings::spi_bus_type.match_;
            let is_match = matches.is_some_and(|matches| matches(*dev, driver) > 0);
            if is_match {
                *first = driver;
            }
            is_match.into()
        }
    }
    type Search = (*mut bindings::device, *mut bindings::device_driver);

    let mut search: Search = (dev, ptr::null_mut());
    // SAFETY: The bus keeps each of its drivers valid during its call of `check`, and the device
    // is valid by this function's requirement. Both strings are only read.
    let is_refused = unsafe {
        let bus = &raw const bindings::spi_bus_type;
        bindings::bus_for_each_drv(bus, ptr::null_mut(), (&raw mut search).cast(), Some(check));
        let compatible = c"compatible".as_char_ptr();
        bindings::device_property_match_string(dev, compatible, NAME.as_char_ptr()) >= 0
    };
    // Any spidev refuses a node that lists "spidev". An override would keep the next driver out.
    search.1 == built_in.as_ptr() && !is_refused
}

/// # Safety
///
/// `dev` must be a valid SPI device that the caller has not locked, and `route` a [`Route`].
unsafe extern "C" fn give_back(dev: *mut bindings::device, route: *mut c_void) -> c_int {
    // SAFETY: By this function's requirement. Attaching passes over a device that is bound or gone.
    unsafe {
        let Route { from, ref to } = *route.cast::<Route>();
        // A device that no table of ids lists has come by an override, and still needs one.
        let needs_override =
            override_is(dev, to) && set_override(dev, c"").is_ok() && !goes_to(dev, from);
        if needs_override {
            let _ = set_override(dev, NAME);
        }
        if needs_override || override_is(dev, NAME) || goes_to(dev, from) {
            // A failed probe has logged its reason.
            let _ = bindings::device_attach(dev);
        }
    }
    0
}
