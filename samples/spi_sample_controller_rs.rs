// SPDX-License-Identifier: GPL-2.0

//! Sample controller driver: a bus whose output is wired to its input. It needs no hardware.

#![forbid(unsafe_code)]

use kernel::{device::Core, of, platform, prelude::*};
use spi::controller::{Config, Controller, PlatformDriver, Status, Transfer};

kernel::of_device_table!(
    OF_TABLE,
    (),
    [(of::DeviceId::new(c"test,spi-loopback"), ())]
);

struct Loopback;

#[vtable]
impl Controller for Loopback {
    type DeviceState = ();
    /// No transfer is ever left in progress.
    type Progress = core::convert::Infallible;

    fn transfer_one(
        &self,
        _: &spi::Device,
        (): &mut (),
        transfer: &mut Transfer<'_>,
    ) -> Result<Status<Self::Progress>> {
        for offset in 0..transfer.len() {
            let mut byte = [0];
            transfer.read_tx(offset, &mut byte)?;
            transfer.write_rx(offset, &byte)?;
        }
        Ok(Status::Finished)
    }
}

impl PlatformDriver for Loopback {
    type IdInfo = ();
    type Controller<'bound> = Self;

    const OF_ID_TABLE: Option<of::IdTable<()>> = Some(&OF_TABLE);

    fn probe<'bound>(
        _: &'bound platform::Device<Core<'_>>,
        _: Option<&'bound ()>,
    ) -> Result<(Config<'bound>, impl PinInit<Self, Error> + 'bound)> {
        Ok((Config::host().modes(spi::Mode::MODE_3), Ok(Self)))
    }
}

spi::module_platform_controller! {
    type: Loopback,
    name: "spi_sample_controller_rs",
    description: "Sample SPI controller driver",
    license: "GPL",
}
