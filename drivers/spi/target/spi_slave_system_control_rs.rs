// SPDX-License-Identifier: GPL-2.0

//! Target handler that lets the host reboot, power off, halt or suspend this system.
//!
//! A frame is one big-endian `u16`. The action is immediate: user space gets no warning.

#![forbid(unsafe_code)]

use ext::{
    ratelimit::RateLimit,
    system::{self, Transition},
};
use kernel::{prelude::*, sync::aref::ARef};
use spi::{
    target::{Handler, Listener},
    Transfer,
};

spi::spi_device_table!(
    SPI_TABLE,
    (),
    [(spi::DeviceId::new(SystemControl::NAME), ())]
);

static COMPLAINTS: RateLimit = RateLimit::new();

struct SystemControl {
    device: ARef<spi::Device>,
}

impl Handler for SystemControl {
    const NAME: &'static CStr = c"spi-slave-system-control";
    const ID_TABLE: spi::IdTable<()> = &SPI_TABLE;
    const FRAME: Transfer = Transfer::read(2);

    fn new(device: &spi::Device) -> Result<Self> {
        Ok(Self {
            device: device.into(),
        })
    }

    fn receive(&mut self, frame: &[u8]) {
        let &[high, low] = frame else { return };
        let (transition, doing) = match u16::from_be_bytes([high, low]) {
            0x7c50 => (Transition::Reboot, "rebooting"),
            0x713f => (Transition::PowerOff, "powering off"),
            0x3876 => (Transition::Halt, "halting"),
            0x1b1b => (Transition::Suspend, "suspending"),
            unknown => {
                if COMPLAINTS.allows() {
                    dev_warn!(self.device, "unknown command {unknown:#06x}\n");
                }
                return;
            }
        };
        match system::request(transition) {
            Ok(()) => dev_info!(self.device, "{doing} at the host's command\n"),
            Err(error) if COMPLAINTS.allows() => dev_warn!(self.device, "not {doing}: {error:?}\n"),
            Err(_) => {}
        }
    }
}

spi::module_spi_driver! {
    type: Listener<SystemControl>,
    name: "spi_slave_system_control_rs",
    description: "SPI target handler that controls the system state",
    license: "GPL",
}
