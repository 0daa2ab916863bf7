// SPDX-License-Identifier: GPL-2.0

//! What a chip has besides the bus: side-band lines and a clock.

use crate::protocol::LINES;
use std::time::Duration;

/// The side-band lines of a chip, numbered 0 to 7, and its timer. Levels are physical.
///
/// The default value has every line low at time zero, for a model's unit tests.
#[derive(Debug, Default)]
pub struct Pins {
    pub(crate) now: Duration,
    pub(crate) timer: Option<Duration>,
    pub(crate) inputs: [bool; LINES],
    outputs: [bool; LINES],
    changes: Vec<(u8, bool)>,
}

impl Pins {
    /// Drives a line to the host. Every change gets there, so high and then low is a pulse.
    ///
    /// # Panics
    ///
    /// If there is no such line. The same holds for the other methods.
    pub fn set(&mut self, line: u8, high: bool) {
        if std::mem::replace(&mut self.outputs[usize::from(line)], high) != high {
            self.changes.push((line, high));
        }
    }

    /// The level that the chip drives on a line.
    pub fn output(&self, line: u8) -> bool {
        self.outputs[usize::from(line)]
    }

    /// The level that the host drives on a line.
    pub fn input(&self, line: u8) -> bool {
        self.inputs[usize::from(line)]
    }

    /// When the event being handled happened, on `CLOCK_MONOTONIC`. It never goes back.
    pub fn now(&self) -> Duration {
        self.now
    }

    /// Has [`Chip::timer`](crate::Chip::timer) called once, when [`now`](Self::now) has reached
    /// `deadline`. This replaces any earlier deadline.
    pub fn set_timer(&mut self, deadline: Duration) {
        self.timer = Some(deadline);
    }

    /// Forgets the deadline.
    pub fn cancel_timer(&mut self) {
        self.timer = None;
    }

    /// The deadline, if one is set.
    pub fn timer(&self) -> Option<Duration> {
        self.timer
    }

    /// Moves the clock forward, as [`run`](crate::run) does before each callback.
    pub fn advance_to(&mut self, time: Duration) {
        self.now = self.now.max(time);
    }

    /// Takes the changes that [`set`](Self::set) has made, as [`run`](crate::run) does after each
    /// callback.
    pub fn take_changes(&mut self) -> impl Iterator<Item = (u8, bool)> {
        self.changes.drain(..)
    }
}
