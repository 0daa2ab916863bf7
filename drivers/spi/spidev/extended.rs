// SPDX-License-Identifier: GPL-2.0

//! Reads an extended message from user space, and writes its results back.

use crate::{
    bus_lock::Route,
    describe::{self, Describe},
    limit::{self, Size, MAX_TRANSFERS},
    port::Port,
    uapi::{self, pointer},
};
use core::mem::offset_of;
use ext::chardev::{read_user, user_memory, write_user};
use kernel::{prelude::*, uaccess::UserSlice};
use spi::Message;

const TRANSFER_SIZE: usize = size_of::<uapi::Transfer>();

/// No version of the structure will be larger, and this bounds the search for unknown fields.
const MAX_TRANSFER_SIZE: usize = 1024;

/// A copy of a `struct spidev_message` and its transfers.
#[derive(Default)]
pub(crate) struct Listing {
    header: uapi::Message,
    transfers: KVVec<uapi::Transfer>,
}

impl Listing {
    /// Replaces the contents, in the same memory if that is enough.
    pub(crate) fn read(&mut self, address: UserPtr, allowed_flags: u32) -> Result {
        let header = &mut self.header;
        read_user(address, header.as_mut_bytes())?;
        let (count, stride) = (header.count as usize, header.transfer_size as usize);
        if count == 0
            || header.flags & !allowed_flags != 0
            || header.reserved != [0; 3]
            || !(TRANSFER_SIZE..=MAX_TRANSFER_SIZE).contains(&stride)
            || stride % size_of::<u64>() != 0
        {
            return Err(EINVAL);
        }
        if count > MAX_TRANSFERS {
            return Err(EMSGSIZE);
        }

        self.transfers
            .resize(count, uapi::Transfer::default(), user_memory())?;
        let mut array = UserSlice::new(pointer(header.transfers), count * stride).reader();
        if stride == TRANSFER_SIZE {
            return array.read_slice(self.transfers.as_mut_slice().as_mut_bytes());
        }
        for transfer in self.transfers.iter_mut() {
            array.read_slice(transfer.as_mut_bytes())?;
            for _ in (TRANSFER_SIZE..stride).step_by(size_of::<u64>()) {
                if array.read::<u64>()? != 0 {
                    return Err(E2BIG);
                }
            }
        }
        Ok(())
    }

    /// Fails with `error` if a transfer asks for timestamps that are not allowed.
    #[inline]
    pub(crate) fn check_timestamps(&self, is_allowed: bool, error: Error) -> Result {
        match is_allowed
            || self
                .transfers
                .iter()
                .all(|transfer| transfer.timestamp().is_none())
        {
            true => Ok(()),
            false => Err(error),
        }
    }

    /// Like [`read`](Self::read), from a copy in the kernel.
    pub(crate) fn copy_from(&mut self, other: &Self) -> Result {
        self.header = other.header;
        self.transfers.clear();
        Ok(self
            .transfers
            .extend_from_slice(&other.transfers, user_memory())?)
    }

    #[inline]
    pub(crate) fn transfers(&self) -> &[uapi::Transfer] {
        &self.transfers
    }

    /// Checks all that does not depend on the controller.
    pub(crate) fn check(&self, port: &Port, speed_hz: u32) -> Result<Size> {
        let (size, allowed) = Size::of_allowed(self.transfers());
        if allowed < self.transfers.len() {
            return Err(port.limit.refuse(port.bus.as_ref(), self.transfers()));
        }
        if !self.transfers.iter().all(Describe::is_valid) {
            return Err(EINVAL);
        }
        limit::check_delays(self.transfers(), speed_hz).map(|()| size)
    }

    /// A message with no memory to spare. `size` is what [`check`](Self::check) returned.
    pub(crate) fn build(&self, size: Size, speed_hz: u32) -> Result<Message> {
        let mut message = Message::new();
        message.reserve(self.transfers.len(), size.buffers())?;
        for transfer in self.transfers.iter() {
            message.push(transfer.to_transfer(speed_hz))?;
        }
        Ok(message)
    }

    /// Copies out the data that `message` received, and the timestamps and speeds that were asked for.
    pub(crate) fn deliver(&self, message: &Message) -> Result {
        describe::deliver(message, self.transfers())?;
        for (index, transfer) in self.transfers.iter().enumerate() {
            if let Some(address) = transfer.timestamp() {
                let window = message.timestamps(index);
                let times = window.map_or([0; 2], |window| [window.before_ns, window.after_ns]);
                write_user(address, times.as_bytes())?;
            }
        }
        if self.header.flags & uapi::MESSAGE_REPORT_SPEED != 0 {
            let mut field = pointer(self.header.transfers)
                .wrapping_byte_add(offset_of!(uapi::Transfer, effective_speed_hz));
            for index in 0..self.transfers.len() {
                let speed_hz = message.effective_speed_hz(index).unwrap_or(0);
                write_user(field, speed_hz.as_bytes())?;
                field = field.wrapping_byte_add(self.header.transfer_size as usize);
            }
        }
        Ok(())
    }
}

/// `SPIDEV_IOC_MESSAGE`.
pub(crate) fn run(route: &Route<'_>, argument: UserPtr) -> Result<usize> {
    let workspace = &mut *route.workspace()?;
    let (listing, exchange) = (&mut workspace.listing, &mut workspace.extended);
    listing.read(argument, uapi::MESSAGE_REPORT_SPEED)?;
    listing.check_timestamps(route.port.allows_timestamps, EOPNOTSUPP)?;
    let total = exchange.run(route, listing.transfers(), read_user)?;
    listing.deliver(exchange.message())?;
    Ok(total)
}
