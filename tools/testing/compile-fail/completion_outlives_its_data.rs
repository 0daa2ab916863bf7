// SPDX-License-Identifier: GPL-2.0

//! A completion cannot borrow what unbinding or returning would free.

use kernel::prelude::*;
use spi::{AsyncMessage, Completed, Handle, Message, Next};

pub fn driver(bus: &Handle, borrowed: &Next) -> Result<AsyncMessage> {
    let owned = *borrowed;
    let completion = move |_: &mut Completed<'_>, _: Result| owned;
    let completion = move |_: &mut Completed<'_>, _: Result| *borrowed; //~
    AsyncMessage::new(bus, Message::new(), completion) //= E0521
}
