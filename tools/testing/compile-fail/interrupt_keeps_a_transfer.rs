// SPDX-License-Identifier: GPL-2.0

//! A transfer cannot be kept beyond the callback that it was lent to.

use spi::controller::{InFlight, Status, Transfer};

pub fn stash(in_flight: &InFlight<()>) -> bool {
    let mut kept: Option<&mut Transfer<'_>> = None;
    in_flight.advance(|_transfer, ()| {
        kept = Some(_transfer); //~ E0521
        Ok(Status::Finished)
    });
    kept.take().is_some()
}

pub fn swap(in_flight: &InFlight<()>, _other: &mut Transfer<'_>) {
    in_flight.advance(|_transfer, ()| {
        core::mem::swap(_transfer, _other); //~ E0521
        Ok(Status::Finished)
    });
}
