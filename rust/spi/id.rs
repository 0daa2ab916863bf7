// SPDX-License-Identifier: GPL-2.0

//! Matching devices by their SPI name.

use kernel::{
    device_id::{RawDeviceId, RawDeviceIdIndex},
    prelude::*,
};

/// A table made by [`spi_device_table!`](crate::spi_device_table).
pub type IdTable<T> = &'static dyn kernel::device_id::IdTable<DeviceId, T>;

/// The name of an SPI device: its `compatible` less the vendor, or what was written to
/// `new_device`.
#[repr(transparent)]
#[derive(Clone, Copy)]
pub struct DeviceId(bindings::spi_device_id);

impl DeviceId {
    /// Makes an id. A name of more than 31 bytes fails the build.
    #[expect(
        clippy::indexing_slicing,
        reason = "tables are evaluated at build time"
    )]
    pub const fn new(name: &'static CStr) -> Self {
        let name = name.to_bytes_with_nul();
        let mut id = bindings::spi_device_id {
            name: [0; bindings::SPI_NAME_SIZE as usize],
            driver_data: 0,
        };
        let mut i = 0;
        while i < name.len() {
            id.name[i] = name[i];
            i += 1;
        }
        Self(id)
    }
}

// SAFETY: `DeviceId` is a transparent wrapper of `spi_device_id` with no invariant of its own.
unsafe impl RawDeviceId for DeviceId {
    type RawType = bindings::spi_device_id;
}

// SAFETY: `driver_data` is the pointer-sized field that C leaves to the driver.
unsafe impl RawDeviceIdIndex for DeviceId {
    const DRIVER_DATA_OFFSET: usize = core::mem::offset_of!(bindings::spi_device_id, driver_data);
}

/// Declares an SPI id table, and the `spi:` module aliases that go with it.
///
/// The core announces a device-tree chip by its SPI name, so a module is loaded automatically only
/// if each `compatible` has its entry here as well.
#[macro_export]
macro_rules! spi_device_table {
    ($($table:tt)*) => {
        ::kernel::module_device_table!("spi", $crate::DeviceId, $($table)*);
    };
}
