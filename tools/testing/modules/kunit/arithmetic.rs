// SPDX-License-Identifier: GPL-2.0

//! Dividers and mode words against the formulas of the hardware manuals. QEMU ignores both.

use crate::{
    bcm2835,
    imx::{self, regs::CONFIGREG, regs::CONREG},
    rig::check,
};
use kernel::prelude::*;
use spi::{fifo, Mode};

/// Rates from 1 Hz to above any clock, and those at and around each exact division.
fn speeds(clock_hz: u32) -> impl Iterator<Item = u32> {
    let sweep = core::iter::successors(Some(1u32), |hz| hz.checked_add(hz / 8 + 1));
    let edges = Iterator::chain(1..=70, [65_535, 65_536, 524_288]);
    let edges = edges.flat_map(move |divisor| (0..3).map(move |i| clock_hz / divisor - 1 + i));
    Iterator::chain(Iterator::chain(sweep, edges), [0, u32::MAX])
}

fn is_slow_enough(clock_hz: u32, divisor: u32, speed_hz: u32) -> bool {
    u64::from(clock_hz) <= u64::from(speed_hz) * u64::from(divisor)
}

fn ecspi_config(mode: Mode, is_host: bool, transmits: bool) -> u32 {
    imx::line::configuration(CONFIGREG::zeroed(), mode, is_host, transmits).into_raw()
}

#[kunit_tests(spi_rs_arithmetic)]
mod tests {
    use super::*;

    /// SCLK = core clock / CDIV, where CDIV is even and 0 stands for 65,536.
    #[test]
    fn bcm2835_divider_is_the_fastest_that_is_not_too_fast() -> Result {
        for core_hz in [19_200_000, 250_000_000, 400_000_000, u32::MAX - 1] {
            for speed_hz in speeds(core_hz) {
                let divider = bcm2835::clock::Divider::new(core_hz, speed_hz);
                let divisor = match divider.register_value() {
                    0 => 65_536,
                    cdiv => cdiv,
                };
                let fits = |divisor| is_slow_enough(core_hz, divisor, speed_hz);
                check!(divisor % 2 == 0 && divider.register_value() <= 0xffff);
                check!(fits(divisor) || divisor == 65_536, "{speed_hz} Hz\n");
                check!(divisor == 2 || !fits(divisor - 2), "{speed_hz} Hz\n");
                check!(divider.speed_hz(core_hz) == core_hz / divisor);
            }
        }
        Ok(())
    }

    /// SCLK = reference / ((PRE_DIVIDER + 1) * 2^POST_DIVIDER), in bits 15:12 and 11:8.
    #[test]
    fn ecspi_divider_is_the_fastest_that_is_not_too_fast() -> Result {
        for clock_hz in [24_000_000, 60_000_000, 80_000_000, u32::MAX - 1] {
            for speed_hz in speeds(clock_hz) {
                let divider = imx::clock::Divider::new(clock_hz, speed_hz);
                let word = divider.apply(CONREG::from_raw(0xffff_ffff))?.into_raw();
                let divisor = (((word >> 12) & 0xf) + 1) << ((word >> 8) & 0xf);
                let best = (0..16)
                    .flat_map(|post| (1..=16).map(move |pre| pre << post))
                    .filter(|&divisor| is_slow_enough(clock_hz, divisor, speed_hz))
                    .min();
                check!(divisor == best.unwrap_or(16 << 15), "{speed_hz} Hz\n");
                check!(word | 0xff00 == 0xffff_ffff);
                check!(divider.speed_hz(clock_hz) == clock_hz / divisor);
            }
        }
        Ok(())
    }

    #[test]
    fn bcm2835_mode_bits() -> Result {
        let word = |mode| bcm2835::controller::idle_control(mode).into_raw();
        let modes = [Mode::MODE_0, Mode::MODE_1, Mode::MODE_2, Mode::MODE_3];
        check!(modes.map(word) == [0x3, 0x7, 0xb, 0xf]);
        Ok(())
    }

    #[test]
    fn ecspi_mode_bits() -> Result {
        let modes = [Mode::MODE_0, Mode::MODE_1, Mode::MODE_2, Mode::MODE_3];
        let host = modes.map(|mode| ecspi_config(mode, true, true));
        check!(host == [0x00_0f00, 0x00_0f0f, 0xf0_0ff0, 0xf0_0fff]);
        check!(ecspi_config(Mode::MODE_1, false, true) == 0x00_000f);
        check!(ecspi_config(Mode::MOSI_IDLE_LOW, true, true) == 0x0f_0f00);
        check!(ecspi_config(Mode::RX_CPHA_FLIP, true, true) == 0x00_0f00);
        check!(ecspi_config(Mode::RX_CPHA_FLIP, true, false) == 0x00_0f0f);
        Ok(())
    }

    #[test]
    fn ecspi_keeps_the_polarity_of_other_chip_selects() -> Result {
        let config = imx::line::with_polarity(CONFIGREG::zeroed(), 2, true).unwrap();
        let config = imx::line::with_polarity(config, 0, false).unwrap();
        check!(imx::line::configuration(config, Mode::MODE_0, true, true).into_raw() == 0x4f00);
        check!(imx::line::with_polarity(config, 4, true).is_none());
        check!(imx::line::with_polarity(config, 255, true).is_none());
        Ok(())
    }

    #[test]
    fn polling_ends_at_thirty_microseconds() -> Result {
        check!(fifo::is_brief(590, 20_000_000) && !fifo::is_brief(610, 20_000_000));
        check!(!fifo::is_brief(8, 100_000) && !fifo::is_brief(u64::MAX, u32::MAX));
        Ok(())
    }
}
