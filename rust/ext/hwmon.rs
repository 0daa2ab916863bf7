// SPDX-License-Identifier: GPL-2.0

//! Hardware monitoring: thermometers in `/sys/class/hwmon`.
//!
//! C header: `include/linux/hwmon.h`.

use core::{marker::PhantomData, ptr};
use kernel::{
    device::{Bound, Device},
    devres,
    error::{from_err_ptr, from_result},
    prelude::*,
};

/// A chip with one temperature, which user space reads as `temp1_input`.
pub trait Thermometer: Send + Sync + 'static {
    /// The temperature in thousandths of a degree Celsius. May sleep.
    fn millicelsius(&self) -> Result<i32>;
}

/// Publishes `thermometer` until `dev` is unbound.
///
/// `name` is what lm-sensors calls the chip, and must have no dash, asterisk or white space. Reads
/// can begin before this returns, and can still come after the driver's `unbind`.
pub fn register<T: Thermometer>(
    dev: &Device<Bound>,
    name: &'static CStr,
    thermometer: T,
) -> Result {
    let thermometer = KBox::pin(thermometer, GFP_KERNEL)?;
    let data = ptr::from_ref::<T>(&thermometer).cast_mut().cast();
    // SAFETY: `dev` is valid, and the name and the description are static. `data` is the `T` that
    // `read` expects, and `Registered` keeps it in place until the device is unregistered.
    let hwmon = from_err_ptr(unsafe {
        bindings::hwmon_device_register_with_info(
            crate::raw_device(dev),
            name.as_char_ptr(),
            data,
            Description::<T>::CHIP,
            ptr::null_mut(),
        )
    })?;
    // INVARIANT: `hwmon` was just registered with this thermometer.
    let registered = Registered {
        hwmon,
        _thermometer: thermometer,
    };
    // The device owns the registration, so a driver cannot leak it past its module's end.
    devres::register(dev, registered, GFP_KERNEL)
}

/// # Invariants
///
/// `hwmon` is a registered hwmon device that we own, and its driver data is `_thermometer`.
struct Registered<T> {
    hwmon: *mut bindings::device,
    _thermometer: Pin<KBox<T>>,
}

// SAFETY: Any thread may unregister the device, and `T` is `Send`.
unsafe impl<T: Send> Send for Registered<T> {}

impl<T> Drop for Registered<T> {
    fn drop(&mut self) {
        // SAFETY: By the invariant. Removing the attributes waits for their readers, so nothing
        // uses the thermometer when it is dropped next.
        unsafe { bindings::hwmon_device_unregister(self.hwmon) };
    }
}

struct Description<T>(PhantomData<T>);

impl<T: Thermometer> Description<T> {
    const CHIP: &'static bindings::hwmon_chip_info = &bindings::hwmon_chip_info {
        ops: &bindings::hwmon_ops {
            visible: 0o444,
            is_visible: None,
            read: Some(Self::read),
            read_string: None,
            write: None,
        },
        info: [Self::CHANNELS, ptr::null()].as_ptr(),
    };

    const CHANNELS: *const bindings::hwmon_channel_info = &bindings::hwmon_channel_info {
        type_: bindings::hwmon_sensor_types_hwmon_temp,
        config: [1 << bindings::hwmon_temp_attributes_hwmon_temp_input, 0].as_ptr(),
    };

    /// # Safety
    ///
    /// Only the hwmon core may call this, for a device that `register::<T>` made.
    unsafe extern "C" fn read(
        hwmon: *mut bindings::device,
        _: bindings::hwmon_sensor_types,
        _attribute: u32,
        _channel: c_int,
        value: *mut c_long,
    ) -> c_int {
        // SAFETY: The driver data is a `T` that lives for as long as the attributes do.
        let thermometer = unsafe { &*(*hwmon).driver_data.cast::<T>() };
        from_result(|| {
            let millicelsius = thermometer.millicelsius()?;
            // SAFETY: The core passes a place for the result.
            unsafe { value.write(millicelsius as c_long) };
            Ok(0)
        })
    }
}
