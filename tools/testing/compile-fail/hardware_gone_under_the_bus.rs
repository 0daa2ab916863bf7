// SPDX-License-Identifier: GPL-2.0

//! Safe code cannot hold, and so leak, the registration of a controller that borrows a device.

use kernel::{device::Device, irq, platform, prelude::*};
use spi::controller::{Config, Controller, Registration};

pub fn borrowed_registers<'bound>(parent: &Device, _borrows: impl Controller + 'bound) -> Result {
    Registration::new(parent, Config::host(), Ok(_borrows))?; //~ E0310
    dev_info!(parent, "done\n");
    Ok(())
}

pub fn borrowed_interrupt(
    dev: &platform::Device<kernel::device::Bound>,
    controller: impl Controller + 'static,
) -> Result {
    let config = Config::host();
    let config = config.irq(dev.irq_by_index(0)?, irq::Flags::SHARED); //~ E0521
    Registration::new(dev.as_ref(), config, Ok(controller)).map(core::mem::forget)
}
