// SPDX-License-Identifier: GPL-2.0

//! The only memory that reaches a controller is that of a message.

use kernel::prelude::*;
use spi::{Handle, Message, Transfer};

pub fn driver(bus: &Handle) -> Result {
    let mut on_stack = [0u8; 4];
    let mut message = Message::new();
    message.push(Transfer::read(&mut on_stack))?; //~ E0308
    message.push_write(&on_stack)?;
    bus.sync(&mut on_stack)?; //~ E0308
    bus.read(&mut on_stack)?;
    bus.sync(&mut message)
}
