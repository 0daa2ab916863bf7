// SPDX-License-Identifier: GPL-2.0

//! Simulated SPI buses: see `Documentation/simulator.rst`.
//!
//! A [`bus::Bus`] comes from [`configfs`] or from the [`device_tree`]. Its [`host`] controller
//! passes each transfer to the [`port`] of the chip select, which is a loopback, the wire to a
//! [`target`] controller, or the channel to a [`model`] in user space. It may have an
//! [`offload`], which bypasses the core.

#![forbid(unsafe_code)]

mod attributes;
mod bus;
mod capture;
mod configfs;
mod describe;
mod device_tree;
mod fault;
mod fifo;
mod host;
mod model;
mod offload;
mod port;
mod rendezvous;
mod target;
mod uapi;
mod wait;
mod wires;
mod words;

use kernel::{driver, platform, prelude::*};
use spi::controller::ChipRemoval;

#[cfg(CONFIG_SPI_OFFLOAD)]
type Triggers = driver::Registration<platform::Adapter<offload::trigger::TriggerDriver>>;

/// Without the core's part there is no driver for triggers.
#[cfg(not(CONFIG_SPI_OFFLOAD))]
struct Triggers;

#[cfg(not(CONFIG_SPI_OFFLOAD))]
impl Triggers {
    fn new(_: &CStr, _: &ThisModule) -> impl PinInit<Self, Error> {
        Ok(Self)
    }
}

#[pin_data]
struct Simulator {
    #[pin]
    _hosts: driver::Registration<platform::Adapter<device_tree::HostDriver>>,
    #[pin]
    _targets: driver::Registration<platform::Adapter<device_tree::TargetDriver>>,
    #[pin]
    _triggers: Triggers,
    _chip_removal: ChipRemoval,
    #[pin]
    _configfs: kernel::configfs::Subsystem<configfs::Root>,
}

impl kernel::InPlaceModule for Simulator {
    fn init(module: &'static ThisModule) -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            _: { device_tree::init()? },
            _chip_removal: ChipRemoval::new(c"linux,spi-sim")?,
            _triggers <- Triggers::new(c"spi-sim-trigger", module),
            _hosts <- driver::Registration::new(c"spi-sim", module),
            _targets <- driver::Registration::new(c"spi-sim-target", module),
            _configfs <- configfs::subsystem(),
        })
    }
}

module! {
    type: Simulator,
    name: "spi_sim_rs",
    description: "Simulated SPI buses",
    license: "GPL",
}
