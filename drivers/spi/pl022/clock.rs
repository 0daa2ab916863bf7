// SPDX-License-Identifier: GPL-2.0

//! The two clock divisors.

pub(crate) const FASTEST: u32 = 2;
pub(crate) const SLOWEST: u32 = 254 * 256;

#[derive(Clone, Copy)]
pub(crate) struct Divider {
    /// Even, from 2 to 254.
    pub(crate) prescaler: u8,
    /// The second divisor, less one.
    pub(crate) rate: u8,
}

impl Divider {
    /// The divider for the highest rate up to `speed_hz`, or else for the lowest that there is.
    pub(crate) fn new(clock_hz: u32, speed_hz: u32) -> Self {
        let least = clock_hz.div_ceil(speed_hz.max(1)).max(FASTEST);
        let with_prescaler = |prescaler: u8| {
            let rate = u8::try_from(least.div_ceil(prescaler.max(1).into()) - 1).ok()?;
            Some(Self { prescaler, rate })
        };
        let candidates = (2..=254).step_by(2).filter_map(with_prescaler);
        candidates.min_by_key(|it| it.divisor()).unwrap_or(Self {
            prescaler: 254,
            rate: u8::MAX,
        })
    }

    pub(crate) fn divisor(self) -> u32 {
        u32::from(self.prescaler) * (u32::from(self.rate) + 1)
    }
}
