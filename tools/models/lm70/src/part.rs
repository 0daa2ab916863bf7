// SPDX-License-Identifier: GPL-2.0

//! The registers of each part. Bits that the chip leaves floating are ones.

use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Part {
    Lm70,
    Lm71,
    Lm74,
    Tmp121,
    Tmp122,
    Tmp125,
}

impl Part {
    /// The temperature register, which saturates.
    pub fn word(self, celsius: f64) -> u16 {
        let code = |bits: u32, step: f64| {
            let limit = f64::from(1 << (bits - 1));
            (celsius / step).round().clamp(-limit, limit - 1.0) as i16 as u16 & ((1 << bits) - 1)
        };
        match self {
            Self::Lm70 => (code(11, 0.25) << 5) | 0b11111,
            Self::Lm71 => (code(14, 0.03125) << 2) | 0b11,
            Self::Lm74 | Self::Tmp122 => (code(13, 0.0625) << 3) | 0b111,
            Self::Tmp121 => (code(13, 0.0625) << 3) | 0b011,
            // The last bit is repeated to the end of the word.
            Self::Tmp125 => (code(10, 0.25) << 5) | ((code(10, 0.25) & 1) * 0b11111),
        }
    }

    /// The temperature register until the first conversion ends, and how long that takes, for the
    /// part that marks this state.
    pub fn power_up(self) -> Option<(u16, Duration)> {
        (self == Self::Lm74).then_some((0xff03, Duration::from_millis(280)))
    }

    /// What the chip sends while shut down, if a command can shut it down.
    pub fn id(self) -> Option<u16> {
        match self {
            Self::Lm70 => Some(0x8103),
            Self::Lm71 => Some(0x800f),
            Self::Lm74 => Some(0x8003),
            Self::Tmp121 | Self::Tmp122 | Self::Tmp125 => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Part::*;

    #[test]
    fn words_are_those_in_the_datasheets_tables() {
        for (part, celsius, word) in [
            (Lm70, 150.0, 0x4b1f),
            (Lm70, 0.25, 0x003f),
            (Lm70, -0.25, 0xffff),
            (Lm70, -55.0, 0xe49f),
            (Lm71, 150.0, 0x4b03),
            (Lm71, 0.03125, 0x0007),
            (Lm71, -40.0, 0xec03),
            (Tmp122, 125.0, 0x3e87),
            (Tmp122, 0.0625, 0x000f),
            (Tmp122, -55.0, 0xe487),
        ] {
            assert_eq!(part.word(celsius), word, "{part:?} at {celsius}");
        }
    }
}
