// SPDX-License-Identifier: GPL-2.0

//! Memory that a controller may map for DMA.

use kernel::{alloc::Flags, prelude::*};

const LINE_BYTES: usize = 128;
static_assert!(LINE_BYTES >= bindings::ARCH_DMA_MINALIGN);

/// The unit of allocation: no CPU that runs kernel Rust has longer cache lines.
#[repr(C, align(128))]
struct Line([u8; LINE_BYTES]);

/// User space often decides the size, so its cgroup pays and a refusal is not worth a warning.
#[inline]
pub(crate) fn allocation_flags() -> Flags {
    GFP_KERNEL_ACCOUNT | __GFP_NOWARN
}

/// A buffer inside an [`Arena`]. It shares no cache line with anything else.
#[derive(Clone, Copy, Default)]
pub(crate) struct Region {
    offset: usize,
    len: usize,
}

/// One heap allocation that holds all the buffers of a message.
pub(crate) struct Arena(KVVec<Line>);

impl Arena {
    #[inline]
    pub(crate) const fn new() -> Self {
        Self(KVVec::new())
    }

    /// Makes room for `buffers` more buffers of `bytes` bytes in all.
    pub(crate) fn reserve(&mut self, buffers: usize, bytes: usize) -> Result {
        let lines = (bytes / LINE_BYTES).saturating_add(buffers);
        Ok(self.0.reserve(lines, allocation_flags())?)
    }

    /// Adds a zeroed buffer. The others keep their contents, but may move.
    pub(crate) fn allocate(&mut self, len: usize) -> Result<Region> {
        let (used, lines) = (self.0.len(), len.div_ceil(LINE_BYTES));
        self.0.reserve(lines, allocation_flags())?;
        // SAFETY: There is capacity for `lines` more lines, and zeros are a valid line.
        unsafe {
            self.0.as_mut_ptr().add(used).write_bytes(0, lines);
            self.0.inc_len(lines);
        }
        Ok(Region {
            offset: used * LINE_BYTES,
            len,
        })
    }

    /// Forgets all buffers and keeps the memory.
    #[inline]
    pub(crate) fn clear(&mut self) {
        self.0.clear();
    }

    #[inline]
    pub(crate) fn capacity(&self) -> usize {
        self.0.capacity() * LINE_BYTES
    }

    #[inline]
    fn holds(&self, region: Region) -> bool {
        // Only `allocate` makes regions, so neither sum nor product wraps.
        region.offset.wrapping_add(region.len) <= self.0.len().wrapping_mul(LINE_BYTES)
    }

    /// The address of a buffer, for C. Unlike one taken from a slice, it stays usable when other
    /// references to the buffer come and go.
    #[inline]
    pub(crate) fn address(&mut self, region: Region) -> *mut u8 {
        self.0.as_mut_ptr().cast::<u8>().wrapping_add(region.offset)
    }

    #[inline]
    pub(crate) fn get(&self, region: Region) -> Option<&[u8]> {
        let start = self.0.as_ptr().cast::<u8>().wrapping_add(region.offset);
        self.holds(region).then(|| {
            // SAFETY: The range lies in initialised lines, which have no padding.
            unsafe { core::slice::from_raw_parts(start, region.len) }
        })
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, region: Region) -> Option<&mut [u8]> {
        let start = self.address(region);
        self.holds(region).then(|| {
            // SAFETY: As in `get`, and `self` is borrowed exclusively.
            unsafe { core::slice::from_raw_parts_mut(start, region.len) }
        })
    }
}
