// SPDX-License-Identifier: GPL-2.0

//! The 16-bit word that each member of the family sends.
//!
//! All but the TMP125 use one format: two's complement in 1/128 °C. They differ in how many of the
//! low bits are filler.

use kernel::prelude::*;

#[derive(Clone, Copy)]
pub(crate) struct Part {
    pub(crate) name: &'static CStr,
    /// Bits above the sign.
    leading_bits: u32,
    /// Bits below the temperature.
    trailing_bits: u32,
    /// The filler bits that the chip drives to a known level, and those of them that are ones.
    fixed_mask: u16,
    fixed_ones: u16,
    /// Whether the chip sends a manufacturer's id while it is shut down.
    pub(crate) has_id: bool,
}

pub(crate) const LM70: Part = Part {
    name: c"lm70",
    leading_bits: 0,
    trailing_bits: 5,
    fixed_mask: 0b1_1100,
    fixed_ones: 0b1_1100,
    has_id: true,
};

pub(crate) const LM71: Part = Part {
    name: c"lm71",
    leading_bits: 0,
    trailing_bits: 2,
    fixed_mask: 0b11,
    fixed_ones: 0b11,
    has_id: true,
};

pub(crate) const LM74: Part = Part {
    name: c"lm74",
    leading_bits: 0,
    trailing_bits: 3,
    fixed_mask: 0b100,
    fixed_ones: 0b100,
    has_id: true,
};

pub(crate) const TMP121: Part = Part {
    name: c"tmp121",
    fixed_ones: 0,
    has_id: false,
    ..LM74
};

pub(crate) const TMP122: Part = Part {
    name: c"tmp122",
    has_id: false,
    ..LM74
};

pub(crate) const TMP125: Part = Part {
    name: c"tmp125",
    leading_bits: 1,
    trailing_bits: 5,
    fixed_mask: 0x8000,
    fixed_ones: 0,
    has_id: false,
};

/// Whether two words agree in the filler bit that is a zero on the TMP121 and a one on its relatives.
pub(crate) fn same_filler(a: u16, b: u16) -> bool {
    (a ^ b) & TMP121.fixed_mask == 0
}

impl Part {
    /// Whether this part ever sends such a word as a temperature.
    pub(crate) fn can_send(&self, word: u16) -> bool {
        word & self.fixed_mask == self.fixed_ones
    }

    /// The temperature in `word`, whatever its filler bits are.
    pub(crate) fn millicelsius(&self, word: u16) -> i32 {
        let temperature = word >> self.trailing_bits << self.trailing_bits;
        let signed = (temperature << self.leading_bits) as i16 >> self.leading_bits;
        i32::from(signed) * 1000 / 128
    }
}
