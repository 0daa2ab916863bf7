// SPDX-License-Identifier: GPL-2.0

//! The sensor's wires: the serial interface, the interrupt, and the faults that they can have.

use crate::{
    sensor::{FIFO_R_W, Sensor},
    stimulus::Stimulus,
};
use anyhow::{Context, Result, bail};
use chip_model::{Chip, Errno, Pins, Transfer};

const INTERRUPT_LINE: u8 = 0;
const MAX_SPEED_HZ: u32 = 8_000_000;

#[derive(Clone, Copy)]
enum Phase {
    Address,
    Reading(u8),
    Writing(u8),
}

pub struct Board {
    sensor: Sensor,
    phase: Phase,
    interrupt_cut: bool,
    failures_left: u32,
}

pub fn parse_hex(text: &str) -> Result<u8> {
    u8::from_str_radix(text.trim_start_matches("0x"), 16)
        .with_context(|| format!("{text} is not a byte in hex"))
}

impl Board {
    pub fn new(sensor: Sensor) -> Self {
        Self {
            sensor,
            phase: Phase::Address,
            interrupt_cut: false,
            failures_left: 0,
        }
    }

    fn clock_byte(&mut self, mosi: u8) -> u8 {
        let after = |address| match address {
            FIFO_R_W => address,
            _ => (address + 1) & 0x7f,
        };
        let mut miso = 0;
        self.phase = match self.phase {
            Phase::Address if mosi & 0x80 != 0 => Phase::Reading(mosi & 0x7f),
            Phase::Address => Phase::Writing(mosi),
            Phase::Reading(address) => {
                miso = self.sensor.read(address);
                Phase::Reading(after(address))
            }
            Phase::Writing(address) => {
                self.sensor.write(address, mosi);
                Phase::Writing(after(address))
            }
        };
        miso
    }

    /// Brings the sensor and its pin up to the present.
    fn update(&mut self, pins: &mut Pins) {
        self.sensor.run_until(pins.now());
        for level in self.sensor.take_pin_levels() {
            if !self.interrupt_cut {
                pins.set(INTERRUPT_LINE, level);
            }
        }
        match self.sensor.next_interrupt() {
            Some(time) => pins.set_timer(time),
            None => pins.cancel_timer(),
        }
    }
}

impl Chip for Board {
    fn select(&mut self, pins: &mut Pins) {
        self.update(pins);
        self.sensor.begin_message();
        self.phase = Phase::Address;
    }

    fn transfer(&mut self, pins: &mut Pins, from: &Transfer, miso: &mut [u8]) -> Result<(), Errno> {
        if self.failures_left > 0 {
            self.failures_left -= 1;
            return Err(Errno::IO);
        }
        if from.speed_hz > MAX_SPEED_HZ || from.bits_per_word != 8 {
            return Err(Errno::INVAL);
        }
        if from.selected {
            self.update(pins);
            for (out, &byte) in miso.iter_mut().zip(from.mosi) {
                *out = self.clock_byte(byte);
            }
            self.update(pins);
        }
        Ok(())
    }

    fn timer(&mut self, pins: &mut Pins) {
        self.update(pins);
    }

    fn command(&mut self, pins: &mut Pins, words: &[&str]) -> Result<String> {
        self.update(pins);
        match *words {
            ["set", gx, gy, gz, ax, ay, az, celsius] => {
                let number = |text: &str| {
                    let number = text.parse().ok().filter(|it: &f64| it.is_finite());
                    number.with_context(|| format!("{text} is not a number"))
                };
                self.sensor.stimulus = Stimulus::Steady {
                    gyro_dps: [number(gx)?, number(gy)?, number(gz)?],
                    accel_g: [number(ax)?, number(ay)?, number(az)?],
                    celsius: number(celsius)?,
                };
            }
            ["count"] => self.sensor.stimulus = Stimulus::Counting,
            ["peek", address] => {
                return Ok(format!("{:02x}", self.sensor.peek(parse_hex(address)?)));
            }
            ["poke", address, value] => self.sensor.poke(parse_hex(address)?, parse_hex(value)?),
            ["interrupt", "cut"] => self.interrupt_cut = true,
            ["interrupt", "connected"] => self.interrupt_cut = false,
            ["fail", count] => self.failures_left = count.parse().context("fail takes a count")?,
            ["power-cycle"] => self.sensor.reset(),
            _ => bail!("unknown command; see spi-model-icm20608 --help"),
        }
        self.update(pins);
        Ok(String::new())
    }
}
