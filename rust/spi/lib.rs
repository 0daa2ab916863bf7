// SPDX-License-Identifier: GPL-2.0

//! SPI drivers in safe Rust.
//!
//! The kernel's SPI core stays in charge of the bus, so drivers written with this crate work with
//! every driver written in C.
//!
//! - A driver for a chip implements [`Driver`] and talks through a [`Handle`]: with slices for
//!   short exchanges, with a [`Message`] for full control, or with an [`AsyncMessage`].
//! - A handler that answers for a target controller implements [`target::Handler`].
//! - A driver for the hardware that clocks the bus implements [`controller::Controller`], usually
//!   on top of the [`fifo`] engine.
//! - Hardware that runs messages by itself is used, and offered, through [`offload`].
//!
//! C header: `include/linux/spi/spi.h`.

/// Says why a message is refused, without letting user space flood the log.
macro_rules! refuse {
    ($device:expr, $($reason:tt)*) => {
        if $crate::REFUSALS.allows() {
            dev_err!($device, $($reason)*);
        }
    };
}

pub mod bitbang;
#[cfg(CONFIG_SPI_SPIDEV = "y")]
pub mod builtin_spidev;
pub mod controller;
pub mod fifo;
pub mod offload;
pub mod target;

mod alias;
mod arena;
mod async_message;
mod binding;
mod bus;
mod device;
mod driver;
mod driver_override;
mod flight;
mod handle;
mod id;
mod lanes;
mod lease;
mod message;
mod mode;
mod module;
mod operation;
mod power;
mod timestamp;
mod transfer;

pub use alias::Alias;
pub use async_message::{AsyncMessage, Completed, Completion, Next};
pub use bus::Bus;
pub use device::Device;
pub use driver::{Adapter, Driver};
pub use handle::Handle;
pub use id::{DeviceId, IdTable};
pub use lanes::{LaneMode, Lanes};
pub use lease::Lease;
pub use message::Message;
pub use mode::{BusWidth, Delay, Mode, Settings};
pub use operation::Operation;
pub use timestamp::{Clock, Window};
pub use transfer::Transfer;

use module::LocalModule;

static REFUSALS: ext::ratelimit::RateLimit = ext::ratelimit::RateLimit::new();
