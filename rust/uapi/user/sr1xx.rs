// SPDX-License-Identifier: GPL-2.0

//! `/dev/srxxx`, as `sr1xx.h` defines it.

use rustix::ioctl::{ioctl, opcode, IntegerSetter, Opcode};
use std::{
    fs::{self, File},
    io::{self, Read, Write},
    os::{
        fd::{AsFd, BorrowedFd},
        unix::fs::{FileTypeExt, MetadataExt},
    },
    path::Path,
};

/// The most that one read or write carries.
pub const MAX_PACKET: usize = 4200;

const MAGIC: u8 = 0xea;
const SET_PWR: Opcode = opcode::write::<u32>(MAGIC, 0x01);
const SET_FWD: Opcode = opcode::write::<u32>(MAGIC, 0x02);

/// The arguments of `SR1XX_SET_PWR`.
#[derive(Clone, Copy, Debug)]
pub enum Power {
    Off,
    On,
    AbortRead,
    Suspend,
    Resume,
}

/// The arguments of `SR1XX_SET_FWD`.
#[derive(Clone, Copy, Debug)]
pub enum Framing {
    Uci,
    Hbci,
}

/// An open node.
///
/// # Invariants
///
/// The file is a node of an SR1xx driver, so the ioctl numbers mean what the header says.
pub struct Radio(File);

impl Radio {
    /// Opens `path`, which must be a node of this driver.
    pub fn open(path: &Path) -> io::Result<Self> {
        // Opening some other device can have effects, so look first as well.
        check_node(&fs::metadata(path)?)?;
        let file = File::options().read(true).write(true).open(path)?;
        check_node(&file.metadata()?)?;
        Ok(Self(file))
    }

    pub fn set_power(&self, power: Power) -> io::Result<()> {
        // SAFETY: By the invariant the driver takes the argument as a number, whatever its value.
        Ok(unsafe { ioctl(self, IntegerSetter::<SET_PWR>::new_usize(power as usize)) }?)
    }

    pub fn set_framing(&self, framing: Framing) -> io::Result<()> {
        // SAFETY: By the invariant the driver takes the argument as a number, whatever its value.
        Ok(unsafe { ioctl(self, IntegerSetter::<SET_FWD>::new_usize(framing as usize)) }?)
    }

    /// Sends one UCI packet or one HBCI window.
    pub fn send(&self, packet: &[u8]) -> io::Result<()> {
        (&self.0).write_all(packet)
    }

    /// Waits for a UCI packet of up to `length` bytes, or an HBCI window of just that many.
    pub fn receive(&self, length: usize) -> io::Result<Vec<u8>> {
        let mut packet = vec![0; length];
        let length = (&self.0).read(&mut packet)?;
        packet.truncate(length);
        Ok(packet)
    }
}

impl AsFd for Radio {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

fn check_node(node: &fs::Metadata) -> io::Result<()> {
    let number = node.rdev();
    let (major, minor) = (rustix::fs::major(number), rustix::fs::minor(number));
    let driver = fs::read_link(format!("/sys/dev/char/{major}:{minor}/device/driver"));
    match node.file_type().is_char_device() && driver.is_ok_and(|it| it.ends_with("sr1xx_rs")) {
        true => Ok(()),
        false => Err(io::Error::other("not a node of the sr1xx_rs driver")),
    }
}
