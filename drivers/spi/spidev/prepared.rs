// SPDX-License-Identifier: GPL-2.0

//! Messages that are validated once and then run in batches.

use crate::{
    batches::Member,
    bus_lock::Route,
    extended::Listing,
    limit::{self, Size, MAX_BATCH, MAX_PREPARED},
    uapi::{self, pointer},
};
use core::mem::offset_of;
use ext::chardev::{read_user, user_memory, write_user};
use kernel::prelude::*;
use spi::Message;

struct Prepared {
    message: Message,
    size: Size,
}

impl Prepared {
    /// Moves `tx` and `rx` past this message's data.
    #[inline]
    fn run(
        &mut self,
        route: &Route<'_>,
        member: &Member<'_>,
        tx: &mut UserPtr,
        rx: &mut UserPtr,
    ) -> Result {
        let message = &mut self.message;
        for index in 0..message.len() {
            let buffer = message.tx_mut(index)?;
            if !buffer.is_empty() {
                read_user(*tx, buffer)?;
                *tx = tx.wrapping_byte_add(buffer.len());
            }
        }
        route.sync_in_batch(member, message)?;
        for index in 0..message.len() {
            let received = message.rx(index)?;
            if !received.is_empty() {
                write_user(*rx, received)?;
                *rx = rx.wrapping_byte_add(received.len());
            }
        }
        Ok(())
    }
}

/// The prepared messages of one file. An id is a position.
#[derive(Default)]
pub(crate) struct Table {
    messages: KVec<Option<KBox<Prepared>>>,
    memory: usize,
    /// The copy of a batch's ids.
    ids: KVVec<u32>,
}

impl Table {
    /// `SPIDEV_IOC_PREPARE`.
    pub(crate) fn prepare(&mut self, route: &Route<'_>, argument: UserPtr) -> Result<usize> {
        let mut listing = Listing::default();
        listing.read(argument, 0)?;
        // A batch has no place for the times.
        listing.check_timestamps(false, EINVAL)?;
        let speed_hz = route.port.settings.speed_hz();
        let size = listing.check(route.port, speed_hz)?;
        let memory = self.memory + size.memory();
        let free = self.messages.iter().position(Option::is_none);
        let id = free.unwrap_or(self.messages.len());
        if id >= MAX_PREPARED || memory > limit::max_memory() {
            return Err(ENOBUFS);
        }

        let mut message = listing.build(size, speed_hz)?;
        route.optimize(&mut message)?;
        let prepared = Some(KBox::new(Prepared { message, size }, GFP_KERNEL_ACCOUNT)?);
        match self.messages.get_mut(id) {
            Some(place) => *place = prepared,
            None => self.messages.push(prepared, GFP_KERNEL_ACCOUNT)?,
        }
        self.memory = memory;
        Ok(id)
    }

    /// `SPIDEV_IOC_UNPREPARE`.
    pub(crate) fn unprepare(&mut self, id: usize) -> Result {
        let prepared = self.messages.get_mut(id).and_then(Option::take);
        self.memory -= prepared.ok_or(ENOENT)?.size.memory();
        Ok(())
    }

    /// `SPIDEV_IOC_BATCH`.
    pub(crate) fn batch(&mut self, route: &Route<'_>, argument: UserPtr) -> Result {
        let mut batch = uapi::Batch::default();
        read_user(argument, batch.as_mut_bytes())?;
        batch.done = 0;
        let result = self
            .check(&batch)
            .and_then(|()| self.run(route, &mut batch));
        let done = argument.wrapping_byte_add(offset_of!(uapi::Batch, done));
        result.and(write_user(done, batch.done.as_bytes()))
    }

    /// Reads the ids, and refuses a faulty batch before any of it runs.
    fn check(&mut self, batch: &uapi::Batch) -> Result {
        if batch.count == 0 || batch.repeat == 0 || batch.reserved != [0; 5] {
            return Err(EINVAL);
        }
        if batch.count.saturating_mul(batch.repeat) as usize > MAX_BATCH {
            return Err(EMSGSIZE);
        }
        self.ids.resize(batch.count as usize, 0, user_memory())?;
        read_user(pointer(batch.ids), self.ids.as_mut_slice().as_mut_bytes())?;

        // At most 2^16 messages of 2^26 bytes each, so nothing overflows.
        let (mut sent, mut received) = (0, 0);
        for &id in self.ids.iter() {
            let prepared = self.messages.get(id as usize).and_then(Option::as_ref);
            let size = &prepared.ok_or(ENOENT)?.size;
            sent += size.sent;
            received += size.received;
        }
        let repeat = u64::from(batch.repeat);
        match (sent * repeat, received * repeat) == (batch.tx_len.into(), batch.rx_len.into()) {
            true => Ok(()),
            false => Err(EINVAL),
        }
    }

    fn run(&mut self, route: &Route<'_>, batch: &mut uapi::Batch) -> Result {
        // Only so that `Port::is_waiting_for_host` knows.
        let is_on_target = route.port.bus.device().is_on_target();
        let _waiting = is_on_target.then(|| route.workspace()).transpose()?;
        let member = route.port.batches.join();
        // `check` has seen that the data fits the two buffers.
        let (mut tx, mut rx) = (pointer(batch.tx_buf), pointer(batch.rx_buf));
        for _ in 0..batch.repeat {
            for &id in self.ids.iter() {
                let prepared = self.messages.get_mut(id as usize).and_then(Option::as_mut);
                prepared
                    .ok_or(ENOENT)?
                    .run(route, &member, &mut tx, &mut rx)?;
                batch.done += 1;
                if ext::task::is_killed() {
                    return Err(EINTR);
                }
                ext::task::cond_resched();
            }
        }
        Ok(())
    }
}
