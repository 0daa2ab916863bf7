// SPDX-License-Identifier: GPL-2.0

//! The chip at its pins: power, chip-select windows and the commands of a test.

use crate::{
    bench::{Bench, Fault},
    firmware::Firmware,
    link::{self, Link, Outcome},
    rom::Rom,
};
use anyhow::{Context, Result, anyhow, bail, ensure};
use chip_model::{Chip, Errno, Pins, Transfer};
use clap::ValueEnum;
use std::{fs, time::Duration};

pub const IRQ: u8 = 0;
const CE: u8 = 1;
const RI: u8 = 2;
const RTC: u8 = 3;
const RAILS: [u8; 3] = [4, 5, 6];

const POWER_DOWN_TIME: Duration = Duration::from_micros(80);
const POWER_UP_TIME: Duration = Duration::from_micros(950);
const FASTEST_CLOCK_HZ: u32 = 45_000_000;

enum Stage {
    Off,
    /// CE is high, but the supply has failed.
    Dead,
    Rom {
        rom: Rom,
        answer: Option<Vec<u8>>,
    },
    Running {
        firmware: Firmware,
        link: Link,
    },
}

/// A chip-select window with clocks in it. The chip is half duplex.
enum Window {
    In(Vec<u8>),
    Out { bytes: Vec<u8>, clocked: usize },
}

pub struct Radio {
    bench: Bench,
    has_power_lines: bool,
    stage: Stage,
    window: Option<Window>,
    ce_changed: Option<Duration>,
    deselected: Duration,
    /// From the last window's end to this one's start.
    gap: Duration,
}

impl Radio {
    pub fn new(bench: Bench, has_power_lines: bool) -> Self {
        Self {
            bench,
            has_power_lines,
            stage: Stage::Off,
            window: None,
            ce_changed: None,
            deselected: Duration::ZERO,
            gap: Duration::ZERO,
        }
    }

    fn since_ce(&self, pins: &Pins) -> Duration {
        self.ce_changed.map_or(Duration::MAX, |at| pins.now() - at)
    }

    fn enable_changed(&mut self, pins: &mut Pins, high: bool) {
        if high && self.since_ce(pins) < POWER_DOWN_TIME {
            self.bench.violation("CE was low too briefly");
        }
        let is_supplied = pins.input(RTC) && RAILS.iter().all(|&line| pins.input(line));
        if self.has_power_lines && !is_supplied {
            self.bench.violation("CE changed with RTC or a rail low");
        }
        self.bench.stats.power_ons += u32::from(high);
        self.ce_changed = Some(pins.now());
        self.restart(pins, Stage::Off);
        if high {
            let (rom, answer) = Default::default();
            self.stage = Stage::Rom { rom, answer };
        }
    }

    fn restart(&mut self, pins: &mut Pins, stage: Stage) {
        (self.stage, self.window) = (stage, None);
        pins.set(IRQ, false);
    }

    fn check_clocks(&mut self, pins: &Pins, from: &Transfer) {
        let mode = from.mode;
        if mode.number() != 0 || mode.lsb_first() || mode.cs_high() || from.bits_per_word != 8 {
            self.bench.violation("not mode 0 with bytes, MSB first");
        }
        if from.speed_hz > FASTEST_CLOCK_HZ {
            self.bench.violation("the clock is too fast");
        }
        if !pins.input(CE) || self.since_ce(pins) < POWER_UP_TIME {
            self.bench.violation("clocks before the chip is up");
        }
        self.bench.stats.speed_hz = from.speed_hz;
    }

    fn open_window(&mut self, pins: &Pins) -> Option<Window> {
        let output = match &mut self.stage {
            Stage::Off | Stage::Dead => return None,
            Stage::Rom { answer, .. } => answer.take(),
            Stage::Running { link, .. } => pins.input(RI).then(|| link.output(&mut self.bench)),
        };
        Some(output.map_or(Window::In(Vec::new()), |bytes| Window::Out {
            bytes,
            clocked: 0,
        }))
    }

    fn output_taken(&mut self, pins: &mut Pins) {
        if let Stage::Running { link, .. } = &mut self.stage {
            if let Outcome::BrownOut = link.output_taken(pins, &mut self.bench) {
                self.restart(pins, Stage::Dead);
            }
        }
    }

    fn close_window(&mut self, pins: &mut Pins, window: Window) {
        let bench = &mut self.bench;
        if let Window::Out { bytes, clocked } = &window {
            if !bytes.is_empty() && *clocked != bytes.len() {
                bench.violation(format!("{clocked} bytes read of {}", bytes.len()));
            }
        }
        match (&mut self.stage, window) {
            (Stage::Rom { .. }, Window::In(_)) if bench.strikes(Fault::Silent) => {}
            (Stage::Rom { rom, answer }, Window::In(bytes)) => {
                *answer = Some(match bench.strikes(Fault::WrongChip) {
                    true => vec![0xef, 0x40, 0x17, 0x00],
                    false => rom.answer(bench, &bytes, self.gap),
                });
                pins.set(IRQ, true);
            }
            (Stage::Rom { rom, .. }, Window::Out { .. }) => {
                pins.set(IRQ, false);
                if rom.boots {
                    bench.stats.boots += 1;
                    let mut link = Link::default();
                    let firmware = Firmware::boot(&mut link.queue);
                    self.stage = Stage::Running { firmware, link };
                }
            }
            (Stage::Running { firmware, link }, Window::In(bytes)) => {
                if let Outcome::Received(packet) = link.input(pins, bench, &bytes, self.gap) {
                    firmware.obey(bench, &mut link.queue, pins.now(), packet);
                }
            }
            _ => {}
        }
    }

    /// Does whatever has become due, and sets the timer for the rest.
    fn advance(&mut self, pins: &mut Pins) {
        pins.cancel_timer();
        if let Stage::Running { firmware, link } = &mut self.stage {
            firmware.advance(&self.bench, &mut link.queue, pins.now());
            link.advance(pins, &mut self.bench);
            if let Some(deadline) = firmware.deadline().into_iter().chain(link.deadline()).min() {
                pins.set_timer(deadline);
            }
        }
    }

    fn send(&mut self, digits: &str) -> Result<()> {
        let packet = hex::decode(digits)?;
        ensure!(
            packet.len() >= 4 && packet.len() == 4 + link::payload_length(&packet),
            "the length does not match the header"
        );
        let Stage::Running { link, .. } = &mut self.stage else {
            bail!("the firmware is not running");
        };
        link.queue.push_back(packet);
        Ok(())
    }

    fn inject(&mut self, name: &str, count: u32) -> Result<()> {
        let fault = Fault::from_str(name, false).map_err(|error| anyhow!(error))?;
        self.bench.inject(fault, count);
        Ok(())
    }
}

impl Chip for Radio {
    fn select(&mut self, pins: &mut Pins) {
        self.gap = pins.now() - self.deselected;
    }

    fn transfer(&mut self, pins: &mut Pins, from: &Transfer, miso: &mut [u8]) -> Result<(), Errno> {
        if miso.is_empty() || !from.selected {
            return Ok(());
        }
        if self.bench.strikes(Fault::BusError) {
            return Err(Errno::TIMEDOUT);
        }
        self.check_clocks(pins, from);
        if self.window.is_none() {
            self.window = self.open_window(pins);
        }
        match &mut self.window {
            None => {}
            Some(Window::In(bytes)) => {
                if !from.transmits {
                    self.bench.violation("a read with nothing on offer");
                }
                bytes.extend(from.mosi);
            }
            Some(Window::Out { bytes, clocked }) => {
                if !from.receives {
                    self.bench.violation("a write while the chip is sending");
                }
                let left = bytes.get(*clocked..).unwrap_or_default();
                miso.iter_mut()
                    .zip(left)
                    .for_each(|(out, byte)| *out = *byte);
                *clocked += miso.len();
                if (1..=miso.len()).contains(&left.len()) {
                    self.output_taken(pins);
                }
            }
        }
        Ok(())
    }

    fn deselect(&mut self, pins: &mut Pins) {
        if let Some(window) = self.window.take() {
            self.close_window(pins, window);
            self.deselected = pins.now();
        }
        self.advance(pins);
    }

    fn line_changed(&mut self, pins: &mut Pins, line: u8, high: bool) {
        match (line, &mut self.stage) {
            (CE, _) => self.enable_changed(pins, high),
            (RI, Stage::Running { link, .. }) => link.ready_changed(pins, &mut self.bench, high),
            (RI, Stage::Off | Stage::Rom { .. }) if high => {
                self.bench.violation("RI rose with no firmware running");
            }
            _ => {}
        }
        self.advance(pins);
    }

    fn timer(&mut self, pins: &mut Pins) {
        self.advance(pins);
    }

    fn command(&mut self, pins: &mut Pins, words: &[&str]) -> Result<String> {
        match *words {
            ["violations"] => return Ok(self.bench.violations()),
            ["stats"] => return Ok(self.bench.stats()),
            ["lines"] => {
                let level = |line| pins.input(line) || pins.output(line);
                return Ok((0..8)
                    .map(|line| if level(line) { '1' } else { '0' })
                    .collect());
            }
            ["save-image", path] => fs::write(path, &self.bench.image)
                .with_context(|| format!("cannot write {path}"))?,
            ["send", digits] => self.send(digits)?,
            ["fault", name] => self.inject(name, 1)?,
            ["fault", name, count] => self.inject(name, count.parse()?)?,
            ["set", name, value] => self.bench.settings.set(name, value)?,
            ["drive", "7", level @ ("0" | "1")] => {
                pins.set(7, level == "1");
            }
            ["reset"] => self.bench = Bench::default(),
            _ => bail!("unknown command; spi-model-sr1xx --help lists them"),
        }
        self.advance(pins);
        Ok(String::new())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A host that does as it is told, to show that the model notices mistakes.
    struct Host(Radio, Pins);

    impl Host {
        fn with_firmware_running() -> Self {
            let mut radio = Radio::new(Bench::default(), false);
            let (firmware, link) = Default::default();
            radio.stage = Stage::Running { firmware, link };
            Self(radio, Pins::default())
        }

        fn window(&mut self, after_micros: u64, bytes: &[u8]) -> &mut Self {
            let Self(radio, pins) = self;
            pins.advance_to(pins.now() + Duration::from_micros(after_micros));
            radio.select(pins);
            radio.window = radio.open_window(pins);
            radio.close_window(pins, Window::In(bytes.into()));
            radio.deselected = pins.now();
            self
        }
    }

    #[test]
    fn framing_mistakes_are_violations() {
        let header = [0x20, 0x00, 0x00, 0x01];
        let violations = |steps: &dyn Fn(&mut Host) -> &mut Host| {
            steps(&mut Host::with_firmware_running())
                .0
                .bench
                .violations()
        };
        assert_eq!(
            violations(&|host| host.window(0, &header).window(100, &[0])),
            "0"
        );
        assert_eq!(
            violations(&|host| host.window(0, &header).window(99, &[0])),
            "1: a payload only 99µs after its header"
        );
        assert_eq!(
            violations(&|host| host.window(0, &header).window(100, &[0, 0])),
            "1: 2 bytes after [20, 00, 00, 01]"
        );
        assert_eq!(
            violations(&|host| host.window(0, &[0x20, 0x00, 0x00, 0x01, 0x00])),
            "1: a UCI header of 5 bytes"
        );
    }

    #[test]
    fn ready_needs_a_request() {
        let Host(mut radio, mut pins) = Host::with_firmware_running();
        radio.line_changed(&mut pins, RI, true);
        assert_eq!(radio.bench.violations(), "1: RI rose with no request");
    }
}
