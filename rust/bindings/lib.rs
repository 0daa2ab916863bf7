// SPDX-License-Identifier: GPL-2.0

//! The kernel's bindings, plus those that it lacks. Only `ext` and `spi` see this crate.

#![allow(
    clippy::all,
    clippy::as_underscore,
    clippy::cast_lossless,
    clippy::indexing_slicing,
    clippy::ptr_as_ptr,
    clippy::ref_as_ptr,
    clippy::undocumented_unsafe_blocks,
    improper_ctypes,
    missing_docs,
    non_camel_case_types,
    non_snake_case,
    non_upper_case_globals,
    unknown_lints,
    unnecessary_transmutes,
    unreachable_pub,
    unsafe_op_in_unsafe_fn
)]

pub use kernel::bindings::*;
use kernel::ffi;

// Only lockdep makes this a macro, which needs a helper.
#[cfg(not(CONFIG_DEBUG_LOCK_ALLOC))]
pub use kernel::bindings::mutex_lock_interruptible as mutex_lock_unless_signalled;

include!(env!("SPI_RS_BINDINGS"));
