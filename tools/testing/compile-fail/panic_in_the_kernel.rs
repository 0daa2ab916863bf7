// SPDX-License-Identifier: GPL-2.0

//! With CLIPPY=1, whoever includes driver.mk hears of the usual ways to panic.

pub fn parse(reply: &[u8], index: usize) -> Option<u8> {
    let _ = reply[index]; //~ indexing may panic
    let _ = reply.first().unwrap(); //~ used `unwrap()`
    reply.get(index).copied()
}
