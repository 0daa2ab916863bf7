// SPDX-License-Identifier: GPL-2.0

//! SPI drivers in safe Rust.
