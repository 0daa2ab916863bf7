// SPDX-License-Identifier: GPL-2.0

//! Keeps a file's requests for reuse, and their number and memory within its limits.

use super::Request;
use crate::{
    describe::same_shape,
    extended::Listing,
    limit::{self, Size, MAX_QUEUED},
};
use kernel::prelude::*;

#[derive(Default)]
pub(super) struct Pool {
    /// Oldest first.
    idle: KVec<KBox<Request>>,
    /// Both count every request, idle or not.
    requests: usize,
    memory: usize,
    /// Saves an allocation for each submission.
    pub(super) spare_listing: Listing,
}

impl Pool {
    /// An idle request that fits `listing`.
    pub(super) fn take(&mut self, listing: &Listing, settings: u64) -> Option<KBox<Request>> {
        let index = self.idle.iter().rposition(|request| {
            request.settings == settings
                && same_shape(listing.transfers(), request.listing.transfers())
        })?;
        self.idle.remove(index).ok()
    }

    pub(super) fn put(&mut self, request: KBox<Request>) {
        let size = request.size;
        if self.idle.push(request, GFP_KERNEL_ACCOUNT).is_err() {
            self.refund(size);
        }
    }

    /// Accounts for a new request. Idle ones make way for it.
    pub(super) fn charge(&mut self, size: Size) -> Result {
        while self.requests >= MAX_QUEUED || self.memory + size.memory() > limit::max_memory() {
            let oldest = self.idle.remove(0).map_err(|_| ENOBUFS)?;
            self.refund(oldest.size);
        }
        self.requests += 1;
        self.memory += size.memory();
        Ok(())
    }

    pub(super) fn refund(&mut self, size: Size) {
        self.requests -= 1;
        self.memory -= size.memory();
    }
}
