// SPDX-License-Identifier: GPL-2.0

//! The queue of events behind a file.

use crate::uapi::Event;
use kernel::{prelude::*, uaccess::UserSliceWriter};

/// A ring of bytes. Events go in whole, and come out as a stream.
pub(crate) struct Fifo {
    ring: KVVec<u8>,
    start: usize,
    len: usize,
}

impl Fifo {
    pub(crate) fn new(capacity: usize) -> Result<Self> {
        Ok(Self {
            ring: KVVec::zeroed(capacity, GFP_KERNEL)?,
            start: 0,
            len: 0,
        })
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub(crate) fn has_room_for(&self, payload_len: usize) -> bool {
        Event::SIZE + payload_len <= self.ring.len() - self.len
    }

    /// Appends an event and the parts of its payload, or returns false if there is no room.
    #[must_use]
    pub(crate) fn push(&mut self, event: &Event, payload: &[&[u8]]) -> bool {
        let payload_len = payload.iter().map(|part| part.len()).sum();
        if !self.has_room_for(payload_len) {
            return false;
        }
        self.append(&event.encode(payload_len));
        payload.iter().for_each(|part| self.append(part));
        true
    }

    fn append(&mut self, bytes: &[u8]) {
        let end = (self.start + self.len) % self.ring.len();
        let (first, wrapped) = bytes.split_at(bytes.len().min(self.ring.len() - end));
        for (start, part) in [(end, first), (0, wrapped)] {
            if let Some(room) = self.ring.get_mut(start..start + part.len()) {
                room.copy_from_slice(part);
            }
        }
        self.len += bytes.len();
    }

    /// Moves as many bytes as fit to user space, and returns their number. A fault loses none.
    pub(crate) fn pop(&mut self, buffer: &mut UserSliceWriter) -> Result<usize> {
        let count = self.len.min(buffer.len());
        let first = count.min(self.ring.len() - self.start);
        for part in [self.start..self.start + first, 0..count - first] {
            buffer.write_slice(self.ring.get(part).ok_or(ERANGE)?)?;
        }
        self.start = (self.start + count) % self.ring.len();
        self.len -= count;
        Ok(count)
    }
}
