// SPDX-License-Identifier: GPL-2.0

//! `/dev/icm20608`. The header `icm20608.h` documents each field.

use rustix::ioctl::{ioctl, opcode, Getter, NoArg, Opcode, Setter};
use std::{
    array,
    fs::{self, File},
    io::{self, Read},
    os::{
        fd::{AsFd, BorrowedFd},
        unix::fs::{FileTypeExt, MetadataExt},
    },
    path::Path,
};

const MAGIC: u8 = 0xb9;
const GET_CONFIG: Opcode = opcode::read::<Config>(MAGIC, 0x60);
const SET_CONFIG: Opcode = opcode::write::<Config>(MAGIC, 0x61);
const START: Opcode = opcode::none(MAGIC, 0x62);
const STOP: Opcode = opcode::none(MAGIC, 0x63);
const GET_STATS: Opcode = opcode::read::<Stats>(MAGIC, 0x64);

const SAMPLE_BYTES: usize = 32;

/// `struct icm20608_config`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Config {
    pub accel_range_g: u32,
    pub gyro_range_dps: u32,
    pub accel_filter_hz: u32,
    pub gyro_filter_hz: u32,
    pub rate_hz: u32,
    pub period_us: u32,
    reserved: [u32; 2],
}

/// `struct icm20608_stats`.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct Stats {
    pub samples: u64,
    pub lost: u64,
    pub fifo_overruns: u64,
    pub queue_overruns: u64,
    pub bus_errors: u64,
}

/// Gyroscope x y z, accelerometer x y z and temperature, in raw counts.
pub type Reading = [i32; 7];

/// `struct icm20608_sample`.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub timestamp_ns: i64,
    pub sequence: u64,
    pub reading: Reading,
    pub gap: u16,
}

/// An open node.
///
/// # Invariants
///
/// The file is a node of the ICM-20608 driver, so the ioctl numbers mean what the header says.
pub struct Sensor(File);

impl Sensor {
    /// Opens `path`, which must be a node of this driver.
    pub fn open(path: &Path) -> io::Result<Self> {
        // Opening some other device can have effects, so look first as well.
        check_node(&fs::metadata(path)?)?;
        let file = File::open(path)?;
        check_node(&file.metadata()?)?;
        Ok(Self(file))
    }

    pub fn config(&self) -> io::Result<Config> {
        // SAFETY: By the invariant the driver fills a `Config`, which is all integers.
        Ok(unsafe { ioctl(self, Getter::<GET_CONFIG, Config>::new()) }?)
    }

    pub fn set_config(&self, config: Config) -> io::Result<()> {
        // SAFETY: By the invariant the driver only reads a `Config`.
        Ok(unsafe { ioctl(self, Setter::<SET_CONFIG, Config>::new(config)) }?)
    }

    pub fn start(&self) -> io::Result<()> {
        // SAFETY: By the invariant the driver ignores the argument.
        Ok(unsafe { ioctl(self, NoArg::<START>::new()) }?)
    }

    pub fn stop(&self) -> io::Result<()> {
        // SAFETY: By the invariant the driver ignores the argument.
        Ok(unsafe { ioctl(self, NoArg::<STOP>::new()) }?)
    }

    pub fn stats(&self) -> io::Result<Stats> {
        // SAFETY: By the invariant the driver fills a `Stats`, which is all integers.
        Ok(unsafe { ioctl(self, Getter::<GET_STATS, Stats>::new()) }?)
    }

    /// The latest values, on a file that is not streaming.
    pub fn reading(&self) -> io::Result<Reading> {
        let mut bytes = [0; size_of::<Reading>()];
        // The length says nothing: with `legacy_read` it is 0.
        let _length = (&self.0).read(&mut bytes)?;
        Ok(array::from_fn(|i| i32::from_ne_bytes(field(&bytes, 4 * i))))
    }

    /// Waits for up to `limit` samples, on a streaming file.
    pub fn samples(&self, limit: usize) -> io::Result<Vec<Sample>> {
        let mut bytes = vec![0; limit * SAMPLE_BYTES];
        let length = (&self.0).read(&mut bytes)?;
        let parse = |bytes| Sample {
            timestamp_ns: i64::from_ne_bytes(field(bytes, 0)),
            sequence: u64::from_ne_bytes(field(bytes, 8)),
            reading: array::from_fn(|i| i16::from_ne_bytes(field(bytes, 16 + 2 * i)).into()),
            gap: u16::from_ne_bytes(field(bytes, 30)),
        };
        let records = bytes[..length].chunks_exact(SAMPLE_BYTES);
        Ok(records.map(parse).collect())
    }
}

impl AsFd for Sensor {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

fn field<const N: usize>(bytes: &[u8], offset: usize) -> [u8; N] {
    array::from_fn(|i| bytes[offset + i])
}

fn check_node(node: &fs::Metadata) -> io::Result<()> {
    let number = node.rdev();
    let (major, minor) = (rustix::fs::major(number), rustix::fs::minor(number));
    let driver = fs::read_link(format!("/sys/dev/char/{major}:{minor}/device/driver"));
    match node.file_type().is_char_device() && driver.is_ok_and(|it| it.ends_with("icm20608_rs")) {
        true => Ok(()),
        false => Err(io::Error::other("not a node of the icm20608_rs driver")),
    }
}
