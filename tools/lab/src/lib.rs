// SPDX-License-Identifier: GPL-2.0

//! Builds kernels, modules and guests, and boots them in QEMU.
//!
//! [`Lab::prepare`] builds everything, and [`Lab::boot`] starts the machine that a [`Boot`]
//! describes as a [`Guest`]. All of it runs in the build root that `tools/lab/enter` makes.

mod apt;
mod arch;
mod board;
mod boot;
pub mod cache;
pub mod deb;
mod debian_kernel;
pub mod devicetree;
mod guest;
pub mod host;
mod initramfs;
mod kconfig;
mod kernel;
pub mod kernel_log;
mod lab;
mod leaks;
mod modules;
mod offer;
mod programs;
mod qemu;
mod qmp;
pub mod release;
pub mod third_party;
mod userland;

pub use arch::Arch;
pub use board::Board;
pub use boot::{Boot, Peripheral, Stack};
pub use debian_kernel::DebianKernel;
pub use guest::{End, Guest, Output, TIME_LIMIT, quote};
pub use kernel::{Flavour, Kernel};
pub use lab::{Lab, Purpose};
pub use modules::{Modules, modules_in};
pub use offer::Offer;
pub use qemu::FLASH_SIZE;

/// flashrom, aimed at the boards' flash chip. Several chips that it knows have this one's id.
pub const FLASHROM: &str = "flashrom -c W25Q64BV/W25Q64CV/W25Q64FV -p linux_spi:dev=/dev/spidev0.0";
