// SPDX-License-Identifier: GPL-2.0

//! The headers of `rust/uapi/` for Rust programs, with a safe function for each ioctl.

pub mod icm20608;
pub mod sr1xx;
