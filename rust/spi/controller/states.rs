// SPDX-License-Identifier: GPL-2.0

//! The state that a controller driver keeps for each device.

use super::Controller;
use crate::Device;
use core::ptr::{self, NonNull};
use kernel::{prelude::*, sync::aref::ARef};

/// Owns the per-device states of one controller.
///
/// `controller_state` alone would not do: when a target's handler is replaced through sysfs, the
/// core drops the old device without calling `cleanup`.
///
/// # Invariants
///
/// The `controller_state` of a device on this controller is null, or else the device is listed and
/// it points at a `KBox<T::DeviceState>` that this list owns.
pub(super) struct States<T: Controller> {
    devices: KVec<ARef<Device>>,
    _states: core::marker::PhantomData<T::DeviceState>,
}

impl<T: Controller> States<T> {
    pub(super) fn new() -> Self {
        Self {
            devices: KVec::new(),
            _states: core::marker::PhantomData,
        }
    }

    /// # Safety
    ///
    /// `device` must be on the controller that owns this list. The same holds for the other
    /// methods.
    #[inline]
    pub(super) unsafe fn get(&mut self, device: &Device) -> Option<&mut T::DeviceState> {
        // SAFETY: By the invariant the pointer is null or to a state that `self` owns.
        unsafe {
            let state = (*device.as_raw()).controller_state;
            state.cast::<T::DeviceState>().as_mut()
        }
    }

    /// Runs the driver's `setup`, with a new state if the device has none.
    ///
    /// # Safety
    ///
    /// See [`get`](Self::get).
    pub(super) unsafe fn setup(&mut self, driver: &T, device: &Device) -> Result {
        // SAFETY: The caller vouches for the device.
        if let Some(state) = unsafe { self.get(device) } {
            return driver.setup(device, state);
        }
        if device.is_on_target() {
            // A target has one device at a time, so any other is gone.
            self.clear(driver);
        }
        let mut state = KBox::new(T::DeviceState::default(), GFP_KERNEL)?;
        self.devices.reserve(1, GFP_KERNEL)?;
        if let Err(error) = driver.setup(device, &mut state) {
            driver.cleanup(device, KBox::into_inner(state));
            return Err(error);
        }
        self.devices.push_within_capacity(device.into())?;
        // SAFETY: The field is this controller's to set, and the device is now listed.
        unsafe { (*device.as_raw()).controller_state = KBox::into_raw(state).cast() };
        Ok(())
    }

    pub(super) fn remove(&mut self, driver: &T, device: &Device) {
        let position = self.devices.iter().position(|d| ptr::eq(&**d, device));
        if let Some(listed) = position.and_then(|index| self.devices.remove(index).ok()) {
            Self::release(driver, listed);
        }
    }

    pub(super) fn clear(&mut self, driver: &T) {
        while let Some(listed) = self.devices.pop() {
            Self::release(driver, listed);
        }
    }

    /// `device` has just been taken off the list.
    fn release(driver: &T, device: ARef<Device>) {
        // SAFETY: The device is valid, and the field is this controller's.
        let state = unsafe {
            ptr::replace(
                &raw mut (*device.as_raw()).controller_state,
                ptr::null_mut(),
            )
        };
        if let Some(state) = NonNull::new(state.cast::<T::DeviceState>()) {
            // SAFETY: By the invariant this is a box of ours, and its only pointer is now cleared.
            let state = unsafe { KBox::from_raw(state.as_ptr()) };
            driver.cleanup(&device, KBox::into_inner(state));
        }
    }
}
