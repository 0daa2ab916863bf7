// SPDX-License-Identifier: GPL-2.0

//! Serving `/dev/spidevB.C` on a kernel that has its own spidev built in.
//!
//! That driver cannot be unloaded. It owns the class and the major number, and the core offers it
//! each new device first. A second driver shares the former with [`register_major`], and gets the
//! devices with a [`Redirection`].

use core::ptr::{self, NonNull};
use ext::chardev::major::{HasMajor, Registration};
use kernel::{error::to_result, prelude::*, str::CString};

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
///
/// # Invariants
///
/// The pointer comes from a `KBox` that this owns, whose notifier is registered with the SPI bus.
pub struct Redirection(NonNull<Listener>);

/// It points into no other module, so a leaked one stays valid.
#[repr(C)]
struct Listener {
    notifier: bindings::notifier_block,
    from: NonNull<bindings::device_driver>,
    to: CString,
    takes_new_devices: bool,
}

// SAFETY: Any thread may unregister a notifier, and the rest of a listener never changes.
unsafe impl Send for Redirection {}
// SAFETY: A shared reference gives access to nothing.
unsafe impl Sync for Redirection {}

impl Redirection {
    /// Redirects devices to the driver named `to`. `None` if there is nobody to take them from.
    ///
    /// Without `takes_new_devices`, it only gives back those that the user has redirected.
    // Inlined into a driver, `__this_module` would be the driver and not this library.
    #[inline(never)]
    pub fn new(to: &CStr, takes_new_devices: bool) -> Result<Option<Self>> {
        let Some(from) = built_in_driver() else {
            return Ok(None);
        };
        let notifier = bindings::notifier_block {
            notifier_call: Some(device_changed),
            ..Default::default()
        };
        let to = CString::try_from(to)?;
        let listener = Listener {
            notifier,
            from,
            to,
            takes_new_devices,
        };
        let listener = KBox::new(listener, GFP_KERNEL)?;
        let listener = NonNull::from(KBox::leak(listener));
        // SAFETY: The block is the first field, and stays allocated until it is unregistered.
        let registered = to_result(unsafe {
            bindings::bus_register_notifier(
                &raw const bindings::spi_bus_type,
                listener.as_ptr().cast(),
            )
        });
        if let Err(error) = registered {
            // SAFETY: The box was leaked above, and nothing else has kept the pointer.
            drop(unsafe { KBox::from_raw(listener.as_ptr()) });
            return Err(error);
        }
        // SAFETY: We are running this library's code, so its module is live. The reference keeps
        // `device_changed` loaded for as long as it is registered.
        #[cfg(all(MODULE, CONFIG_MODULE_UNLOAD))]
        unsafe {
            bindings::__module_get(&raw mut bindings::__this_module)
        };
        // INVARIANT: Established just above.
        Ok(Some(Self(listener)))
    }
}

impl Drop for Redirection {
    #[inline(never)]
    fn drop(&mut self) {
        let (bus, listener) = (&raw const bindings::spi_bus_type, self.0.as_ptr());
        // SAFETY: By the invariant the block is registered. The chain is a blocking one, so no
        // call runs once this returns, and the box is ours to lend to `give_back` and to free.
        unsafe {
            bindings::bus_unregister_notifier(bus, listener.cast());
            bindings::bus_for_each_dev(bus, ptr::null_mut(), listener.cast(), Some(give_back));
            drop(KBox::from_raw(listener));
        }
        // SAFETY: `new` took this reference. Our caller's module depends on this one and holds
        // another, so the code that we return through stays.
        #[cfg(all(MODULE, CONFIG_MODULE_UNLOAD))]
        unsafe {
            bindings::module_put(&raw mut bindings::__this_module)
        };
    }
}

/// Whether the device's `driver_override` is `name`.
///
/// # Safety
///
/// `dev` must be a valid device.
unsafe fn override_is(dev: *mut bindings::device, name: &CStr) -> bool {
    let driver = bindings::device_driver {
        name: name.as_char_ptr(),
        ..Default::default()
    };
    // SAFETY: This reads the driver's name alone, and the override under its own spinlock.
    unsafe { bindings::device_match_driver_override(dev, &raw const driver) > 0 }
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

/// An empty name clears it.
///
/// # Safety
///
/// `dev` must be a valid device.
unsafe fn set_override(dev: *mut bindings::device, name: &CStr) -> Result {
    // SAFETY: The name is a C string of that length, and is copied.
    to_result(unsafe {
        bindings::__device_set_driver_override(dev, name.as_char_ptr(), name.count_bytes())
    })
}

/// # Safety
///
/// Only the SPI bus's notifier chain may call this, with the block of a [`Listener`].
unsafe extern "C" fn device_changed(
    notifier: *mut bindings::notifier_block,
    event: c_ulong,
    dev: *mut c_void,
) -> c_int {
    if event == bindings::bus_notifier_event_BUS_NOTIFY_ADD_DEVICE as c_ulong {
        let (listener, dev) = (notifier.cast::<Listener>(), dev.cast());
        // SAFETY: The listener lives until it is unregistered, and these fields never change. The
        // chain passes an SPI device that is being added.
        unsafe {
            let to = &(*listener).to;
            if (*listener).takes_new_devices && goes_to(dev, (*listener).from) {
                // Without memory for the name, the built-in driver serves the device.
                let _ = set_override(dev, to);
            }
        }
    }
    bindings::NOTIFY_DONE as c_int
}

/// # Safety
///
/// `dev` must be a valid SPI device that the caller has not locked, and `listener` a [`Listener`].
unsafe extern "C" fn give_back(dev: *mut bindings::device, listener: *mut c_void) -> c_int {
    let listener = listener.cast::<Listener>();
    // SAFETY: By this function's requirement. Attaching passes over a device that is bound or gone.
    unsafe {
        let (from, to) = ((*listener).from, &(*listener).to);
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
