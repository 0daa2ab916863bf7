// SPDX-License-Identifier: GPL-2.0

//! What an open file can keep of a device has no way to the bus but a handle.

use kernel::{device::Bound, prelude::*, sync::aref::ARef};
use spi::{Device, Handle};

pub fn keep(dev: &Device<Bound>) -> impl Sized + 'static + use<> {
    let kept: ARef<Device> = dev.into();
    let kept: &'static Device<Bound> = dev; //~ lifetime may not live long enough
    kept
}

pub fn read(_dev: &ARef<Device>, bus: &Handle) -> Result {
    _dev.write(&[0])?; //~ E0599
    bus.write(&[0])
}
