// SPDX-License-Identifier: GPL-2.0

//! The mode of a device as register values.

use super::regs::CONFIGREG;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use kernel::{num::Bounded, prelude::*};
use spi::Mode;

/// All channels get the same value, so that changing channel never moves the clock.
fn everywhere(set: bool) -> Bounded<u32, 4> {
    match set {
        true => Bounded::<u32, 4>::new::<0xf>(),
        false => Bounded::<u32, 4>::new::<0>(),
    }
}

/// `CONFIGREG` for a transfer in this mode. Chip-select polarities stay those of `previous`,
/// because the lines of the other devices must keep their idle levels.
#[inline]
pub(crate) fn configuration(
    previous: CONFIGREG,
    mode: Mode,
    is_host: bool,
    transmits: bool,
) -> CONFIGREG {
    let flips_phase = mode.contains(Mode::RX_CPHA_FLIP) && !transmits;
    CONFIGREG::zeroed()
        .with_clock_phase(everywhere(mode.contains(Mode::CPHA) != flips_phase))
        .with_clock_polarity(everywhere(mode.contains(Mode::CPOL)))
        .with_clock_idles_high(everywhere(mode.contains(Mode::CPOL)))
        .with_data_idles_low(everywhere(mode.contains(Mode::MOSI_IDLE_LOW)))
        // ERR003775: deselection does not end a target's burst, so only its length may.
        .with_select_control(everywhere(is_host))
        .with_select_active_high(previous.select_active_high())
}

/// `config` with the polarity of one native chip select changed. `None` if there is no such line.
pub(crate) fn with_polarity(config: CONFIGREG, channel: u8, high: bool) -> Option<CONFIGREG> {
    let bit = 1u32.checked_shl(channel.into()).filter(|&bit| bit <= 0x8)?;
    let others = config.select_active_high().get() & !bit;
    let polarities = if high { others | bit } else { others };
    config.try_with_select_active_high(polarities).ok()
}

/// What decides a host's register values, apart from the length of a burst.
#[derive(Clone, Copy)]
pub(crate) struct Request {
    pub(crate) mode: Mode,
    pub(crate) channel: u8,
    pub(crate) transmits: bool,
    pub(crate) speed_hz: u32,
}

impl Request {
    /// Everything but the speed, in a word that is never zero.
    #[inline]
    fn key(self) -> u32 {
        const _: () = assert!(Mode::USER_MASK.bits() < 1 << 28);
        let mode = (self.mode & Mode::USER_MASK).bits();
        (mode << 4) | (u32::from(self.channel & 3) << 2) | (u32::from(self.transmits) << 1) | 1
    }
}

/// The request that the hardware is set up for and has settled on, and the rate that it gave.
#[derive(Default)]
pub(crate) struct Settled {
    key: AtomicU32,
    requested_hz: AtomicU32,
    speed_hz: AtomicU32,
}

impl Settled {
    /// The clock rate, if nothing needs to change for `request`.
    #[inline]
    pub(crate) fn speed_for(&self, request: Request) -> Option<u32> {
        let same = self.key.load(Relaxed) == request.key()
            && self.requested_hz.load(Relaxed) == request.speed_hz;
        same.then(|| self.speed_hz.load(Relaxed))
    }

    /// Returns whether the previous request was forgotten.
    pub(crate) fn note(&self, request: Request, speed_hz: u32) -> bool {
        self.requested_hz.store(request.speed_hz, Relaxed);
        self.speed_hz.store(speed_hz, Relaxed);
        self.key.swap(request.key(), Relaxed) == 0
    }

    pub(crate) fn forget(&self) {
        self.key.store(0, Relaxed);
    }
}
