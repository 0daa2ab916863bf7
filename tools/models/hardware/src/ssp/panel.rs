// SPDX-License-Identifier: GPL-2.0

//! The registers through which a guest reaches the wire: GPIOs, faults and the record.
//!
//! `tools/testing/guest/ssp/panel.py` is the other side.

use std::collections::VecDeque;
use std::time::Duration;

use super::wire::{Counters, Driver, Event, Format, SELECTS, Wire};
use crate::{Model, Shared};

/// Output levels: the chip selects, then a target's `ready` line.
const GPIO: u64 = 0x00;
const GPIO_READY: u32 = 1 << SELECTS;
const STALL: u64 = 0x10;
const MUTE: u64 = 0x14;
const OVERRUN_IN: u64 = 0x18;
const POWER_CUT: u64 = 0x1c;
/// A write of 1 starts the record afresh, and any write clears the counters. A read takes an event.
const RECORD: u64 = 0x20;
const EVENT_MOSI: u64 = 0x24;
const EVENT_MISO: u64 = 0x28;
const EVENT_HZ: u64 = 0x2c;
const WORDS: u64 = 0x30;
const OVERRUN_LASTS: u64 = 0x34;
const ACCESSES: u64 = 0x38;
const VIOLATIONS: u64 = 0x3c;
const READY_PULSES: u64 = 0x40;
const HOST_WORD: u64 = 0x44;
/// A write sends the words that were queued. Its bytes are their size, the mode and whether the
/// host is patient. A read tells how many are left.
const HOST_SEND: u64 = 0x48;
const HOST_HZ: u32 = 1_000_000;

pub struct Panel {
    wire: Shared<Wire>,
    levels: u32,
    ready_pulses: u32,
    last_word: (u32, u32, u32),
}

impl Panel {
    pub fn new(wire: Shared<Wire>) -> Self {
        Self {
            wire,
            levels: GPIO_READY - 1,
            ready_pulses: 0,
            last_word: (0, 0, 0),
        }
    }
}

impl Model for Panel {
    fn read(&mut self, offset: u64) -> u32 {
        let mut wire = self.wire.lock();
        match offset {
            GPIO => self.levels,
            RECORD => match wire.record.as_mut().and_then(VecDeque::pop_front) {
                None => 0,
                Some(Event::Select(chip)) => u32::from_le_bytes([1, chip, 0, 0]),
                Some(Event::Deselect(chip)) => u32::from_le_bytes([2, chip, 0, 0]),
                Some(Event::Word { format, mosi, miso }) => {
                    self.last_word = (mosi, miso, format.hz);
                    u32::from_le_bytes([3, format.bits, format.mode, format.lsb_first.into()])
                }
            },
            EVENT_MOSI => self.last_word.0,
            EVENT_MISO => self.last_word.1,
            EVENT_HZ => self.last_word.2,
            WORDS => wire.counters.words,
            ACCESSES => wire.counters.accesses,
            VIOLATIONS => wire.counters.violations,
            READY_PULSES => self.ready_pulses,
            HOST_SEND => wire.host.sending.len() as u32,
            _ => 0,
        }
    }

    fn write(&mut self, offset: u64, value: u32) {
        let mut wire = self.wire.lock();
        match offset {
            GPIO => {
                self.ready_pulses += u32::from(value & !self.levels & GPIO_READY != 0);
                self.levels = value;
                wire.select(Driver::Gpio, (!value & (GPIO_READY - 1)) as u8);
            }
            STALL => wire.faults.stall = value != 0,
            MUTE => wire.faults.mute = value != 0,
            OVERRUN_IN => wire.faults.overrun_in = value,
            OVERRUN_LASTS => wire.faults.overrun_lasts = value != 0,
            POWER_CUT => wire.power_cut = true,
            RECORD => {
                wire.record = (value != 0).then(VecDeque::new);
                wire.counters = Counters::default();
                self.ready_pulses = 0;
            }
            HOST_WORD => wire.host.queued.push(value),
            HOST_SEND => {
                let [bits, mode, patience, _] = value.to_le_bytes();
                wire.host.is_patient = patience != 0;
                wire.host.format = Format {
                    bits: bits.clamp(1, 32),
                    mode,
                    lsb_first: false,
                    hz: HOST_HZ,
                };
                wire.host.sending = std::mem::take(&mut wire.host.queued).into();
            }
            _ => {}
        }
    }

    fn advance(&mut self, now: Duration) {
        self.wire.lock().pins.advance_to(now);
    }
}
