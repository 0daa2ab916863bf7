// SPDX-License-Identifier: GPL-2.0

//! What differs between the generations of the port.

use super::{
    lpss::{self, Layout},
    regs::{SFIFOTT, SSCR0, SSCR1, SSIRF, SSITF},
};
use core::ops::RangeInclusive;
use ext::io::Registers;
use kernel::prelude::*;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Variant {
    Pxa25x,
    Ce4100,
    Quark,
    Pxa27x,
    Mmp2,
    Merrifield,
    Lpss(&'static Layout),
}

/// The Quark multiplies this by a fraction of 2^24, and then divides it.
const QUARK_HZ: u32 = 100_000_000;
/// Above this rate its manual recommends only two fractions: 1/2 and 2/5.
const QUARK_FREE_HZ: u32 = QUARK_HZ / 80;

/// The clock's settings, and the rate that they give.
#[derive(Clone, Copy)]
pub(crate) struct Clock {
    pub(crate) divisor: u32,
    /// For the Quark.
    pub(crate) multiplier: u32,
    pub(crate) hz: u32,
}

impl Clock {
    /// The highest rate up to `speed_hz`, or else the lowest that there is.
    fn dividing(base_hz: u32, speed_hz: u32, max_divisor: u32, multiplier: u32) -> Self {
        let divisor = base_hz.div_ceil(speed_hz.max(1)).min(max_divisor).max(1);
        Self {
            divisor,
            multiplier,
            hz: base_hz / divisor,
        }
    }

    fn quark(speed_hz: u32) -> Self {
        if speed_hz > QUARK_FREE_HZ {
            let half = Self::dividing(QUARK_HZ / 2, speed_hz, 256, 0x80_0000);
            let two_fifths = Self::dividing(QUARK_HZ / 5 * 2, speed_hz, 256, 0x66_6666);
            return core::cmp::max_by_key(two_fifths, half, |clock| clock.hz);
        }
        const STEPS_PER_HZ: u64 = (1 << 56) / QUARK_HZ as u64;
        let multiplier = ((u64::from(speed_hz) * STEPS_PER_HZ) >> 32).max(1);
        Self {
            divisor: 1,
            multiplier: multiplier as u32,
            hz: ((multiplier * u64::from(QUARK_HZ)) >> 24) as u32,
        }
    }
}

impl Variant {
    /// From `intel,spi-pxa2xx-type`, which holds the kernel's `enum pxa_ssp_type`.
    pub(crate) fn from_type(number: u32) -> Option<Self> {
        Some(match number {
            1 => Self::Pxa25x,
            2..=6 => Self::Pxa27x,
            7 => Self::Ce4100,
            8 => Self::Mmp2,
            9 => Self::Merrifield,
            10 => Self::Quark,
            11 => Self::Lpss(&lpss::LYNX_POINT),
            12 => Self::Lpss(&lpss::BAY_TRAIL),
            13 => Self::Lpss(&lpss::BRASWELL),
            14 => Self::Lpss(&lpss::SUNRISE_POINT),
            15 | 16 => Self::Lpss(&lpss::BROXTON),
            _ => return None,
        })
    }

    /// These have no time-out, no DMA and no target mode, and cannot mask an overrun.
    pub(crate) fn is_early(self) -> bool {
        matches!(self, Self::Pxa25x | Self::Ce4100 | Self::Quark)
    }

    /// The FIFO entries that the driver uses. Some ports have more.
    pub(crate) fn depth(self) -> usize {
        match self {
            Self::Ce4100 => 4,
            Self::Quark => 32,
            Self::Lpss(_) => 64,
            _ => 16,
        }
    }

    pub(crate) fn word_sizes(self) -> RangeInclusive<u8> {
        match self {
            Self::Pxa25x | Self::Ce4100 => 4..=16,
            _ => 4..=32,
        }
    }

    pub(crate) fn clock(self, clock_hz: u32, speed_hz: u32) -> Clock {
        match self {
            Self::Quark => Clock::quark(speed_hz),
            Self::Pxa25x | Self::Ce4100 => Clock::dividing(clock_hz / 2, speed_hz, 256, 0),
            _ => Clock::dividing(clock_hz, speed_hz, 4096, 0),
        }
    }

    /// The rates that can be asked for without getting a higher one.
    pub(crate) fn speeds_hz(self, clock_hz: u32) -> RangeInclusive<u32> {
        let lowest = match self {
            Self::Quark => QUARK_HZ.div_ceil(1 << 24),
            Self::Pxa25x | Self::Ce4100 => clock_hz.div_ceil(512),
            _ => clock_hz.div_ceil(4096),
        };
        lowest..=self.clock(clock_hz, u32::MAX).hz
    }

    pub(crate) fn format(self, bits: u8, clock: Clock) -> Result<SSCR0> {
        let is_wide = bits > 16 && self != Self::Quark;
        let size = u32::from(bits).saturating_sub(if is_wide { 17 } else { 1 });
        SSCR0::zeroed()
            .with_wide_words(is_wide)
            .try_with_word_size(size)?
            .try_with_rate(clock.divisor - 1)
    }

    /// Adds the thresholds: `rx` entries, and half of the transmit FIFO.
    pub(crate) fn with_thresholds(self, control: SSCR1, rx: u32) -> SSCR1 {
        let (tx, rx) = (self.depth() as u32 / 2 - 1, rx.saturating_sub(1));
        let fields = match self {
            Self::Lpss(_) => 0,
            Self::Quark => (rx << 11) | (tx << 6),
            _ => (rx << 10) | (tx << 6),
        };
        SSCR1::from_raw(control.into_raw() | fields)
    }

    /// Writes the thresholds of the ports that keep them outside `SSCR1`.
    pub(crate) fn write_thresholds(self, regs: &impl Registers, rx: u32) -> Result {
        let rx = rx.saturating_sub(1);
        match self {
            Self::Lpss(_) => {
                regs.set(
                    SSITF::zeroed()
                        .with_const_low::<15>()
                        .with_const_high::<47>(),
                );
                regs.set(SSIRF::zeroed().try_with_threshold(rx)?);
            }
            Self::Merrifield => regs.set(SFIFOTT::zeroed().with_const_tx::<7>().try_with_rx(rx)?),
            _ => {}
        }
        Ok(())
    }
}
