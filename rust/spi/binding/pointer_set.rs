// SPDX-License-Identifier: GPL-2.0

//! A hash set of pointers.
//!
//! User space decides how many messages a device has, and the cost of one must not depend on that.

use crate::arena::allocation_flags;
use core::{mem, ptr};
use kernel::prelude::*;

const MIN_SLOTS: usize = 16;

/// 2^32 divided by the golden ratio, which spreads addresses that are evenly spaced.
const MULTIPLIER: u32 = 0x9e37_79b9;

/// A pointer lies in the first free slot from its home on, and null marks a free one. The slots
/// number zero or a power of two, and at least half are free, so every search ends.
pub(super) struct PointerSet<T> {
    slots: KVVec<*mut T>,
    len: usize,
}

impl<T> PointerSet<T> {
    pub(super) const fn new() -> Self {
        Self {
            slots: KVVec::new(),
            len: 0,
        }
    }

    /// Makes room for one [`insert`](Self::insert).
    pub(super) fn reserve_one(&mut self) -> Result {
        if self.len < self.slots.len() / 2 {
            return Ok(());
        }
        let count = self.slots.len().saturating_mul(2).max(MIN_SLOTS);
        let slots = KVVec::from_elem(ptr::null_mut(), count, allocation_flags())?;
        let old = mem::replace(self, Self { slots, len: 0 });
        old.iter().for_each(|pointer| self.insert(pointer));
        Ok(())
    }

    /// `pointer` must be new and not null, and room must have been reserved.
    pub(super) fn insert(&mut self, pointer: *mut T) {
        self.set(self.search(pointer), pointer);
        self.len = self.len.saturating_add(1);
    }

    /// Returns whether `pointer` was there.
    pub(super) fn remove(&mut self, pointer: *mut T) -> bool {
        let mut index = self.search(pointer);
        if self.get(index).is_none() {
            return false;
        }
        self.set(index, ptr::null_mut());
        self.len = self.len.saturating_sub(1);
        // The gap would hide those behind it from a search, so they are placed again.
        loop {
            index = self.wrap(index.wrapping_add(1));
            let Some(next) = self.get(index) else { break };
            self.set(index, ptr::null_mut());
            self.set(self.search(next), next);
        }
        if self.len == 0 && self.slots.len() > MIN_SLOTS {
            *self = Self::new();
        }
        true
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = *mut T> + '_ {
        self.slots.iter().copied().filter(|it| !it.is_null())
    }

    /// The slot that holds `pointer`, or else the free one where it belongs.
    fn search(&self, pointer: *mut T) -> usize {
        let hash = u64::from((pointer as usize as u32).wrapping_mul(MULTIPLIER));
        let mut index = (hash.wrapping_mul(self.slots.len() as u64) >> u32::BITS) as usize;
        while self.get(index).is_some_and(|other| other != pointer) {
            index = self.wrap(index.wrapping_add(1));
        }
        index
    }

    fn wrap(&self, index: usize) -> usize {
        index & self.slots.len().wrapping_sub(1)
    }

    fn get(&self, index: usize) -> Option<*mut T> {
        self.slots.get(index).copied().filter(|it| !it.is_null())
    }

    fn set(&mut self, index: usize, pointer: *mut T) {
        if let Some(slot) = self.slots.get_mut(index) {
            *slot = pointer;
        }
    }
}
