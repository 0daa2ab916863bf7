// SPDX-License-Identifier: GPL-2.0

//! The clock divider.

const FASTEST: u32 = 2;
const SLOWEST: u32 = 65_536;

/// An even divisor of the core clock.
#[derive(Clone, Copy)]
pub(crate) struct Divider(u32);

impl Divider {
    /// The divider for the highest rate up to `speed_hz`, or else for the lowest that there is.
    #[inline]
    pub(crate) fn new(core_hz: u32, speed_hz: u32) -> Self {
        let least = core_hz.div_ceil(speed_hz.max(1));
        Self(least.clamp(FASTEST, SLOWEST).next_multiple_of(2))
    }

    /// The value of the `CLK` register, in which the slowest divisor wraps to zero.
    #[inline]
    pub(crate) fn register_value(self) -> u32 {
        self.0 % SLOWEST
    }

    #[inline]
    pub(crate) fn speed_hz(self, core_hz: u32) -> u32 {
        core_hz / self.0.max(FASTEST)
    }
}
