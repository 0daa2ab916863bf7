// SPDX-License-Identifier: GPL-2.0

//! Whole-buffer copies to and from user space.
//!
//! They do what `UserSlice` does, but inline. Its calls cost as much as a short copy itself.

use kernel::prelude::*;

/// Fills `buffer` from `address`, or fails with `EFAULT`. May sleep.
#[inline]
pub fn read_user(address: UserPtr, buffer: &mut [u8]) -> Result {
    let (to, from) = (buffer.as_mut_ptr().cast(), address.as_const_ptr());
    // SAFETY: `buffer` may be written for its length, and any bytes will do. C checks `address`.
    match unsafe { bindings::copy_from_user(to, from, buffer.len()) } {
        0 => Ok(()),
        _ => Err(EFAULT),
    }
}

/// Copies `data` to `address`, or fails with `EFAULT`, perhaps part-way. May sleep.
#[inline]
pub fn write_user(address: UserPtr, data: &[u8]) -> Result {
    // SAFETY: `data` may be read for its length. C checks `address`.
    match unsafe { bindings::copy_to_user(address.as_mut_ptr(), data.as_ptr().cast(), data.len()) }
    {
        0 => Ok(()),
        _ => Err(EFAULT),
    }
}
