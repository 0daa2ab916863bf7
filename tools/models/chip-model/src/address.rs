// SPDX-License-Identifier: GPL-2.0

//! Where a chip sits.

use std::{fmt, path::PathBuf, str::FromStr};

/// A chip select of a simulated bus, written `B.C` or `spiB.C`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address {
    bus: u16,
    chip_select: u8,
}

impl Address {
    pub(crate) fn device_node(self) -> PathBuf {
        format!("/dev/spi-sim{self}").into()
    }

    pub(crate) fn control_socket(self) -> PathBuf {
        format!("/run/spi-sim/{self}").into()
    }
}

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let numbers = text.strip_prefix("spi").unwrap_or(text).split_once('.');
        let address = numbers.and_then(|(bus, chip_select)| {
            Some(Self {
                bus: bus.parse().ok()?,
                chip_select: chip_select.parse().ok()?,
            })
        });
        address.ok_or("expected a bus and a chip select, such as 0.2")
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.bus, self.chip_select)
    }
}
