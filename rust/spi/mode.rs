// SPDX-License-Identifier: GPL-2.0

//! How a device is wired and clocked.

use core::ops::{BitAnd, BitOr, Not};

/// The mode flags of a device. The values are those of `linux/spi/spi.h`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Mode(u32);

impl Mode {
    /// The clock idles low and data is sampled on its rising edge. No flag is set.
    pub const MODE_0: Self = Self(0);
    /// The clock idles low and data is sampled on its falling edge.
    pub const MODE_1: Self = Self::CPHA;
    /// The clock idles high and data is sampled on its falling edge.
    pub const MODE_2: Self = Self::CPOL;
    /// The clock idles high and data is sampled on its rising edge.
    pub const MODE_3: Self = Self::CPOL.with(Self::CPHA);

    /// Data is sampled on the second clock edge.
    pub const CPHA: Self = Self(bindings::SPI_CPHA);
    /// The clock idles high.
    pub const CPOL: Self = Self(bindings::SPI_CPOL);
    /// Chip select is active high. For a GPIO chip select the GPIO's own flags decide instead.
    pub const CS_HIGH: Self = Self(bindings::SPI_CS_HIGH);
    /// Words are sent least significant bit first.
    pub const LSB_FIRST: Self = Self(bindings::SPI_LSB_FIRST);
    /// One data line serves both directions.
    pub const THREE_WIRE: Self = Self(bindings::SPI_3WIRE);
    /// The controller receives what it sends.
    pub const LOOP: Self = Self(bindings::SPI_LOOP);
    /// There is no chip select.
    pub const NO_CS: Self = Self(bindings::SPI_NO_CS);
    /// The target can pause the clock.
    pub const READY: Self = Self(bindings::SPI_READY);
    /// Transfers may transmit on two lines.
    pub const TX_DUAL: Self = Self(bindings::SPI_TX_DUAL);
    /// Transfers may transmit on four lines.
    pub const TX_QUAD: Self = Self(bindings::SPI_TX_QUAD);
    /// Transfers may transmit on eight lines.
    pub const TX_OCTAL: Self = Self(bindings::SPI_TX_OCTAL);
    /// Transfers may receive on two lines.
    pub const RX_DUAL: Self = Self(bindings::SPI_RX_DUAL);
    /// Transfers may receive on four lines.
    pub const RX_QUAD: Self = Self(bindings::SPI_RX_QUAD);
    /// Transfers may receive on eight lines.
    pub const RX_OCTAL: Self = Self(bindings::SPI_RX_OCTAL);
    /// Chip select toggles after each word.
    pub const CS_WORD: Self = Self(bindings::SPI_CS_WORD);
    /// A three-wire bus floats for one clock when it turns around.
    pub const THREE_WIRE_HIZ: Self = Self(bindings::SPI_3WIRE_HIZ);
    /// Transfers that only receive use the other clock phase.
    pub const RX_CPHA_FLIP: Self = Self(bindings::SPI_RX_CPHA_FLIP);
    /// The host's data output idles low.
    pub const MOSI_IDLE_LOW: Self = Self(bindings::SPI_MOSI_IDLE_LOW);
    /// The host's data output idles high.
    pub const MOSI_IDLE_HIGH: Self = Self(bindings::SPI_MOSI_IDLE_HIGH);
    /// No transmit line is connected.
    pub const NO_TX: Self = Self(bindings::SPI_NO_TX);
    /// No receive line is connected.
    pub const NO_RX: Self = Self(bindings::SPI_NO_RX);

    /// The flags that user space may see and set.
    pub const USER_MASK: Self = Self(bindings::SPI_MODE_USER_MASK);

    /// Takes any bits. [`Handle::setup`](crate::Handle::setup) refuses those that the controller
    /// does not support.
    #[inline]
    pub const fn from_bits(bits: u32) -> Self {
        Self(bits)
    }

    /// The flags as C code sees them.
    #[inline]
    pub const fn bits(self) -> u32 {
        self.0
    }

    /// Whether all of `flags` are set.
    #[inline]
    pub const fn contains(self, flags: Self) -> bool {
        self.0 & flags.0 == flags.0
    }

    /// This mode plus `flags`.
    #[inline]
    pub const fn with(self, flags: Self) -> Self {
        Self(self.0 | flags.0)
    }

    /// This mode less `flags`.
    #[inline]
    pub const fn without(self, flags: Self) -> Self {
        Self(self.0 & !flags.0)
    }

    /// This mode with the clock polarity and phase of `clock`, one of `MODE_0` to `MODE_3`.
    #[inline]
    pub const fn with_clock(self, clock: Self) -> Self {
        Self(self.without(Self::MODE_3).0 | (clock.0 & Self::MODE_3.0))
    }
}

impl BitOr for Mode {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        self.with(other)
    }
}

impl BitAnd for Mode {
    type Output = Self;

    #[inline]
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Not for Mode {
    type Output = Self;

    #[inline]
    fn not(self) -> Self {
        Self(!self.0)
    }
}

/// How many data lines carry one direction of a transfer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum BusWidth {
    /// One line.
    #[default]
    Single = 1,
    /// Two lines.
    Dual = 2,
    /// Four lines.
    Quad = 4,
    /// Eight lines.
    Octal = 8,
}

impl BusWidth {
    /// The width with this many lines. As in C, zero means one.
    #[inline]
    pub const fn from_lines(lines: u32) -> Option<Self> {
        match lines {
            0 | 1 => Some(Self::Single),
            2 => Some(Self::Dual),
            4 => Some(Self::Quad),
            8 => Some(Self::Octal),
            _ => None,
        }
    }

    /// The number of lines.
    #[inline]
    pub const fn lines(self) -> u32 {
        self as u32
    }
}

/// The least time for which the bus pauses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delay {
    /// Nanoseconds.
    Nanos(u16),
    /// Microseconds.
    Micros(u16),
    /// Cycles of the transfer's clock.
    ///
    /// Where the controller reports no rate, and around the chip select, a delay of up to a second
    /// takes twice that. A message fails with `EINVAL` if one takes over 2 s, and with `EMSGSIZE`
    /// if its delays may take over 34 s in all.
    Cycles(u16),
}

impl Delay {
    /// No pause.
    pub const ZERO: Self = Self::Nanos(0);

    #[inline]
    pub(crate) fn to_raw(self) -> bindings::spi_delay {
        let (value, unit) = match self {
            // As a `cs_change_delay`, the core would read zero microseconds as ten.
            Self::Micros(0) => (0, bindings::SPI_DELAY_UNIT_NSECS),
            Self::Nanos(value) => (value, bindings::SPI_DELAY_UNIT_NSECS),
            Self::Micros(value) => (value, bindings::SPI_DELAY_UNIT_USECS),
            Self::Cycles(value) => (value, bindings::SPI_DELAY_UNIT_SCK),
        };
        bindings::spi_delay {
            value,
            unit: unit as u8,
        }
    }

    #[inline]
    pub(crate) fn from_raw(raw: bindings::spi_delay) -> Self {
        match u32::from(raw.unit) {
            _ if raw.value == 0 => Self::ZERO,
            bindings::SPI_DELAY_UNIT_NSECS => Self::Nanos(raw.value),
            bindings::SPI_DELAY_UNIT_SCK => Self::Cycles(raw.value),
            _ => Self::Micros(raw.value),
        }
    }

    /// Whether this is no pause, in whatever unit.
    #[inline]
    pub const fn is_zero(self) -> bool {
        matches!(self, Self::Nanos(0) | Self::Micros(0) | Self::Cycles(0))
    }

    /// Whether this is a pause whose length depends on the clock rate.
    #[inline]
    pub const fn counts_cycles(self) -> bool {
        matches!(self, Self::Cycles(1..))
    }

    /// The length in nanoseconds, rounded up, on a bus that runs at `speed_hz`.
    pub fn as_nanos(self, speed_hz: u32) -> u64 {
        match self {
            Self::Nanos(value) => value.into(),
            Self::Micros(value) => u64::from(value) * 1000,
            Self::Cycles(value) => {
                u64::from(value) * u64::from(1_000_000_000u32.div_ceil(speed_hz.max(1)))
            }
        }
    }
}

/// The settings of a device: see [`Handle::setup`](crate::Handle::setup).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// Clock polarity and phase, and the other flags.
    pub mode: Mode,
    /// The clock rate of transfers that name none. Zero means the controller's highest.
    pub max_speed_hz: u32,
    /// The word size of transfers that name none. Zero means eight.
    pub bits_per_word: u8,
    /// The least pause between two words.
    pub word_delay: Delay,
    /// The pause between selecting the chip and the first clock edge.
    ///
    /// For this and the next two in cycles, see
    /// [`Handle::has_cs_timing_in_cycles`](crate::Handle::has_cs_timing_in_cycles).
    pub cs_setup: Delay,
    /// The pause between the last clock edge and deselecting the chip.
    pub cs_hold: Delay,
    /// The pause after deselecting the chip.
    pub cs_inactive: Delay,
}
