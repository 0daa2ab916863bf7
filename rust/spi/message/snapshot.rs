// SPDX-License-Identifier: GPL-2.0

//! Undoes what a controller changes in the transfers of an optimised message.
//!
//! Several controllers in C shorten a transfer as they run it, or change its speed or word size.

use super::raw_transfers;
use crate::arena::allocation_flags;
use core::{mem::offset_of, ptr};
use kernel::prelude::*;

/// All of a transfer but its place in the list, which is the core's business.
const SAVED_BYTES: usize = offset_of!(bindings::spi_transfer, transfer_list);
static_assert!(
    size_of::<bindings::spi_transfer>() - SAVED_BYTES - size_of::<bindings::list_head>()
        < align_of::<bindings::spi_transfer>()
);

/// The transfers of a C message, and what each held when the core had optimised it.
pub(super) struct Snapshot(KVVec<(*mut bindings::spi_transfer, bindings::spi_transfer)>);

impl Snapshot {
    #[inline]
    pub(super) const fn new() -> Self {
        Self(KVVec::new())
    }

    /// # Safety
    ///
    /// `message` must be valid and the caller's alone.
    pub(super) unsafe fn take(&mut self, message: *mut bindings::spi_message) -> Result {
        self.clear();
        // SAFETY: Nobody else uses the message, so its list does not change.
        let transfers = || unsafe { raw_transfers(message) };
        self.0.reserve(transfers().count(), allocation_flags())?;
        for transfer in transfers() {
            // SAFETY: The transfer belongs to that message, and is plain data.
            let saved = unsafe { transfer.read() };
            self.0.push_within_capacity((transfer, saved))?;
        }
        Ok(())
    }

    /// # Safety
    ///
    /// The transfers that were saved must still be valid, and the caller's alone.
    #[inline]
    pub(super) unsafe fn restore(&self) {
        for (transfer, saved) in self.0.iter() {
            let saved = ptr::from_ref(saved).cast::<u8>();
            // SAFETY: The caller vouches for the transfer, and `saved` is a separate copy of it.
            unsafe { saved.copy_to_nonoverlapping(transfer.cast(), SAVED_BYTES) };
        }
    }

    #[inline]
    pub(super) fn clear(&mut self) {
        self.0.clear();
    }

    /// In bytes.
    #[inline]
    pub(super) fn capacity(&self) -> usize {
        self.0.capacity() * size_of::<(usize, bindings::spi_transfer)>()
    }
}
