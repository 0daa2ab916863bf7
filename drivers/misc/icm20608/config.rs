// SPDX-License-Identifier: GPL-2.0

//! Ranges, filters and rate: from physical units to register values and back.

use crate::{regs, uapi};
use kernel::{prelude::*, time::Delta};

/// One value that a field can take.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Choice {
    value: u32,
    code: u8,
}

const fn choice(value: u32, code: u8) -> Choice {
    Choice { value, code }
}

const ACCEL_RANGES_G: [Choice; 4] = [choice(2, 0), choice(4, 1), choice(8, 2), choice(16, 3)];
const GYRO_RANGES_DPS: [Choice; 4] = [
    choice(250, 0),
    choice(500, 1),
    choice(1000, 2),
    choice(2000, 3),
];
const ACCEL_FILTERS_HZ: [Choice; 7] = [
    choice(5, 6),
    choice(10, 5),
    choice(21, 4),
    choice(45, 3),
    choice(99, 2),
    choice(218, 1),
    choice(420, 7),
];
/// The two wider filters are left out: they sample at 8 kHz and ignore the divider.
const GYRO_FILTERS_HZ: [Choice; 6] = [
    choice(5, 6),
    choice(10, 5),
    choice(20, 4),
    choice(41, 3),
    choice(92, 2),
    choice(176, 1),
];

const CLOCK_HZ: u32 = 1000;
const SLOWEST_HZ: u32 = 4;

fn exactly(choices: &[Choice], value: u32) -> Result<Choice> {
    let found = choices.iter().find(|choice| choice.value == value);
    found.copied().ok_or(EINVAL)
}

/// `choices` must ascend.
fn nearest(choices: &[Choice], value: u32) -> Result<Choice> {
    let below = choices.iter().rfind(|choice| choice.value <= value);
    let above = choices.iter().find(|choice| choice.value >= value);
    match below.zip(above).ok_or(EINVAL)? {
        (below, above) if value - below.value <= above.value - value => Ok(*below),
        (_, above) => Ok(*above),
    }
}

/// Turns a rate into a period in clock ticks, and a period into a rate.
fn reciprocal(value: u32) -> u32 {
    (CLOCK_HZ + value / 2) / value.max(1)
}

/// Settings that the chip supports.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Config {
    accel_range: Choice,
    gyro_range: Choice,
    accel_filter: Choice,
    gyro_filter: Choice,
    /// The period in milliseconds, less one.
    divider: u8,
}

impl Config {
    /// What programs that never set anything assume.
    pub(crate) const DEFAULT: Self = Self {
        accel_range: ACCEL_RANGES_G[3],
        gyro_range: GYRO_RANGES_DPS[3],
        accel_filter: ACCEL_FILTERS_HZ[2],
        gyro_filter: GYRO_FILTERS_HZ[2],
        divider: 0,
    };

    fn period_ms(&self) -> u32 {
        u32::from(self.divider) + 1
    }

    pub(crate) fn period(&self) -> Delta {
        Delta::from_millis(self.period_ms().into())
    }

    /// Addresses and values.
    pub(crate) fn registers(&self) -> [(u8, u8); 5] {
        let range = |choice: Choice| choice.code << regs::FS_SEL_SHIFT;
        [
            (regs::SMPLRT_DIV, self.divider),
            (regs::CONFIG, self.gyro_filter.code),
            (regs::GYRO_CONFIG, range(self.gyro_range)),
            (regs::ACCEL_CONFIG, range(self.accel_range)),
            (regs::ACCEL_CONFIG2, self.accel_filter.code),
        ]
    }
}

impl TryFrom<uapi::Config> for Config {
    type Error = Error;

    fn try_from(wanted: uapi::Config) -> Result<Self> {
        if wanted.reserved != [0; 2] || !(SLOWEST_HZ..=CLOCK_HZ).contains(&wanted.rate_hz) {
            return Err(EINVAL);
        }
        Ok(Self {
            accel_range: exactly(&ACCEL_RANGES_G, wanted.accel_range_g)?,
            gyro_range: exactly(&GYRO_RANGES_DPS, wanted.gyro_range_dps)?,
            accel_filter: nearest(&ACCEL_FILTERS_HZ, wanted.accel_filter_hz)?,
            gyro_filter: nearest(&GYRO_FILTERS_HZ, wanted.gyro_filter_hz)?,
            divider: (reciprocal(wanted.rate_hz) - 1).try_into()?,
        })
    }
}

impl From<Config> for uapi::Config {
    fn from(config: Config) -> Self {
        Self {
            accel_range_g: config.accel_range.value,
            gyro_range_dps: config.gyro_range.value,
            accel_filter_hz: config.accel_filter.value,
            gyro_filter_hz: config.gyro_filter.value,
            rate_hz: reciprocal(config.period_ms()),
            period_us: config.period_ms() * 1000,
            reserved: [0; 2],
        }
    }
}
