// SPDX-License-Identifier: GPL-2.0

//! What a test sets and observes. It outlasts the chip's power cycles.

use anyhow::{Result, bail};
use std::{collections::HashMap, fmt::Display, time::Duration};

const VIOLATIONS_KEPT: usize = 8;

/// A way for the chip to misbehave.
#[derive(Clone, Copy, PartialEq, Eq, Hash, clap::ValueEnum)]
pub enum Fault {
    /// IRQ pulses once before it rises for a packet
    DoublePulse,
    /// IRQ falls when RI rises, and stays low
    NoSecondInterrupt,
    /// IRQ rises for a packet and stays high until the power goes
    StuckHigh,
    /// A packet's header reads as 00 00 00 00
    ZeroHeader,
    /// A packet's header reads as ff ff ff ff
    OnesHeader,
    /// A packet's header announces 4197 bytes
    TooLong,
    /// The chip loses power between a header and its payload
    BrownOut,
    /// The firmware asks for a command to be sent again
    Retry,
    /// The boot ROM refuses a segment's checksum
    Checksum,
    /// The boot ROM rejects an image's signature
    BadSignature,
    /// The boot ROM does not answer, as if no chip were fitted
    Silent,
    /// The boot ROM's answer is some other chip's
    WrongChip,
    /// A transfer fails in the controller
    BusError,
}

pub struct Settings {
    /// From RI's rise to IRQ's fall.
    pub release: Duration,
    /// From there to the second interrupt.
    pub pulse: Duration,
    /// A write takes back a request, which returns this long after the write.
    pub withdraw: Option<Duration>,
    /// The firmware sends every packet back as it came, instead of obeying it.
    pub echo: bool,
    /// 65535 stands for a peer that is out of reach.
    pub distance_cm: u16,
    pub azimuth: i8,
    pub elevation: i8,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            release: Duration::ZERO,
            pulse: Duration::from_micros(200),
            withdraw: None,
            echo: false,
            distance_cm: 150,
            azimuth: 30,
            elevation: -10,
        }
    }
}

impl Settings {
    pub fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let micros = || value.parse().map(|n: u32| Duration::from_micros(n.into()));
        match name {
            "release" => self.release = micros()?,
            "pulse" => self.pulse = micros()?,
            "withdraw" => self.withdraw = Some(micros()?),
            "echo" => self.echo = value.parse()?,
            "distance" => self.distance_cm = value.parse()?,
            "azimuth" => self.azimuth = value.parse()?,
            "elevation" => self.elevation = value.parse()?,
            _ => bail!("expected release, pulse, withdraw, echo, distance, azimuth or elevation"),
        }
        Ok(())
    }
}

#[derive(Default)]
pub struct Stats {
    pub power_ons: u32,
    pub boots: u32,
    pub received: u32,
    pub sent: u32,
    /// Packets whose handshake the host began and did not finish.
    pub abandoned: u32,
    pub withdrawn: u32,
    /// Changes between the host's writing and its reading.
    pub turns: u32,
    pub faults: u32,
    pub speed_hz: u32,
    /// Those defined to receive and to transmit, and the pairs.
    pub antennas: [u32; 3],
}

#[derive(Default)]
pub struct Bench {
    pub settings: Settings,
    pub stats: Stats,
    /// The last image that the boot ROM accepted.
    pub image: Vec<u8>,
    faults: HashMap<Fault, u32>,
    violations: Vec<String>,
    violation_count: u64,
}

impl Bench {
    pub fn inject(&mut self, fault: Fault, count: u32) {
        self.faults.insert(fault, count);
    }

    /// Whether `fault` happens now, which uses up one of its occurrences.
    pub fn strikes(&mut self, fault: Fault) -> bool {
        let Some(left @ 1..) = self.faults.get_mut(&fault) else {
            return false;
        };
        *left -= 1;
        self.stats.faults += 1;
        true
    }

    /// Records that the host has broken the protocol.
    pub fn violation(&mut self, what: impl Display) {
        self.violation_count += 1;
        if self.violations.len() < VIOLATIONS_KEPT {
            self.violations.push(what.to_string());
        }
    }

    /// Their number, and then the first few.
    pub fn violations(&self) -> String {
        match self.violation_count {
            0 => "0".into(),
            count => format!("{count}: {}", self.violations.join("; ")),
        }
    }

    pub fn stats(&self) -> String {
        let stats = &self.stats;
        let fields = [
            ("power_ons", stats.power_ons),
            ("boots", stats.boots),
            ("received", stats.received),
            ("sent", stats.sent),
            ("abandoned", stats.abandoned),
            ("withdrawn", stats.withdrawn),
            ("turns", stats.turns),
            ("faults", stats.faults),
            ("speed_hz", stats.speed_hz),
            ("rx_antennas", stats.antennas[0]),
            ("tx_antennas", stats.antennas[1]),
            ("antenna_pairs", stats.antennas[2]),
        ];
        fields.map(|(name, n)| format!("{name}={n}")).join(" ")
    }
}
