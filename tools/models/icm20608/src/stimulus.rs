// SPDX-License-Identifier: GPL-2.0

//! What the sensor feels, and the counts that it makes of that.

use std::time::Duration;

/// Counts for each deg/s and for each g, by `FS_SEL`.
const GYRO_SENSITIVITY: [f64; 4] = [131.0, 65.5, 32.8, 16.4];
const ACCEL_SENSITIVITY: [f64; 4] = [16384.0, 8192.0, 4096.0, 2048.0];
const TEMP_SENSITIVITY: f64 = 326.8;
const ROOM_CELSIUS: f64 = 25.0;

pub enum Stimulus {
    Steady {
        gyro_dps: [f64; 3],
        accel_g: [f64; 3],
        celsius: f64,
    },
    /// The sample's number in gyroscope x (low half) and y, its time in microseconds in
    /// accelerometer x and y, and the complement of each x in z.
    Counting,
}

pub struct Counts {
    pub gyro: [i16; 3],
    pub accel: [i16; 3],
    pub temp: i16,
}

impl Stimulus {
    pub const FLAT: Self = Self::Steady {
        gyro_dps: [0.0; 3],
        accel_g: [0.0, 0.0, 1.0],
        celsius: ROOM_CELSIUS,
    };

    pub fn counts(&self, number: u64, time: Duration, gyro_fs: usize, accel_fs: usize) -> Counts {
        // The cast saturates, as the converter does.
        let convert = |value: f64, sensitivity: f64| (value * sensitivity).round() as i16;
        let spread = |value: u64| [value as i16, (value >> 16) as i16, !value as i16];
        match *self {
            Self::Steady {
                gyro_dps,
                accel_g,
                celsius,
            } => Counts {
                gyro: gyro_dps.map(|dps| convert(dps, GYRO_SENSITIVITY[gyro_fs])),
                accel: accel_g.map(|g| convert(g, ACCEL_SENSITIVITY[accel_fs])),
                temp: convert(celsius - ROOM_CELSIUS, TEMP_SENSITIVITY),
            },
            Self::Counting => Counts {
                gyro: spread(number),
                accel: spread(time.as_micros() as u64),
                temp: 0,
            },
        }
    }
}
