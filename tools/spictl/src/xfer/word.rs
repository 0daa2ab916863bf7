// SPDX-License-Identifier: GPL-2.0

//! Words of 1 to 32 bits, as text and as spidev keeps them in memory.

#[derive(Clone, Copy)]
pub struct WordSize(u8);

impl WordSize {
    pub fn new(bits: u8) -> Self {
        Self(bits.clamp(1, 32))
    }

    pub fn bits(self) -> u8 {
        self.0
    }

    /// The size in memory.
    pub fn bytes(self) -> usize {
        usize::from(self.0).div_ceil(8).next_power_of_two()
    }

    /// The number of hex digits that a word is written with.
    pub fn digits(self) -> usize {
        usize::from(self.0).div_ceil(4).max(2)
    }

    pub fn max(self) -> u32 {
        u32::MAX >> (32 - self.0)
    }

    /// Appends `word` in the CPU's byte order.
    pub fn store(self, word: u32, memory: &mut Vec<u8>) {
        match self.bytes() {
            1 => memory.push(word as u8),
            2 => memory.extend((word as u16).to_ne_bytes()),
            _ => memory.extend(word.to_ne_bytes()),
        }
    }

    fn load(self, memory: &[u8]) -> u32 {
        let word = match *memory {
            [a] => a.into(),
            [a, b] => u16::from_ne_bytes([a, b]).into(),
            [a, b, c, d] => u32::from_ne_bytes([a, b, c, d]),
            _ => unreachable!("words are 1, 2 or 4 bytes"),
        };
        // The bits above a received word are undefined.
        word & self.max()
    }

    pub fn format(self, memory: &[u8]) -> String {
        let digits = self.digits();
        let words = memory.chunks_exact(self.bytes());
        let words: Vec<_> = words
            .map(|w| format!("{:0digits$x}", self.load(w)))
            .collect();
        words.join(" ")
    }

    /// Like [`Self::format`], in a form that is always accepted as input.
    pub fn format_as_input(self, memory: &[u8]) -> String {
        let words = self.format(memory);
        match words.split(' ').any(could_be_binary) {
            true => format!("0x{}", words.replace(' ', " 0x")),
            false => words,
        }
    }

    pub fn format_lines(self, memory: &[u8]) -> impl Iterator<Item = String> {
        memory.chunks(16).map(move |line| self.format(line))
    }
}

pub fn could_be_binary(digits: &str) -> bool {
    let bits = digits.strip_prefix("0b").unwrap_or_default();
    !bits.is_empty() && bits.bytes().all(|c| c == b'0' || c == b'1')
}
