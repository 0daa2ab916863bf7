// SPDX-License-Identifier: GPL-2.0

//! Regulators that a board may leave out, with load hints. `kernel::regulator` has neither.

use crate::{raw_device, supplier};
use core::ptr::NonNull;
use kernel::{
    device::Device,
    error::{from_err_ptr, to_result},
    prelude::*,
};

/// A regulator that this user turns off when it is dropped. The methods may sleep.
///
/// Drop it when its device is unbound: the regulator core frees what a provider's driver has
/// registered, whoever still uses it.
///
/// # Invariants
///
/// `regulator` came from `regulator_get_optional` and has not been put. `on` says whether we hold
/// one `regulator_enable` on it.
pub struct Supply {
    regulator: NonNull<bindings::regulator>,
    on: bool,
}

// SAFETY: The regulator core does its own locking, and any thread may put a regulator.
unsafe impl Send for Supply {}
// SAFETY: As above.
unsafe impl Sync for Supply {}

impl Supply {
    /// Gets the regulator in the property `<name>-supply` of `dev`, or else the one called `name`.
    ///
    /// `dev` is unbound before the device that holds the regulator's node in the device tree.
    pub fn optional(dev: &Device, name: &CStr) -> Result<Option<Self>> {
        let (raw_dev, name) = (raw_device(dev), name.as_char_ptr());
        // SAFETY: `dev` and `name` are valid, and the core copies the name.
        let regulator = match from_err_ptr(unsafe { bindings::supply_get(raw_dev, name) }) {
            Err(error) if error == ENODEV => None,
            other => NonNull::new(other?),
        };
        let Some(regulator) = regulator else {
            return Ok(None);
        };
        let this = Self {
            regulator,
            on: false,
        };
        // SAFETY: As above, and the look-up takes a reference to what it finds.
        let provider = unsafe { supplier::found(bindings::supply_get_provider(raw_dev, name)) };
        provider.map_or(Ok(()), |provider| supplier::link(dev, &provider))?;
        Ok(Some(this))
    }

    /// Asks for a voltage in this range. A regulator that does not know its voltage is trusted.
    pub fn set_voltage(&self, min_microvolts: i32, max_microvolts: i32) -> Result {
        let raw = self.regulator.as_ptr();
        // SAFETY: The regulator is valid by the invariant.
        if unsafe { bindings::regulator_get_voltage(raw) } <= 0 {
            return Ok(());
        }
        // SAFETY: As above.
        to_result(unsafe { bindings::regulator_set_voltage(raw, min_microvolts, max_microvolts) })
    }

    /// Tells the regulator how much current to expect.
    pub fn set_load(&self, microamps: i32) -> Result {
        // SAFETY: The regulator is valid by the invariant.
        to_result(unsafe { bindings::supply_set_load(self.regulator.as_ptr(), microamps) })
    }

    /// Turns the regulator on, unless this user has.
    pub fn turn_on(&mut self) -> Result {
        if !self.on {
            // SAFETY: The regulator is valid by the invariant.
            to_result(unsafe { bindings::regulator_enable(self.regulator.as_ptr()) })?;
            self.on = true;
        }
        Ok(())
    }
}

impl Drop for Supply {
    fn drop(&mut self) {
        if self.on {
            // SAFETY: The regulator is valid, and this undoes our one enable.
            unsafe { bindings::regulator_disable(self.regulator.as_ptr()) };
        }
        // SAFETY: By the invariant the regulator is ours to put.
        unsafe { bindings::regulator_put(self.regulator.as_ptr()) };
    }
}
