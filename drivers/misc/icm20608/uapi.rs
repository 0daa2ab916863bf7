// SPDX-License-Identifier: GPL-2.0

//! The definitions of `rust/uapi/icm20608.h`, which documents them.

use kernel::{
    ioctl::{_IO, _IOR, _IOW},
    prelude::*,
};
use zerocopy_derive::Immutable;

const MAGIC: u32 = 0xb9;

pub(crate) const GET_CONFIG: u32 = _IOR::<Config>(MAGIC, 0x60);
pub(crate) const SET_CONFIG: u32 = _IOW::<Config>(MAGIC, 0x61);
pub(crate) const START: u32 = _IO(MAGIC, 0x62);
pub(crate) const STOP: u32 = _IO(MAGIC, 0x63);
pub(crate) const GET_STATS: u32 = _IOR::<Stats>(MAGIC, 0x64);

pub(crate) const GAP_FIFO: u16 = 1 << 0;
pub(crate) const GAP_QUEUE: u16 = 1 << 1;
pub(crate) const GAP_BUS: u16 = 1 << 2;
pub(crate) const GAP_SUSPEND: u16 = 1 << 3;

pub(crate) type Reading = [i32; 7];

#[derive(Default, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct Config {
    pub(crate) accel_range_g: u32,
    pub(crate) gyro_range_dps: u32,
    pub(crate) accel_filter_hz: u32,
    pub(crate) gyro_filter_hz: u32,
    pub(crate) rate_hz: u32,
    pub(crate) period_us: u32,
    pub(crate) reserved: [u32; 2],
}

#[derive(Clone, Copy, Default, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct Sample {
    pub(crate) timestamp_ns: i64,
    pub(crate) sequence: u64,
    /// Gyroscope, accelerometer, temperature.
    pub(crate) values: [i16; 7],
    pub(crate) gap: u16,
}

#[derive(Clone, Copy, Default, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct Stats {
    pub(crate) samples: u64,
    pub(crate) lost: u64,
    pub(crate) fifo_overruns: u64,
    pub(crate) queue_overruns: u64,
    pub(crate) bus_errors: u64,
}
