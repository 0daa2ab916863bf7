// SPDX-License-Identifier: GPL-2.0

//! The bus behind a controller: its chips, a record of the traffic, and a host for a target.

use std::collections::VecDeque;
use std::time::Duration;

use chip_model::{Chip, Mode, Pins, Transfer};
use spi_model_at25::Eeprom;

/// The chip selects, all active low. The EEPROM is on 0, and MOSI is wired to MISO on the others.
pub const SELECTS: u8 = 4;
const EEPROM_SIZE: usize = 32768;
const EEPROM_PAGE: usize = 64;
/// The `at25` of Linux 7.3 waits one millisecond for a write, which here is about two polls.
const EEPROM_WRITE_TIME: Duration = Duration::ZERO;

/// How a word is clocked.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Format {
    pub bits: u8,
    /// CPHA in bit 0 and CPOL in bit 1.
    pub mode: u8,
    pub lsb_first: bool,
    pub hz: u32,
}

impl Format {
    pub fn cycles(self, count: u32) -> Duration {
        (Duration::from_secs(count.into()) / self.hz.max(1)).max(Duration::from_nanos(1))
    }

    pub fn mask(self) -> u32 {
        ((1u64 << self.bits) - 1) as u32
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Event {
    Select(u8),
    Deselect(u8),
    Word {
        format: Format,
        mosi: u32,
        miso: u32,
    },
}

/// What a test has asked to go wrong.
#[derive(Default)]
pub struct Faults {
    /// The shift register stands still.
    pub stall: bool,
    /// The interrupt line is cut.
    pub mute: bool,
    /// The word with this number, counted from 1, finds the receive FIFO full.
    pub overrun_in: u32,
    /// So does every word after it.
    pub overrun_lasts: bool,
}

#[derive(Clone, Copy, Default)]
pub struct Counters {
    pub words: u32,
    pub accesses: u32,
    /// Things that a driver must not do, such as reading an empty FIFO.
    pub violations: u32,
}

/// The other end of a controller that is a target.
#[derive(Default)]
pub struct Host {
    pub format: Format,
    /// Pauses between words until the target has one to send, and room for one.
    pub is_patient: bool,
    pub queued: Vec<u32>,
    pub sending: VecDeque<u32>,
}

pub struct Wire {
    pub faults: Faults,
    pub counters: Counters,
    pub host: Host,
    pub record: Option<VecDeque<Event>>,
    /// The controller is to lose its registers, as in a sleep without power.
    pub power_cut: bool,
    pub pins: Pins,
    /// A bit for each chip that a GPIO selects, and for each that the controller does.
    selected_by: [u8; 2],
    clock_idles_high: bool,
    eeprom: Eeprom,
    /// The bits that the EEPROM has had of its current byte, and how many.
    partial: (u8, u8),
}

#[derive(Clone, Copy)]
pub enum Driver {
    Gpio,
    Controller,
}

impl Wire {
    pub fn new() -> Self {
        let eeprom = Eeprom::new(EEPROM_SIZE, EEPROM_PAGE, EEPROM_WRITE_TIME);
        Self {
            faults: Faults::default(),
            counters: Counters::default(),
            host: Host::default(),
            record: None,
            power_cut: false,
            pins: Pins::default(),
            selected_by: [0; 2],
            clock_idles_high: false,
            eeprom: eeprom.expect("the sizes are valid"),
            partial: (0, 0),
        }
    }

    pub fn note(&mut self, event: Event) {
        if let Some(record) = &mut self.record {
            record.push_back(event);
        }
    }

    fn selected(&self) -> u8 {
        self.selected_by[0] | self.selected_by[1]
    }

    pub fn select(&mut self, driver: Driver, chips: u8) {
        let before = self.selected();
        self.selected_by[driver as usize] = chips;
        let changed = before ^ self.selected();
        for chip in (0..SELECTS).filter(|chip| changed & (1 << chip) != 0) {
            let selects = before & (1 << chip) == 0;
            match (chip, selects) {
                (0, true) => self.eeprom.select(&mut self.pins),
                (0, false) => self.eeprom.deselect(&mut self.pins),
                _ => {}
            }
            if chip == 0 {
                self.partial = (0, 0);
            }
            self.note(match selects {
                true => Event::Select(chip),
                false => Event::Deselect(chip),
            });
        }
    }

    /// A selected EEPROM takes a change to high for a bit.
    pub fn set_clock_idle(&mut self, high: bool) {
        let was_high = std::mem::replace(&mut self.clock_idles_high, high);
        if high && !was_high && self.selected() & 1 != 0 {
            self.clock_eeprom(Format::default(), false);
        }
    }

    /// Clocks a word of the controller's, and returns the answer.
    pub fn exchange(&mut self, format: Format, mosi: u32) -> u32 {
        let miso = match self.selected() {
            0 => format.mask(),
            chips if chips & 1 == 0 => mosi,
            _ => (0..format.bits).fold(0, |miso, index| {
                let bit = match format.lsb_first {
                    true => index,
                    false => format.bits - 1 - index,
                };
                miso | (u32::from(self.clock_eeprom(format, mosi & (1 << bit) != 0)) << bit)
            }),
        };
        self.note(Event::Word { format, mosi, miso });
        miso
    }

    fn clock_eeprom(&mut self, format: Format, mosi: bool) -> bool {
        let (byte, count) = ((self.partial.0 << 1) | u8::from(mosi), self.partial.1);
        let mut miso = [self.eeprom.next_output(&self.pins)];
        self.partial = (byte, (count + 1) % 8);
        if count == 7 {
            let bytes = [byte];
            let mut transfer = Transfer::new(&bytes);
            transfer.mode = Mode(format.mode.into());
            let _ = self.eeprom.transfer(&mut self.pins, &transfer, &mut miso);
        }
        let mode_fits = matches!(format.mode, 0 | 3);
        !mode_fits || miso[0] & (0x80 >> count) != 0
    }
}
