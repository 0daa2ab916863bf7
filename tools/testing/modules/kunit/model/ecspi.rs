// SPDX-License-Identifier: GPL-2.0

//! The ECSPI block of the i.MX, as a host and as a target.

use super::{shifter::DEPTH, Hardware, Shifter};
use kernel::prelude::*;

pub(crate) const REFERENCE_HZ: u32 = 50_000_000;
const REFERENCE_CYCLE_NS: u64 = 20;
const FAR_HOST_CYCLE_NS: u64 = 100;

const EN: u32 = 1 << 0;
const XCH: u32 = 1 << 2;
const SMC: u32 = 1 << 3;

pub(crate) struct Ecspi {
    pub(crate) shifter: Shifter,
    pub(crate) conreg: u32,
    pub(crate) configreg: u32,
    pub(crate) testreg: u32,
    intreg: u32,
    burst_bits_left: u32,
    /// The bursts begun, each of which is one window of a native chip select.
    pub(crate) bursts: usize,
    /// For a target: the bytes of the host's next frames. Each starts once the target listens.
    pub(crate) host_frames: [u32; 2],
    /// What is left of the frame that the host is clocking.
    host_bits: Option<u32>,
}

impl Ecspi {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self {
            shifter: Shifter::with_stale_word()?,
            conreg: EN,
            configreg: 0,
            testreg: 0,
            intreg: 0,
            burst_bits_left: 0,
            bursts: 0,
            host_frames: [0; 2],
            host_bits: None,
        })
    }

    pub(crate) fn is_enabled(&self) -> bool {
        self.conreg & EN != 0
    }

    fn channel_bit(&self) -> u32 {
        1 << ((self.conreg >> 18) & 3)
    }

    fn is_host(&self) -> bool {
        (self.conreg >> 4) & self.channel_bit() != 0
    }

    fn status(&self) -> u32 {
        let Shifter { tx, rx, .. } = &self.shifter;
        u32::from(tx.is_empty())
            | (u32::from(tx.len() == DEPTH) << 2)
            | (u32::from(!rx.is_empty()) << 3)
            | (u32::from(rx.len() == DEPTH) << 5)
            | (u32::from(self.shifter.overflowed) << 6)
    }

    fn write_conreg(&mut self, value: u32) {
        let shifter = &mut self.shifter;
        if value & EN == 0 {
            shifter.tx.clear();
            shifter.rx.clear();
            shifter.stop();
            shifter.overflowed = false;
            (self.configreg, self.testreg, self.intreg) = (0, 0, 0);
            (self.burst_bits_left, self.host_bits) = (0, None);
        } else {
            let busy = self.burst_bits_left != 0 || !shifter.tx.is_empty();
            let changed = (self.conreg ^ value) & !XCH != 0;
            shifter.forbid(busy && changed, "CONREG changed during a burst");
            shifter.forbid(value & SMC != 0, "ERR009165: SMC mode");
        }
        self.conreg = value;
    }

    /// Bursts of 32n + m bits take m bits from their first entry.
    fn next_word_bits(&self) -> u32 {
        let left = match self.burst_bits_left {
            0 => (self.conreg >> 20) + 1,
            left => left,
        };
        (left - 1) % 32 + 1
    }

    fn shift(&mut self, cycle_ns: u64) {
        let bits = self.next_word_bits();
        let mut cycles = u64::from(bits);
        if self.burst_bits_left == 0 {
            self.burst_bits_left = (self.conreg >> 20) + 1;
            self.bursts += 1;
            cycles += 4;
        }
        self.burst_bits_left -= bits;
        self.shifter.shift(bits, cycles * cycle_ns);
    }

    fn start_host_word(&mut self) {
        if self.shifter.tx.is_empty() {
            self.conreg &= !XCH;
        } else if self.conreg & XCH != 0 {
            let one_burst_only = (self.configreg >> 8) & self.channel_bit() == 0;
            self.shifter.forbid(one_burst_only, "SS_CTL is clear");
            let divisor = (((self.conreg >> 12) & 0xf) + 1) << ((self.conreg >> 8) & 0xf);
            self.shift(u64::from(divisor) * REFERENCE_CYCLE_NS);
        }
    }

    fn start_target_word(&mut self) {
        if self.intreg != 0 && self.host_bits.is_none() {
            self.host_bits = Some(self.host_frames[0] * 8);
            self.host_frames = [self.host_frames[1], 0];
        }
        let bits = self.next_word_bits();
        let Some(left) = self.host_bits.and_then(|left| left.checked_sub(bits)) else {
            return;
        };
        let ends_on_deselect = (self.configreg >> 8) & self.channel_bit() != 0;
        self.shifter.forbid(ends_on_deselect, "ERR003775: SS_CTL");
        self.host_bits = Some(left);
        self.shift(FAR_HOST_CYCLE_NS);
    }
}

impl Hardware for Ecspi {
    fn shifter(&mut self) -> &mut Shifter {
        &mut self.shifter
    }

    fn read(&mut self, offset: usize) -> u32 {
        match offset {
            0x00 => self.shifter.pop(),
            0x08 => self.conreg,
            0x18 => self.status(),
            0x20 => self.testreg | ((self.shifter.rx.len() as u32) << 8),
            _ => {
                self.shifter.forbid(true, "read of an odd register");
                0
            }
        }
    }

    fn write(&mut self, offset: usize, value: u32) {
        match offset {
            0x08 => self.write_conreg(value),
            _ if !self.is_enabled() => self.shifter.forbid(true, "write while disabled"),
            0x04 => {
                let running = self.is_host() && self.conreg & XCH != 0;
                self.shifter
                    .forbid(running, "ERR009165: write while running");
                self.shifter.push(value);
            }
            0x0c => self.configreg = value,
            0x10 => self.intreg = value,
            0x20 => self.testreg = value,
            _ => self.shifter.forbid(true, "stray write"),
        }
    }

    fn start_word(&mut self) {
        match (self.is_enabled(), self.is_host()) {
            (true, true) => self.start_host_word(),
            (true, false) => self.start_target_word(),
            (false, _) => {}
        }
    }

    fn interrupt_line(&self) -> Option<bool> {
        (self.intreg != 0).then(|| self.status() & self.intreg != 0)
    }
}
