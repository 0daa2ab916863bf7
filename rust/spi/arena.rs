// SPDX-License-Identifier: GPL-2.0

//! Memory that a controller may map for DMA.

use core::{mem, ptr::NonNull};
use kernel::{
    alloc::{
        allocator::{KVmalloc, Kmalloc},
        Allocator, Flags,
    },
    page::PAGE_SIZE,
    prelude::*,
    time::{delay::fsleep, Delta},
};

/// The most that the page allocator promises to find in one piece, with pages of 4 KiB.
const CONTIGUOUS_BYTES: usize = 32 * 1024;
const CONTIGUOUS_LINES: usize = CONTIGUOUS_BYTES / LINE_BYTES;

const LINE_BYTES: usize = 128;
static_assert!(LINE_BYTES >= bindings::ARCH_DMA_MINALIGN);

const PAGE_LINES: usize = PAGE_SIZE / LINE_BYTES;
const KMALLOC_MAX_LINES: usize = bindings::KMALLOC_MAX_SIZE / LINE_BYTES;

/// The unit of allocation: no CPU that runs kernel Rust has longer cache lines.
#[repr(C, align(128))]
struct Line([u8; LINE_BYTES]);

/// User space often decides the size, so its cgroup pays and a refusal is not worth a warning.
#[inline]
pub(crate) fn allocation_flags() -> Flags {
    ext::chardev::user_memory()
}

/// A failed `vmalloc` leaves the pages that it did get to a worker, which we cannot wait for by
/// name. Until that has run, the caller's next page fault would find no memory and be fatal.
#[cold]
fn await_vmalloc_cleanup() {
    fsleep(Delta::from_millis(5));
}

/// A buffer inside an [`Arena`], valid until that is cleared or dropped.
///
/// It shares no cache line with anything else, and either lies within a page or starts one.
#[derive(Clone, Copy)]
pub(crate) struct Region(NonNull<[u8]>);

impl Region {
    /// In place of a buffer that a transfer lacks. It is always valid.
    pub(crate) const NONE: Self = Self(NonNull::slice_from_raw_parts(NonNull::dangling(), 0));

    /// The address, for C. Unlike one taken from a slice, it stays usable when references to the
    /// buffer come and go.
    #[inline]
    pub(crate) fn address(self) -> *mut u8 {
        self.0.as_ptr().cast()
    }

    /// The bytes, which are initialised.
    #[inline]
    pub(crate) fn bytes(self) -> *mut [u8] {
        self.0.as_ptr()
    }

    pub(crate) fn is_virtual(self) -> bool {
        // SAFETY: This only compares the address.
        unsafe { bindings::is_vmalloc_addr(self.address().cast()) }
    }
}

/// Blocks that are filled one after the other. None ever grows, so no buffer moves.
///
/// A block starts a page or lies within one: `kmalloc` aligns a power of two to its size, and
/// `vmalloc` gives whole pages.
struct Pool<A: Allocator> {
    current: Vec<Line, A>,
    /// Those that are empty are left from before the last `clear`.
    others: KVVec<Vec<Line, A>>,
}

impl<A: Allocator> Pool<A> {
    const fn new() -> Self {
        Self {
            current: Vec::new(),
            others: KVVec::new(),
        }
    }

    /// Where the current block has room for a buffer.
    #[inline]
    fn place(&self, lines: usize) -> Option<usize> {
        let used = self.current.len();
        let fits_the_page = lines <= PAGE_LINES - used % PAGE_LINES;
        let start = if fits_the_page {
            used
        } else {
            used.next_multiple_of(PAGE_LINES)
        };
        (start.saturating_add(lines) <= self.current.capacity()).then_some(start)
    }

    /// Goes on to the smallest empty block that has `lines` lines, if there is one.
    fn reuse_block(&mut self, lines: usize) -> bool {
        let empty = self.others.iter_mut().filter(|block| block.is_empty());
        let fitting = empty.filter(|block| block.capacity() >= lines);
        let smallest = fitting.min_by_key(|block| block.capacity());
        smallest.is_some_and(|block| {
            mem::swap(block, &mut self.current);
            true
        })
    }

    /// Goes on to an empty block with room for `lines` lines. A new one has `new_lines`.
    #[inline(never)]
    fn next_block(&mut self, lines: usize, new_lines: usize) -> Result {
        if self.reuse_block(lines) {
            return Ok(());
        }
        // The empty ones are too small. If they stayed, messages of varying shape would pile up.
        self.others.retain(|block| !block.is_empty());
        if self.current.is_empty() {
            self.current = Vec::new();
        } else {
            self.others.reserve(1, allocation_flags())?;
        }
        let block = Vec::with_capacity(new_lines, allocation_flags())?;
        let filled = mem::replace(&mut self.current, block);
        if !filled.is_empty() {
            self.others.push_within_capacity(filled)?;
        }
        Ok(())
    }

    /// A zeroed buffer of `len` bytes from the current block.
    #[inline]
    fn take(&mut self, len: usize) -> Option<Region> {
        let (used, lines) = (self.current.len(), lines_for(len));
        let start = self.place(lines)?;
        let (block, added) = (self.current.as_mut_ptr(), start + lines - used);
        // SAFETY: `place` has seen capacity for `added` more lines, and zeros are a valid line.
        unsafe {
            block.add(used).write_bytes(0, added);
            self.current.inc_len(added);
        }
        let start = NonNull::new(block.wrapping_add(start).cast())?;
        Some(Region(NonNull::slice_from_raw_parts(start, len)))
    }

    #[inline]
    fn clear(&mut self) {
        self.current.clear();
        if !self.others.is_empty() {
            self.clear_others();
        }
    }

    /// Starts again with the smallest block, so that a command does not take that of its data.
    #[inline(never)]
    fn clear_others(&mut self) {
        for block in self.others.iter_mut() {
            block.clear();
            if block.capacity() < self.current.capacity() {
                mem::swap(block, &mut self.current);
            }
        }
    }

    #[inline]
    fn lines(&self) -> usize {
        self.current.capacity() + self.others.iter().map(Vec::capacity).sum::<usize>()
    }
}

/// An empty buffer gets a line too, since some controllers look at it all the same.
#[inline]
fn lines_for(len: usize) -> usize {
    len.div_ceil(LINE_BYTES).max(1)
}

/// The memory that holds all the buffers of a message.
pub(crate) struct Arena {
    linear: Pool<Kmalloc>,
    /// Only for buffers that `kmalloc` cannot give: several controllers take any for linear memory.
    large: Pool<KVmalloc>,
}

impl Arena {
    #[inline]
    pub(crate) const fn new() -> Self {
        Self {
            linear: Pool::new(),
            large: Pool::new(),
        }
    }

    /// Makes room in one block for `buffers` more buffers of `bytes` bytes in all, if they are small.
    #[inline]
    pub(crate) fn reserve(&mut self, buffers: usize, bytes: usize) -> Result {
        let lines = (bytes / LINE_BYTES).saturating_add(buffers);
        if lines > CONTIGUOUS_LINES || self.linear.place(lines).is_some() {
            return Ok(());
        }
        self.linear.next_block(lines, lines.next_power_of_two())
    }

    /// Adds a zeroed buffer.
    #[inline]
    pub(crate) fn allocate(&mut self, len: usize) -> Result<Region> {
        match self.linear.take(len) {
            Some(region) => Ok(region),
            None => self.allocate_in_next_block(len),
        }
    }

    #[inline(never)]
    fn allocate_in_next_block(&mut self, len: usize) -> Result<Region> {
        let lines = lines_for(len);
        if lines <= KMALLOC_MAX_LINES {
            let doubled = (2 * self.linear.current.len()).min(CONTIGUOUS_LINES);
            let new_lines = lines.max(doubled).next_power_of_two();
            match self.linear.next_block(lines, new_lines) {
                Ok(()) => return self.linear.take(len).ok_or(ENOMEM),
                Err(error) if lines <= CONTIGUOUS_LINES => return Err(error),
                Err(_) => {}
            }
        }
        if self.large.place(lines).is_none() {
            (self.large)
                .next_block(lines, lines.next_multiple_of(PAGE_LINES))
                .inspect_err(|_| await_vmalloc_cleanup())?;
        }
        self.large.take(len).ok_or(ENOMEM)
    }

    /// Forgets all buffers and keeps the memory.
    #[inline]
    pub(crate) fn clear(&mut self) {
        self.linear.clear();
        self.large.clear();
    }

    #[inline]
    pub(crate) fn capacity(&self) -> usize {
        (self.linear.lines() + self.large.lines()) * LINE_BYTES
    }
}
