// SPDX-License-Identifier: GPL-2.0

//! A queued message has no other owner, and no borrow of its buffers survives submitting it.

use kernel::prelude::*;
use spi::{AsyncMessage, Completion, Handle, Message};

pub fn touch(bus: &Handle, mut message: Message, completion: impl Completion) -> Result {
    message.tx_mut(0)?.fill(1);
    let queued = AsyncMessage::new(bus, message, completion)?;
    queued.submit()?;
    message.tx_mut(0)?.fill(2); //~ E0382
    Ok(())
}

pub fn keep_a_borrow(queued: &mut AsyncMessage) -> Result {
    let mut buffers = queued.buffers()?;
    queued.submit()?; //~ E0502
    buffers.tx_mut(0)?.fill(2);
    Ok(())
}

pub fn free_from_the_completion(message: &mut spi::Completed<'_>) -> usize {
    message.clear(); //~ E0596
    message.len()
}
