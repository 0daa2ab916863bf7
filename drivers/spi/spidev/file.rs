// SPDX-License-Identifier: GPL-2.0

//! The system calls on an open node.

use crate::{
    abi::{Command, Descriptor},
    port::{Port, Workspace},
    settings,
};
use ext::chardev::{self, File};
use kernel::{
    prelude::*,
    sync::Arc,
    uaccess::{UserSlice, UserSliceReader, UserSliceWriter},
};

pub(crate) struct OpenFile(Arc<Port>);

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
        port.file_opened();
        Ok(Self(port))
    }

    fn read(&self, _: &File, buffer: UserSliceWriter) -> Result<usize> {
        let port = &*self.0;
        let len = port.limit.check(port.bus.as_ref(), buffer.len())?;
        port.check_bound()?;
        let exchange = &mut port.workspace()?.exchange;
        exchange.run(port, &[Descriptor::half_duplex(len, false)], |_, _| Ok(()))?;

        let message = exchange.message();
        let received = message.rx(0)?;
        copy_what_fits(
            buffer,
            received.get(..message.actual_length()).unwrap_or(received),
        )
    }

    fn write(&self, _: &File, mut data: UserSliceReader) -> Result<usize> {
        let port = &*self.0;
        let len = port.limit.check(port.bus.as_ref(), data.len())?;
        port.check_bound()?;
        let exchange = &mut port.workspace()?.exchange;
        let fill = |_, buffer: &mut [u8]| data.read_slice(buffer);
        exchange.run(port, &[Descriptor::half_duplex(len, true)], fill)?;
        Ok(exchange.message().actual_length())
    }

    fn ioctl(&self, _: &File, command: u32, argument: usize) -> Result<isize> {
        self.control(command, UserPtr::from_addr(argument), Caller::Native)
    }

    fn compat_ioctl(&self, _: &File, command: u32, argument: usize) -> Result<isize> {
        self.control(command, UserPtr::from_addr(argument), Caller::Compat)
    }
}

impl OpenFile {
    fn control(&self, command: u32, argument: UserPtr, caller: Caller) -> Result<isize> {
        let port = &*self.0;
        if !Command::is_ours(command) {
            return Err(ENOTTY);
        }
        port.check_bound()?;
        match Command::decode(command)? {
            Command::Message(0) => Ok(0),
            Command::Message(count) => Ok(message(port, count, argument, caller)?.try_into()?),
            Command::Get(setting) => settings::get(port, setting, argument).map(|()| 0),
            Command::Set(setting) => settings::set(port, setting, argument).map(|()| 0),
        }
    }
}

// Not `release`, which would miss a file whose opening fails after `open` has returned.
impl Drop for OpenFile {
    fn drop(&mut self) {
        self.0.file_closed();
    }
}

/// `SPI_IOC_MESSAGE(count)`.
#[inline]
fn message(port: &Port, count: usize, argument: UserPtr, caller: Caller) -> Result<usize> {
    let Workspace {
        descriptors,
        exchange,
    } = &mut *port.workspace()?;

    if descriptors.len() < count {
        descriptors.resize(count, Descriptor::default(), GFP_KERNEL)?;
    }
    let descriptors = descriptors.get_mut(..count).ok_or(EINVAL)?;
    read_user(argument, descriptors.as_mut_bytes())?;
    if caller == Caller::Compat {
        descriptors
            .iter_mut()
            .for_each(Descriptor::truncate_addresses);
    }

    let total = exchange.run(port, descriptors, read_user)?;

    for (index, descriptor) in descriptors.iter().enumerate() {
        if let Some(address) = descriptor.rx() {
            let received = exchange.message().rx(index)?;
            UserSlice::new(address, received.len())
                .writer()
                .write_slice(received)?;
        }
    }
    Ok(total)
}

#[inline]
fn read_user(address: UserPtr, buffer: &mut [u8]) -> Result {
    UserSlice::new(address, buffer.len())
        .reader()
        .read_slice(buffer)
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
