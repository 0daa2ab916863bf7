// SPDX-License-Identifier: GPL-2.0

//! The two clock dividers.

use super::regs::CONREG;
use kernel::prelude::*;

const MAX_FACTOR: u32 = 16;
const MAX_SHIFT: u32 = 15;

/// Divides the reference clock by `factor << shift`.
#[derive(Clone, Copy)]
pub(crate) struct Divider {
    factor: u32,
    shift: u32,
}

impl Divider {
    /// The divider for the highest rate up to `speed_hz`, or else for the lowest that there is.
    #[inline]
    pub(crate) fn new(reference_hz: u32, speed_hz: u32) -> Self {
        let least = reference_hz.div_ceil(speed_hz.max(1));
        let least = least.clamp(1, MAX_FACTOR << MAX_SHIFT);
        // The smallest shift leaves the finest steps to the factor.
        let shift = u32::BITS - ((least - 1) / MAX_FACTOR).leading_zeros();
        Self {
            factor: ((least - 1) >> shift) + 1,
            shift,
        }
    }

    #[inline]
    pub(crate) fn apply(self, control: CONREG) -> Result<CONREG> {
        control
            .try_with_pre_divider(self.factor - 1)?
            .try_with_post_divider(self.shift)
    }

    #[inline]
    pub(crate) fn speed_hz(self, reference_hz: u32) -> u32 {
        (reference_hz / self.factor.max(1)) >> self.shift
    }
}
