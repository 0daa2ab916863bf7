// SPDX-License-Identifier: GPL-2.0

//! Progress is consumed by the step that ends a transfer, and every step must say how it ended.

use kernel::prelude::*;
use spi::{
    controller::{Status, Transfer},
    fifo::{self, Cursor, Fifo},
};

pub fn twice(
    fifo: &impl Fifo,
    transfer: &mut Transfer<'_>,
    cursor: Cursor,
) -> Result<Status<Cursor>> {
    fifo::cancel(fifo, cursor); //~
    fifo::resume(fifo, transfer, cursor) //= E0382
}

pub fn never(ready: bool) -> Result<Status<()>> {
    if !ready {
        return Ok(()); //~ E0308
    }
    Ok(Status::Finished)
}
