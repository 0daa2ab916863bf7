// SPDX-License-Identifier: GPL-2.0

//! The commands and structures of `linux/spi/spidev.h`.

use crate::describe::Describe;
use kernel::{
    ioctl::{_IOC_DIR, _IOC_NR, _IOC_SIZE, _IOC_TYPE, _IOR, _IOW},
    prelude::*,
};
use spi::{BusWidth, Delay, Transfer};

const MAGIC: u32 = b'k' as u32;
const READS: u32 = _IOC_DIR(_IOR::<u8>(MAGIC, 0));
const WRITES: u32 = _IOC_DIR(_IOW::<u8>(MAGIC, 0));

/// `SPI_IOC_MESSAGE(1)`.
pub(crate) const SINGLE_TRANSFER: u32 = _IOW::<Descriptor>(MAGIC, 0);

/// A value that a pair of ioctls reads and writes.
#[derive(Clone, Copy)]
pub(crate) enum Setting {
    Mode8,
    LsbFirst,
    BitsPerWord,
    Speed,
    Mode32,
}

impl Setting {
    /// Whether the argument is a `u32` and not a `u8`.
    pub(crate) fn is_wide(self) -> bool {
        matches!(self, Self::Speed | Self::Mode32)
    }
}

/// A decoded ioctl number.
pub(crate) enum Command {
    /// `SPI_IOC_MESSAGE`, with its number of transfers.
    Message(usize),
    Get(Setting),
    Set(Setting),
}

impl Command {
    /// Whether `number` is in spidev's range, valid or not.
    #[inline]
    pub(crate) fn is_ours(number: u32) -> bool {
        _IOC_TYPE(number) == MAGIC
    }

    /// Decodes a number that [`is_ours`](Self::is_ours).
    #[inline]
    pub(crate) fn decode(number: u32) -> Result<Self> {
        const DESCRIPTOR: usize = size_of::<Descriptor>();

        let setting = match (_IOC_NR(number), _IOC_SIZE(number)) {
            (0, size) if _IOC_DIR(number) == WRITES => {
                return match size % DESCRIPTOR {
                    0 => Ok(Self::Message(size / DESCRIPTOR)),
                    _ => Err(EINVAL),
                };
            }
            (1, 1) => Setting::Mode8,
            (2, 1) => Setting::LsbFirst,
            (3, 1) => Setting::BitsPerWord,
            (4, 4) => Setting::Speed,
            (5, 4) => Setting::Mode32,
            _ => return Err(ENOTTY),
        };
        match _IOC_DIR(number) {
            READS => Ok(Self::Get(setting)),
            WRITES => Ok(Self::Set(setting)),
            _ => Err(ENOTTY),
        }
    }
}

/// `struct spi_ioc_transfer`, which has one layout for 32-bit and 64-bit programs.
#[derive(Clone, Copy, Default, FromBytes, IntoBytes)]
#[repr(C)]
pub(crate) struct Descriptor {
    tx_buf: u64,
    rx_buf: u64,
    options: Options,
}

static_assert!(size_of::<Descriptor>() == 32);
static_assert!(size_of::<Options>() == size_of::<u128>());

#[derive(Clone, Copy, Default, FromBytes, IntoBytes, zerocopy_derive::Immutable)]
#[repr(C)]
struct Options {
    len: u32,
    speed_hz: u32,
    delay_usecs: u16,
    bits_per_word: u8,
    cs_change: u8,
    tx_nbits: u8,
    rx_nbits: u8,
    word_delay_usecs: u8,
    pad: u8,
}

impl Descriptor {
    /// What a `read` or a `write` amounts to. Its addresses only mark the direction.
    #[inline]
    pub(crate) fn half_duplex(len: u32, transmits: bool) -> Self {
        Self {
            tx_buf: transmits.into(),
            rx_buf: (!transmits).into(),
            options: Options {
                len,
                ..Options::default()
            },
        }
    }

    /// Drops what a 32-bit program left in the upper halves of its pointers.
    pub(crate) fn truncate_addresses(&mut self) {
        self.tx_buf &= u64::from(u32::MAX);
        self.rx_buf &= u64::from(u32::MAX);
    }

    /// The transmit and receive widths, unless one that is used is invalid.
    fn widths(&self) -> Option<(BusWidth, BusWidth)> {
        // The C driver stores these in four bits, so it ignores the rest.
        let width = |buffer: Option<UserPtr>, nbits: u8| match buffer {
            Some(_) => BusWidth::from_lines((nbits & 0xf).into()),
            None => Some(BusWidth::Single),
        };
        width(self.tx(), self.options.tx_nbits).zip(width(self.rx(), self.options.rx_nbits))
    }
}

impl Describe for Descriptor {
    #[inline]
    fn len(&self) -> usize {
        self.options.len as usize
    }

    #[inline]
    fn tx(&self) -> Option<UserPtr> {
        (self.tx_buf != 0).then(|| UserPtr::from_addr(self.tx_buf as usize))
    }

    #[inline]
    fn rx(&self) -> Option<UserPtr> {
        (self.rx_buf != 0).then(|| UserPtr::from_addr(self.rx_buf as usize))
    }

    #[inline]
    fn has_shape_of(&self, other: &Self) -> bool {
        // As integers, because comparing bytes would call `memcmp`.
        let bits = |options: &Options| u128::read_from_bytes(options.as_bytes()).ok();
        bits(&self.options) == bits(&other.options)
            && self.tx().is_some() == other.tx().is_some()
            && self.rx().is_some() == other.rx().is_some()
    }

    fn is_valid(&self) -> bool {
        self.widths().is_some()
    }

    fn to_transfer(self, default_speed_hz: u32) -> Transfer {
        let options = self.options;
        let (tx_width, rx_width) = self.widths().unwrap_or_default();
        Transfer::new(self.len(), self.tx().is_some(), self.rx().is_some())
            .speed_hz(match options.speed_hz {
                0 => default_speed_hz,
                speed_hz => speed_hz,
            })
            .bits_per_word(options.bits_per_word)
            .cs_change(options.cs_change != 0)
            .delay(Delay::Micros(options.delay_usecs))
            .word_delay(Delay::Micros(options.word_delay_usecs.into()))
            .tx_width(tx_width)
            .rx_width(rx_width)
    }
}
