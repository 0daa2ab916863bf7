// SPDX-License-Identifier: GPL-2.0

//! What every synchronous serial port has: two FIFOs, and a shift register that takes its time.

use std::collections::VecDeque;
use std::mem;
use std::time::Duration;

use super::wire::{Driver, Event, Format, Wire};
use crate::Shared;

/// What the control registers say.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Setup {
    pub enabled: bool,
    pub format: Format,
    pub loopback: bool,
    pub target: bool,
    /// How long the receive FIFO may be left alone before [`Port::timed_out`] is set.
    pub timeout: Option<Duration>,
}

pub struct Port {
    pub wire: Shared<Wire>,
    pub depth: usize,
    pub tx: VecDeque<u32>,
    pub rx: VecDeque<u32>,
    pub overrun: bool,
    pub underrun: bool,
    pub timed_out: bool,
    /// The chips that the frame signal selects for as long as words follow each other.
    pub frame: u8,
    setup: Setup,
    /// The word in the shift register, and when its last bit is done.
    shifting: Option<(u32, Duration)>,
    left_alone_since: Option<Duration>,
    now: Duration,
}

impl Port {
    pub fn new(wire: Shared<Wire>, depth: usize) -> Self {
        Self {
            wire,
            depth,
            tx: VecDeque::new(),
            rx: VecDeque::new(),
            overrun: false,
            underrun: false,
            timed_out: false,
            frame: 0,
            setup: Setup::default(),
            shifting: None,
            left_alone_since: None,
            now: Duration::ZERO,
        }
    }

    pub fn configure(&mut self, setup: Setup) {
        let old = mem::replace(&mut self.setup, setup);
        let mut wire = self.wire.lock();
        let spoils_a_word = self.shifting.is_some() && old.format != setup.format;
        wire.set_clock_idle(!setup.target && setup.format.mode & 2 != 0);
        wire.counters.violations += u32::from(setup.enabled && spoils_a_word);
        if !setup.enabled && !setup.target {
            self.shifting = None;
        }
    }

    pub fn count_access(&self) {
        self.wire.lock().counters.accesses += 1;
    }

    pub fn violation(&self) {
        self.wire.lock().counters.violations += 1;
    }

    /// Returns whether the power was cut, and with it the FIFOs' contents.
    pub fn lost_power(&mut self) -> bool {
        let lost = mem::take(&mut self.wire.lock().power_cut);
        if lost {
            *self = Self {
                frame: self.frame,
                now: self.now,
                ..Self::new(self.wire.clone(), self.depth)
            };
            self.wire.lock().set_clock_idle(false);
        }
        lost
    }

    pub fn is_busy(&self) -> bool {
        self.shifting.is_some()
    }

    pub fn is_muted(&self) -> bool {
        self.wire.lock().faults.mute
    }

    pub fn push(&mut self, word: u32) {
        match self.tx.len() < self.depth {
            true => self.tx.push_back(word),
            false => self.violation(),
        }
        self.start_word();
    }

    pub fn pop(&mut self) -> u32 {
        self.left_alone_since = Some(self.now);
        self.rx.pop_front().unwrap_or_else(|| {
            self.violation();
            0
        })
    }

    pub fn next_event(&self) -> Option<Duration> {
        let word_end = self.shifting.filter(|_| !self.wire.lock().faults.stall);
        let word_end = word_end.map(|(_, end)| end);
        word_end.into_iter().chain(self.timeout()).min()
    }

    fn timeout(&self) -> Option<Duration> {
        let since = self.left_alone_since.filter(|_| !self.rx.is_empty())?;
        Some(since + self.setup.timeout?)
    }

    pub fn advance(&mut self, now: Duration) {
        self.now = now;
        let stalled = self.wire.lock().faults.stall;
        if let Some((word, _)) = self.shifting.take_if(|(_, end)| *end <= now && !stalled) {
            self.finish_word(word);
        }
        self.start_word();
        if self.timeout().is_some_and(|at| at <= now) {
            (self.timed_out, self.left_alone_since) = (true, None);
        }
    }

    fn start_word(&mut self) {
        if self.is_busy() {
            return;
        }
        let mut wire = self.wire.lock();
        let (word, format) = if !wire.host.sending.is_empty() {
            if wire.host.is_patient && (self.tx.is_empty() || self.rx.len() == self.depth) {
                return;
            }
            let listens = self.setup.enabled && self.setup.target;
            let word = listens.then(|| self.tx.pop_front());
            self.underrun |= word == Some(None);
            (Some(word.flatten().unwrap_or(0)), wire.host.format)
        } else if self.setup.enabled && !self.setup.target {
            (self.tx.pop_front(), self.setup.format)
        } else {
            (None, self.setup.format)
        };
        let end = self.now + format.cycles(format.bits.into());
        self.shifting = word.map(|word| (word & format.mask(), end));
        if self.frame != 0 {
            let chips = if self.is_busy() { self.frame } else { 0 };
            wire.select(Driver::Controller, chips);
        }
    }

    fn finish_word(&mut self, word: u32) {
        let mut wire = self.wire.lock();
        let received = if let Some(mosi) = wire.host.sending.pop_front() {
            let (format, ours) = (wire.host.format, self.setup.format);
            let miso = word;
            wire.note(Event::Word { format, mosi, miso });
            if !(self.setup.enabled && self.setup.target) {
                return;
            }
            match (format.bits, format.mode) == (ours.bits, ours.mode) {
                true => mosi,
                false => !mosi & ours.mask(),
            }
        } else if self.setup.loopback {
            word
        } else {
            wire.exchange(self.setup.format, word)
        };
        wire.counters.words += 1;
        let is_lost = wire.faults.overrun_in == 1;
        if !(is_lost && wire.faults.overrun_lasts) {
            wire.faults.overrun_in = wire.faults.overrun_in.saturating_sub(1);
        }
        match self.rx.len() < self.depth && !is_lost {
            true => self.rx.push_back(received),
            false => self.overrun = true,
        }
        self.left_alone_since = Some(self.now);
    }
}
