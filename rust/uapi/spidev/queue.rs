// SPDX-License-Identifier: GPL-2.0

//! Messages that run while the program does something else.

use crate::{raw, Direction, Options, Spidev, Transfer};
use io_uring::{opcode::UringCmd16, squeue, types::Fd, IoUring};
use std::{
    collections::VecDeque,
    io,
    marker::PhantomData,
    mem,
    os::fd::{AsFd, AsRawFd, BorrowedFd},
    sync::atomic::{AtomicU32, Ordering::Relaxed},
};

/// The `user_data` of cancellations. No ticket gets this far.
const CANCELLATION: u64 = u64::MAX;

/// A message that owns its buffers, so that a [`Queue`] can keep them while it runs.
#[derive(Debug, Default)]
pub struct Message {
    /// Each points into its buffer, which never changes size.
    transfers: Vec<raw::Transfer>,
    buffers: Vec<Vec<u8>>,
}

impl Message {
    /// A message with no transfer yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Appends a transfer that sends `buffer`, replaces it with what arrives, or both.
    #[must_use]
    pub fn then(mut self, direction: Direction, mut buffer: Vec<u8>, options: Options) -> Self {
        let transfer = Transfer::in_place(direction, &mut buffer).with(options);
        self.transfers.push(transfer.0);
        self.buffers.push(buffer);
        self
    }

    /// The buffer of transfer `index`. Panics if there is none.
    pub fn buffer(&self, index: usize) -> &[u8] {
        &self.buffers[index]
    }

    /// The buffer of transfer `index`, to fill for the next run. Panics if there is none.
    pub fn buffer_mut(&mut self, index: usize) -> &mut [u8] {
        &mut self.buffers[index]
    }

    /// Takes the addresses afresh, as borrowing a buffer has ended the right to the old ones.
    fn describe(&mut self) -> raw::Message {
        for (transfer, buffer) in self.transfers.iter_mut().zip(&mut self.buffers) {
            for field in [&mut transfer.tx_buf, &mut transfer.rx_buf] {
                if *field != 0 {
                    *field = raw::address(buffer.as_mut_ptr());
                }
            }
        }
        raw::Message::new(self.transfers.as_ptr(), self.transfers.len(), 0)
    }
}

/// Names one submission to a [`Queue`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ticket(u64);

/// A message that has ended.
#[derive(Debug)]
pub struct Completion {
    /// What [`Queue::push`] returned.
    pub ticket: Ticket,
    /// The sum of its lengths, or why it failed. A cancelled message has `ECANCELED`.
    pub result: io::Result<usize>,
    /// The message, which can be pushed again.
    pub message: Message,
}

struct Entry {
    ticket: Ticket,
    message: Message,
    /// One element. Unlike a box, a vector may move while the kernel has its address.
    header: Vec<raw::Message>,
}

impl Entry {
    fn into_completion(self, result: i32) -> Completion {
        Completion {
            ticket: self.ticket,
            result: usize::try_from(result).map_err(|_| io::Error::from_raw_os_error(-result)),
            message: self.message,
        }
    }
}

/// An io_uring that runs messages on one device, in order. Dropping it cancels them.
///
/// It stays on its thread, as the kernel delivers data only while the submitting thread lives.
/// Its file descriptor can be polled, and is readable once a submitted message or the
/// cancellation of one has ended.
///
/// # Invariants
///
/// Every message that the ring has been given stays in `in_flight` until its CQE has been seen.
pub struct Queue<'a> {
    device: &'a Spidev,
    ring: IoUring,
    /// Not in the ring yet, so that taking one back is sure to keep it off the bus.
    unsent: VecDeque<Entry>,
    taken_back: VecDeque<Entry>,
    in_flight: VecDeque<Entry>,
    next_ticket: u64,
    _thread: PhantomData<*const ()>,
}

impl<'a> Queue<'a> {
    /// Sets up a ring for as many messages as the driver allows a file.
    pub fn new(device: &'a Spidev) -> io::Result<Self> {
        Ok(Self {
            device,
            ring: IoUring::new(device.info().max_queued)?,
            unsent: VecDeque::new(),
            taken_back: VecDeque::new(),
            in_flight: VecDeque::new(),
            // The tags of a file's queues must differ, or one would cancel another's messages.
            next_ticket: next_range(),
            _thread: PhantomData,
        })
    }

    /// The messages that [`wait`](Self::wait) has yet to return.
    pub fn pending(&self) -> usize {
        self.unsent.len() + self.taken_back.len() + self.in_flight.len()
    }

    /// Adds a message. The driver gets it at the next [`submit`](Self::submit) or
    /// [`wait`](Self::wait), and any fault of it is reported in its completion.
    pub fn push(&mut self, mut message: Message) -> Ticket {
        let ticket = Ticket(self.next_ticket);
        self.next_ticket += 1;
        self.unsent.push_back(Entry {
            ticket,
            header: vec![message.describe()],
            message,
        });
        ticket
    }

    /// Hands the pushed messages to the driver, without waiting for them.
    pub fn submit(&mut self) -> io::Result<()> {
        self.in_flight.reserve(self.unsent.len());
        while let Some(next) = self.unsent.front() {
            let payload = [raw::address(next.header.as_ptr()), next.ticket.0];
            let entry = self.entry(raw::URING_MESSAGE, payload);
            // SAFETY: The entry leads to the vectors of `next`. That moves into `in_flight` before
            // the next submission, and by the invariant stays there untouched.
            unsafe { self.enter(&entry.user_data(payload[1])) }?;
            self.in_flight.extend(self.unsent.pop_front());
        }
        self.ring.submit().map(drop)
    }

    /// Asks that a message not run. Its completion says whether that came in time, which it always
    /// does for one that has not been submitted.
    pub fn cancel(&mut self, ticket: Ticket) -> io::Result<()> {
        if let Some(index) = self.unsent.iter().position(|it| it.ticket == ticket) {
            self.taken_back.extend(self.unsent.remove(index));
            return Ok(());
        }
        let entry = self.entry(raw::URING_CANCEL, [ticket.0, 0]);
        // SAFETY: This entry holds no address.
        unsafe { self.enter(&entry.user_data(CANCELLATION)) }?;
        self.ring.submit().map(drop)
    }

    /// Submits, and sleeps until a message has ended. `None` if there is none to wait for.
    ///
    /// A signal can end the wait with [`io::ErrorKind::Interrupted`]; nothing is lost.
    pub fn wait(&mut self) -> io::Result<Option<Completion>> {
        if let Some(ended) = self.taken_back.pop_front() {
            return Ok(Some(ended.into_completion(-libc::ECANCELED)));
        }
        if !self.unsent.is_empty() {
            self.submit()?;
        }
        while !self.in_flight.is_empty() {
            let Some(entry) = self.ring.completion().next() else {
                self.ring.submit_and_wait(1)?;
                continue;
            };
            let ticket = Ticket(entry.user_data());
            let index = self.in_flight.iter().position(|it| it.ticket == ticket);
            if let Some(ended) = index.and_then(|index| self.in_flight.remove(index)) {
                return Ok(Some(ended.into_completion(entry.result())));
            }
        }
        Ok(None)
    }

    fn entry(&self, operation: u32, payload: [u64; 2]) -> squeue::Entry {
        let mut bytes = [0; 16];
        bytes[..8].copy_from_slice(&payload[0].to_ne_bytes());
        bytes[8..].copy_from_slice(&payload[1].to_ne_bytes());
        let node = Fd(self.device.as_fd().as_raw_fd());
        UringCmd16::new(node, operation).cmd(bytes).build()
    }

    /// Puts `entry` in the ring, unless this fails. It is not submitted yet.
    ///
    /// # Safety
    ///
    /// What the entry leads to must stay valid and unused until its CQE has been seen.
    unsafe fn enter(&mut self, entry: &squeue::Entry) -> io::Result<()> {
        if self.ring.submission().is_full() {
            self.ring.submit()?;
        }
        // SAFETY: By the caller's promise. The node outlives the ring, as `self` borrows it.
        unsafe { self.ring.submission().push(entry) }.map_err(io::Error::other)
    }

    fn drain(&mut self) -> io::Result<()> {
        self.unsent.clear();
        // Newest first, so that none starts because the one before it was stopped.
        for index in (0..self.in_flight.len()).rev() {
            self.cancel(self.in_flight[index].ticket)?;
        }
        loop {
            match self.wait() {
                Ok(None) => return Ok(()),
                Err(error) if error.kind() != io::ErrorKind::Interrupted => return Err(error),
                _ => {}
            }
        }
    }
}

impl AsFd for Queue<'_> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        // SAFETY: The ring keeps its descriptor open for as long as it is borrowed.
        unsafe { BorrowedFd::borrow_raw(self.ring.as_raw_fd()) }
    }
}

impl Drop for Queue<'_> {
    fn drop(&mut self) {
        if self.drain().is_err() {
            // The kernel may still write to the buffers.
            mem::forget(mem::take(&mut self.in_flight));
        }
    }
}

/// The first of 2^40 tickets that no other queue of this process is using.
fn next_range() -> u64 {
    static QUEUES: AtomicU32 = AtomicU32::new(0);
    u64::from(QUEUES.fetch_add(1, Relaxed) % (1 << 23)) << 40
}
