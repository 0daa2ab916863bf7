// SPDX-License-Identifier: GPL-2.0

//! The system calls on an open node.

use crate::{
    abi::{Command, Descriptor, SINGLE_TRANSFER},
    bus_lock::{BusLock, Route},
    extended, limit,
    port::{Port, Workspace},
    prepared, settings, uapi,
    uring::Channel,
};
use ext::{
    chardev::{self, read_user, uring, user_memory, write_user, File, InterruptibleMutex},
    new_interruptible_mutex,
};
use kernel::{
    prelude::*,
    sync::Arc,
    uaccess::{UserSliceReader, UserSliceWriter},
};

pub(crate) struct OpenFile {
    port: Arc<Port>,
    /// Held while a batch runs.
    prepared: Pin<KBox<InterruptibleMutex<prepared::Table>>>,
    channel: Arc<Channel>,
    bus_lock: BusLock,
}

#[derive(Clone, Copy, PartialEq)]
enum Caller {
    Native,
    /// A 32-bit program on a 64-bit kernel.
    Compat,
}

#[vtable]
impl chardev::Operations for OpenFile {
    type Device = Port;

    fn open(port: Arc<Port>, _: &File) -> impl PinInit<Self, Error> {
        let channel = Channel::new(&port)?;
        let prepared = new_interruptible_mutex!(prepared::Table::default());
        let prepared = KBox::pin_init(prepared, GFP_KERNEL_ACCOUNT)?;
        let bus_lock = BusLock::new()?;
        port.file_opened();
        Ok(Self {
            port,
            prepared,
            channel,
            bus_lock,
        })
    }

    fn read(&self, _: &File, buffer: UserSliceWriter) -> Result<usize> {
        let port = &*self.port;
        let len = port.limit.check(port.bus.as_ref(), buffer.len())?;
        port.check_bound()?;
        let route = self.route();
        let exchange = &mut route.workspace()?.exchange;
        exchange.run(
            &route,
            &[Descriptor::half_duplex(len, false)],
            |_, _| Ok(()),
        )?;

        let message = exchange.message();
        let received = message.rx(0)?;
        copy_what_fits(
            buffer,
            received.get(..message.actual_length()).unwrap_or(received),
        )
    }

    fn write(&self, _: &File, mut data: UserSliceReader) -> Result<usize> {
        let port = &*self.port;
        let len = port.limit.check(port.bus.as_ref(), data.len())?;
        port.check_bound()?;
        let route = self.route();
        let exchange = &mut route.workspace()?.exchange;
        let fill = |_, buffer: &mut [u8]| data.read_slice(buffer);
        exchange.run(&route, &[Descriptor::half_duplex(len, true)], fill)?;
        Ok(exchange.message().actual_length())
    }

    #[inline]
    fn ioctl(&self, _: &File, command: u32, argument: usize) -> Result<isize> {
        let argument = UserPtr::from_addr(argument);
        match command {
            // The length of a message fits an `int`.
            SINGLE_TRANSFER if !self.bus_lock.is_in_use() => {
                Ok(single_transfer(&self.port, argument)? as isize)
            }
            _ => self.control(command, argument, Caller::Native),
        }
    }

    fn compat_ioctl(&self, _: &File, command: u32, argument: usize) -> Result<isize> {
        self.control(command, UserPtr::from_addr(argument), Caller::Compat)
    }

    fn uring_cmd(&self, command: uring::Command<'_>) -> Result<u32> {
        if command.operation() == uapi::URING_MESSAGE {
            self.bus_lock.refuse_if_in_use()?;
        }
        Channel::issue(&self.channel, &self.port, command)
    }

    fn uring_cancel(&self, id: uring::Id) {
        self.channel.abandon(id);
    }
}

impl OpenFile {
    #[inline]
    fn route(&self) -> Route<'_> {
        self.bus_lock.route(&self.port)
    }

    fn allow_change(&self) -> Result {
        self.bus_lock.refuse_if_in_use()?;
        self.port.rings.refuse_if_busy()
    }

    #[inline(never)]
    fn control(&self, command: u32, argument: UserPtr, caller: Caller) -> Result<isize> {
        let port = &*self.port;
        if !Command::is_ours(command) {
            return Ok(self.extension(command, argument)?.try_into()?);
        }
        port.check_bound()?;
        match Command::decode(command)? {
            Command::Message(0) => Ok(0),
            Command::Message(count) => {
                Ok(message(&self.route(), count, argument, caller)?.try_into()?)
            }
            Command::Get(setting) => {
                settings::get(port, &self.bus_lock, setting, argument).map(|()| 0)
            }
            Command::Set(setting) => {
                self.allow_change()?;
                settings::set(port, setting, argument).map(|()| 0)
            }
        }
    }

    /// The ioctls of `spidev_ext.h`. Kept out of line, so that the classic ones pay nothing.
    #[inline(never)]
    fn extension(&self, command: u32, argument: UserPtr) -> Result<usize> {
        let port = &*self.port;
        let bound = port.check_bound();
        let prepared = || port.wait_for(&self.prepared);
        match command {
            uapi::MESSAGE => return bound.and_then(|()| extended::run(&self.route(), argument)),
            uapi::PREPARE => {
                return bound.and_then(|()| prepared()?.prepare(&self.route(), argument))
            }
            uapi::UNPREPARE => prepared()?.unprepare(argument.as_const_ptr() as usize),
            uapi::BATCH => prepared()?.batch(&self.route(), argument),
            uapi::GET_INFO => write_user(argument, limit::info().as_bytes()),
            uapi::GET_CS_TIMING => {
                bound.and_then(|()| settings::get_cs_timing(port, &self.bus_lock, argument))
            }
            uapi::SET_CS_TIMING => (bound.and(self.allow_change()))
                .and_then(|()| settings::set_cs_timing(port, argument)),
            uapi::LOCK_BUS => bound.and_then(|()| {
                self.channel.await_started()?;
                self.bus_lock.lock(port, argument)
            }),
            uapi::UNLOCK_BUS => self.bus_lock.unlock(),
            _ => Err(ENOTTY),
        }
        .map(|()| 0)
    }
}

// Not `release`, which would miss a file whose opening fails after `open` has returned.
impl Drop for OpenFile {
    fn drop(&mut self) {
        let _ = self.bus_lock.unlock();
        self.channel.close(&self.port);
        self.port.file_closed();
    }
}

/// `SPI_IOC_MESSAGE(1)`.
#[inline]
fn single_transfer(port: &Port, argument: UserPtr) -> Result<usize> {
    port.check_bound()?;
    let mut descriptor = Descriptor::default();
    read_user(argument, descriptor.as_mut_bytes())?;
    port.workspace()?
        .exchange
        .run_one_for_user(port, &descriptor)
}

/// `SPI_IOC_MESSAGE(count)`.
#[inline]
fn message(route: &Route<'_>, count: usize, argument: UserPtr, caller: Caller) -> Result<usize> {
    let Workspace {
        descriptors,
        exchange,
        ..
    } = &mut *route.workspace()?;

    if descriptors.len() < count {
        descriptors.resize(count, Descriptor::default(), user_memory())?;
    }
    let descriptors = descriptors.get_mut(..count).ok_or(EINVAL)?;
    read_user(argument, descriptors.as_mut_bytes())?;
    if caller == Caller::Compat {
        descriptors
            .iter_mut()
            .for_each(Descriptor::truncate_addresses);
    }

    exchange.run_for_user(route, descriptors)
}

/// Copies `data` up to the first bad address, which is an error only at the very start.
fn copy_what_fits(mut buffer: UserSliceWriter, data: &[u8]) -> Result<usize> {
    // A failed copy does not say how far it got, so close in on the fault by halves.
    let (mut rest, mut step) = (data, data.len());
    while let Some((piece, after)) = rest.split_at_checked(step.min(rest.len())) {
        if piece.is_empty() {
            break;
        }
        match buffer.write_slice(piece) {
            Ok(()) => rest = after,
            Err(_) => step = piece.len() / 2,
        }
    }
    match data.len() - rest.len() {
        0 if !data.is_empty() => Err(EFAULT),
        copied => Ok(copied),
    }
}
