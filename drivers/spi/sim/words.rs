// SPDX-License-Identifier: GPL-2.0

//! Words in memory, and their bits on the wire.

use spi::Mode;

/// How one end of the bus turns words into bits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Format {
    bits: u8,
    lsb_first: bool,
    pub(crate) samples_on_rising_edge: bool,
}

impl Format {
    pub(crate) fn new(mode: Mode, bits_per_word: u8) -> Self {
        Self {
            bits: bits_per_word.clamp(1, 32),
            lsb_first: mode.contains(Mode::LSB_FIRST),
            samples_on_rising_edge: mode.contains(Mode::CPOL) == mode.contains(Mode::CPHA),
        }
    }

    /// The bits in a word, from 1 to 32.
    #[inline(always)]
    pub(crate) fn bits(self) -> usize {
        self.bits.max(1).into()
    }

    /// The bytes that a word takes in memory.
    #[inline(always)]
    pub(crate) fn bytes(self) -> usize {
        match self.bits {
            ..=8 => 1,
            9..=16 => 2,
            _ => 4,
        }
    }

    /// The bit of a word that is on the wire during its clock number `clock`.
    pub(crate) fn mask_at(self, clock: usize) -> u32 {
        match self.lsb_first {
            true => 1 << clock,
            false => 1 << (self.bits() - 1 - clock),
        }
    }

    /// Clears the bits of each word that never reach the wire.
    pub(crate) fn clear_padding(self, words: &mut [u8]) {
        if self.bits() != self.bytes() * 8 {
            for word in words.chunks_exact_mut(self.bytes()) {
                store(word, load(word) & (u32::MAX >> (32 - self.bits)));
            }
        }
    }
}

/// The value of a word of 1, 2 or 4 bytes.
pub(crate) fn load(word: &[u8]) -> u32 {
    match *word {
        [a] => a.into(),
        [a, b] => u16::from_ne_bytes([a, b]).into(),
        [a, b, c, d] => u32::from_ne_bytes([a, b, c, d]),
        _ => 0,
    }
}

/// The reverse of [`load`].
pub(crate) fn store(word: &mut [u8], value: u32) {
    match word {
        [a] => *a = value as u8,
        [a, b] => [*a, *b] = (value as u16).to_ne_bytes(),
        [a, b, c, d] => [*a, *b, *c, *d] = value.to_ne_bytes(),
        _ => {}
    }
}
