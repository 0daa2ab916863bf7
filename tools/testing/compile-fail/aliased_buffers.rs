// SPDX-License-Identifier: GPL-2.0

//! Neither kind of driver can hold both kinds of reference to one buffer.

use kernel::prelude::*;
use spi::{controller::Transfer, Handle, Operation::*};

pub fn protocol_driver(bus: &Handle, data: &mut [u8]) -> Result {
    bus.transaction(&mut [Write(data), Read(data)])?; //~ E0502
    bus.transaction(&mut [Exchange(data)])
}

pub fn controller_driver(transfer: &mut Transfer<'_>) -> Result {
    transfer.send(0, 1, |byte: [u8; 1]| _ = transfer.write_rx(0, &byte))?; //~ E0500
    transfer.write_rx(0, &[0])
}

pub fn reach_for_the_pointer(transfer: &Transfer<'_>) -> usize {
    let _ = transfer.raw().rx_buf; //~ E0624
    transfer.len()
}
