// SPDX-License-Identifier: GPL-2.0

//! The devices that spidev takes without being told to.

use kernel::{acpi, c_str, device::Device, of, prelude::*};

/// The table that matched a device.
pub(crate) enum Origin {
    Name,
    DeviceTree,
    Acpi,
}

impl Origin {
    /// Judges how firmware described the device.
    pub(crate) fn check(&self, dev: &Device) -> Result {
        match self {
            Self::DeviceTree if is_compatible(dev, c"spidev") => {
                // A device tree describes hardware, and spidev is not a chip.
                dev_err!(dev, "spidev listed directly in DT is not supported\n");
                return Err(EINVAL);
            }
            Self::Acpi => dev_warn!(dev, "the SPT000x ids are for development, not products\n"),
            Self::DeviceTree | Self::Name => (),
        }
        Ok(())
    }
}

fn is_compatible(dev: &Device, with: &CStr) -> bool {
    dev.fwnode()
        .is_some_and(|node| node.property_match_string(c"compatible", with).is_ok())
}

/// Makes the device-tree and SPI tables from one list, since each chip must be in both.
macro_rules! chips {
    ($($vendor:literal, $name:literal;)*) => {
        kernel::of_device_table!(
            OF_IDS,
            Origin,
            [$((of::DeviceId::new(c_str!(concat!($vendor, ",", $name))), Origin::DeviceTree)),*]
        );
        spi::spi_device_table!(
            SPI_IDS,
            Origin,
            [$((spi::DeviceId::new(c_str!($name)), Origin::Name)),*]
        );
    };
}

chips! {
    "abb", "spi-sensor";
    "arduino", "unoq-mcu";
    "cisco", "spi-petra";
    "dh", "dhcom-board";
    "elgin", "jg10309-01";
    "gocontroll", "moduline-module-slot";
    "lineartechnology", "ltc2488";
    "lwn", "bk4";
    "lwn", "bk4-spi";
    "menlo", "m53cpld";
    "micron", "spi-authenta";
    "rohm", "bh2228fv";
    "rohm", "dh2228fv";
    "semtech", "sx1301";
    "silabs", "em3581";
    "silabs", "si3210";
}

kernel::acpi_device_table!(
    ACPI_IDS,
    Origin,
    [
        (acpi::DeviceId::new(c"SPT0001"), Origin::Acpi),
        (acpi::DeviceId::new(c"SPT0002"), Origin::Acpi),
        (acpi::DeviceId::new(c"SPT0003"), Origin::Acpi),
    ]
);

pub(crate) const SPI_TABLE: spi::IdTable<Origin> = &SPI_IDS;
pub(crate) const OF_TABLE: of::IdTable<Origin> = &OF_IDS;
pub(crate) const ACPI_TABLE: acpi::IdTable<Origin> = &ACPI_IDS;
