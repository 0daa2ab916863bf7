// SPDX-License-Identifier: GPL-2.0

//! Gets samples: from the driver's stream, or by reading on a timer.

use super::explain;
use anyhow::{Result, bail};
use rustix::{
    event::{PollFd, PollFlags, Timespec, poll},
    io::Errno,
    time::{ClockId, clock_gettime},
};
use spi_rs_uapi::icm20608::{Sample, Sensor};
use std::{
    thread,
    time::{Duration, Instant},
};

const GLANCE_PERIOD: Duration = Duration::from_millis(100);
const BATCH: u64 = 256;
/// Twelve periods at the lowest rate.
const SILENCE: Timespec = Timespec {
    tv_sec: 3,
    tv_nsec: 0,
};

pub struct Source<'a> {
    sensor: &'a Sensor,
    /// `None` while the driver streams.
    timer: Option<Timer>,
}

struct Timer {
    period: Duration,
    due: Option<Instant>,
    ticks: u64,
}

impl<'a> Source<'a> {
    /// As often as the eye can follow. It leaves the stream to other programs.
    pub fn glances(sensor: &'a Sensor) -> Self {
        Self::timed(sensor, GLANCE_PERIOD)
    }

    pub fn every_sample(sensor: &'a Sensor) -> Result<Self> {
        match sensor.start() {
            Ok(()) => Ok(Self {
                sensor,
                timer: None,
            }),
            Err(error) if Errno::from_io_error(&error) == Some(Errno::OPNOTSUPP) => {
                eprintln!(
                    "spictl: the sensor has no interrupt, so samples may repeat or be missed"
                );
                let period = Duration::from_micros(sensor.config()?.period_us.into());
                Ok(Self::timed(sensor, period))
            }
            Err(error) => Err(explain(error)),
        }
    }

    fn timed(sensor: &'a Sensor, period: Duration) -> Self {
        let timer = Some(Timer {
            period,
            due: None,
            ticks: 0,
        });
        Self { sensor, timer }
    }

    /// Waits for up to `limit` samples. A signal may end the wait with none.
    pub fn next(&mut self, limit: u64) -> Result<Vec<Sample>> {
        if let Some(timer) = &mut self.timer {
            return Ok(vec![timer.read(self.sensor)?]);
        }
        let mut waits = [PollFd::new(self.sensor, PollFlags::IN)];
        match poll(&mut waits, Some(&SILENCE)) {
            Ok(0) => bail!("no sample has come for 3 s; check the wire from the sensor's INT pin"),
            Ok(_) => self
                .sensor
                .samples(limit.min(BATCH) as usize)
                .map_err(explain),
            Err(Errno::INTR) => Ok(Vec::new()),
            Err(error) => Err(error.into()),
        }
    }
}

impl Timer {
    fn read(&mut self, sensor: &Sensor) -> Result<Sample> {
        if let Some(due) = self.due {
            thread::sleep(due.saturating_duration_since(Instant::now()));
        }
        let reading = sensor.reading().map_err(explain)?;
        let now = Instant::now();
        self.due = Some(now.max(self.due.unwrap_or(now) + self.period));
        self.ticks += 1;
        let time = clock_gettime(ClockId::Monotonic);
        Ok(Sample {
            timestamp_ns: time.tv_sec * 1_000_000_000 + time.tv_nsec,
            sequence: self.ticks - 1,
            reading,
            gap: 0,
        })
    }
}

impl Drop for Source<'_> {
    fn drop(&mut self) {
        if self.timer.is_none() {
            // If this fails the sensor is gone, or closing the file will do it.
            let _ = self.sensor.stop();
        }
    }
}
