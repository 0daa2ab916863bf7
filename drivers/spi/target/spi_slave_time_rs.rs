// SPDX-License-Identifier: GPL-2.0

//! Target handler that tells the host when its previous frame arrived.
//!
//! A frame is eight bytes: the seconds and the microseconds since boot, each a big-endian `u32`.
//! The reply has to be in the controller before the host asks, so it cannot be the present time.

#![forbid(unsafe_code)]

use kernel::prelude::*;
use spi::{
    target::{Handler, Listener},
    Transfer,
};

spi::spi_device_table!(SPI_TABLE, (), [(spi::DeviceId::new(Time::NAME), ())]);

struct Time;

impl Handler for Time {
    const NAME: &'static CStr = c"spi-slave-time";
    const ID_TABLE: spi::IdTable<()> = &SPI_TABLE;
    const FRAME: Transfer = Transfer::write(8);

    fn new(_: &spi::Device) -> Result<Self> {
        Ok(Self)
    }

    fn prepare(&mut self, reply: &mut [u8]) {
        let uptime = ext::system::uptime();
        let stamp = (uptime.as_secs() << 32) | u64::from(uptime.subsec_micros());
        reply.copy_from_slice(&stamp.to_be_bytes());
    }
}

spi::module_spi_driver! {
    type: Listener<Time>,
    name: "spi_slave_time_rs",
    description: "SPI target handler that reports the uptime",
    license: "GPL",
}
