// SPDX-License-Identifier: GPL-2.0

//! The queue of events behind a file.

use crate::uapi::Event;
use ext::chardev::user_memory;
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
            ring: KVVec::zeroed(capacity, user_memory())?,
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

    fn wrapped(&self, index: usize) -> usize {
        index % self.ring.len().max(1)
    }

    fn append(&mut self, bytes: &[u8]) {
        let end = self.wrapped(self.start + self.len);
        let (first, wrapped) = bytes.split_at(bytes.len().min(self.ring.len() - end));
        for (start, part) in [(end, first), (0, wrapped)] {
            if let Some(room) = self.ring.get_mut(start..start + part.len()) {
                room.copy_from_slice(part);
            }
        }
        self.len += bytes.len();
    }

    /// Drops `count` bytes, and copies what follows to `piece`. Returns how many that is.
    pub(crate) fn advance(&mut self, count: usize, piece: &mut [u8]) -> usize {
        let count = count.min(self.len);
        self.start = self.wrapped(self.start + count);
        self.len -= count;
        let wanted = self.len.min(piece.len());
        let first = wanted.min(self.ring.len() - self.start);
        for (to, from) in [(0..first, self.start), (first..wanted, 0)] {
            if let Some((from, to)) = self.ring.get(from..from + to.len()).zip(piece.get_mut(to)) {
                to.copy_from_slice(from);
            }
        }
        wanted
    }
}

/// Moves as many bytes as fit to user space, and returns their number. A fault loses none.
///
/// `advance` takes the lock and calls [`Fifo::advance`]. A page fault can last for ever, so the
/// host must not need a lock that is held during the copy. Readers must take turns.
pub(crate) fn deliver(
    buffer: &mut UserSliceWriter,
    mut advance: impl FnMut(usize, &mut [u8]) -> Result<usize>,
) -> Result<usize> {
    let mut piece = [0; 512];
    let (mut count, mut copied) = (0, 0);
    loop {
        let room = buffer.len().min(piece.len());
        let step = advance(count, piece.get_mut(..room).unwrap_or_default()).and_then(|count| {
            buffer.write_slice(piece.get(..count).ok_or(ERANGE)?)?;
            Ok(count)
        });
        count = match step {
            Ok(count @ 1..) => count,
            Err(error) if copied == 0 => return Err(error),
            _ => return Ok(copied),
        };
        copied += count;
    }
}
