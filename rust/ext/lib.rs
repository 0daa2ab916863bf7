// SPDX-License-Identifier: GPL-2.0

//! Abstractions that SPI drivers need and the `kernel` crate lacks.
//!
//! Nothing here is about SPI. Each module goes away when the kernel gains its equivalent.

#[cfg(CONFIG_ARM_AMBA)]
pub mod amba;
pub mod chardev;
#[cfg(CONFIG_COMMON_CLK)]
pub mod clk;
pub mod dma;
pub mod fair_lock;
pub mod freezer;
#[cfg(CONFIG_GPIOLIB)]
pub mod gpio;
#[cfg(all(CONFIG_GPIOLIB_IRQCHIP, CONFIG_IRQ_WORK))]
pub mod gpio_chip;
#[cfg(CONFIG_HWMON)]
pub mod hwmon;
#[cfg(CONFIG_I2C = "y")]
pub mod i2c;
#[cfg(CONFIG_HAS_IOMEM)]
pub mod io;
pub mod irq;
pub mod job;
#[doc(hidden)]
pub mod notifier;
pub mod once;
#[cfg(CONFIG_OF_OVERLAY)]
pub mod overlay;
pub mod param;
#[cfg(CONFIG_PARPORT)]
pub mod parport;
pub mod ratelimit;
pub mod release;
pub mod supplier;
pub mod supply;
#[cfg(CONFIG_SYSFS)]
pub mod sysfs;
pub mod system;
pub mod task;
pub mod wakeup;

use kernel::device::{Device, DeviceContext};

const __LOG_PREFIX: &[u8] = b"spi_rs\0";

/// The C pointer of a device, which the `kernel` crate keeps to itself.
#[inline]
pub fn raw_device<Ctx: DeviceContext>(dev: &Device<Ctx>) -> *mut bindings::device {
    // CAST: `Device` is a transparent wrapper of `Opaque<bindings::device>`.
    core::ptr::from_ref(dev).cast_mut().cast()
}
