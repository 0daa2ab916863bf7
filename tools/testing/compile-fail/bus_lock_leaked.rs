// SPDX-License-Identifier: GPL-2.0

//! The lock is only ever borrowed, so it can be neither kept nor forgotten.

use kernel::prelude::*;
use spi::Handle;

pub fn keep(handle: &Handle) -> Result {
    let mut kept: Option<&mut spi::Bus<'_>> = None;
    handle.with_bus_locked(|bus| {
        bus.write(&[0])?;
        kept = Some(bus); //~ E0521
        Ok(())
    })?;
    kept.take().map_or(Ok(()), |bus| bus.write(&[0]))
}

pub fn forget(handle: &Handle) -> Result {
    handle.with_bus_locked(|bus| {
        core::mem::forget(*bus); //~ E0507
        bus.write(&[0])
    })
}
