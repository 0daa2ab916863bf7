// SPDX-License-Identifier: GPL-2.0

//! Leaks one small allocation, for the leak scan to find.

#![forbid(unsafe_code)]

use kernel::prelude::*;

struct Leak;

impl kernel::Module for Leak {
    fn init(_: &'static ThisModule) -> Result<Self> {
        KBox::leak(KBox::new([7u8; 99], GFP_KERNEL)?);
        Ok(Self)
    }
}

module! {
    type: Leak,
    name: "spi_rs_test_leak",
    description: "Leaks one allocation",
    license: "GPL",
}
