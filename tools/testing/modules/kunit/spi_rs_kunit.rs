// SPDX-License-Identifier: GPL-2.0

//! KUnit tests of the `spi` crate and of the controller drivers. Loading the module runs them.

#![allow(clippy::indexing_slicing, clippy::unwrap_used)]

#[path = "../../../../drivers/spi/bcm2835"]
#[expect(dead_code, reason = "nothing is mapped")]
mod bcm2835 {
    pub(crate) mod clock;
    pub(crate) mod controller;
    pub(crate) mod regs;
}

#[path = "../../../../drivers/spi/imx"]
#[expect(dead_code, reason = "nothing is mapped")]
mod imx {
    pub(crate) mod clock;
    pub(crate) mod controller;
    pub(crate) mod line;
    pub(crate) mod native_cs;
    pub(crate) mod regs;
}

mod arithmetic;
mod bcm2835_transfers;
mod bursts;
mod ecspi_transfers;
mod guarantees;
mod host_checks;
mod messages;
mod model;
mod rig;
mod scripted;

use kernel::prelude::*;

struct Tests;

impl kernel::Module for Tests {
    fn init(_: &'static ThisModule) -> Result<Self> {
        Ok(Self)
    }
}

module! {
    type: Tests,
    name: "spi_rs_kunit",
    description: "KUnit tests of spi-rs",
    license: "GPL",
}
