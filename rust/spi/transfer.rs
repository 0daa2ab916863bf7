// SPDX-License-Identifier: GPL-2.0

//! What a protocol driver asks of one transfer.

pub(crate) mod cycles;

use crate::{lanes, timestamp, BusWidth, Clock, Delay, Device, LaneMode};
use kernel::prelude::*;

/// The description of one transfer. Its data lives in the [`Message`](crate::Message).
///
/// Words lie in memory in the CPU's byte order, each in 1, 2 or 4 bytes, whichever is the least
/// that holds it. On the wire the most significant bit goes first, unless the mode says otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Transfer {
    pub(crate) len: usize,
    pub(crate) transmits: bool,
    pub(crate) receives: bool,
    speed_hz: u32,
    bits_per_word: u8,
    pub(crate) cs_change: bool,
    cs_off: bool,
    dummy: bool,
    tx_width: BusWidth,
    rx_width: BusWidth,
    delay: Delay,
    word_delay: Delay,
    cs_change_delay: Option<Delay>,
    lane_mode: LaneMode,
    streams: u8,
    pub(crate) timestamp: Option<timestamp::Request>,
}

impl Transfer {
    /// Clocks nothing. Useful for a [`delay`](Self::delay) or a change of chip select.
    #[inline]
    pub const fn empty() -> Self {
        Self::new(0, false, false)
    }

    /// Sends `len` bytes and discards what arrives.
    #[inline]
    pub const fn write(len: usize) -> Self {
        Self::new(len, true, false)
    }

    /// Receives `len` bytes and sends zeros.
    #[inline]
    pub const fn read(len: usize) -> Self {
        Self::new(len, false, true)
    }

    /// Sends and receives `len` bytes at once.
    #[inline]
    pub const fn duplex(len: usize) -> Self {
        Self::new(len, true, true)
    }

    /// A transfer whose directions are known only at run time.
    #[inline]
    pub const fn new(len: usize, transmits: bool, receives: bool) -> Self {
        Self {
            len,
            transmits,
            receives,
            speed_hz: 0,
            bits_per_word: 0,
            cs_change: false,
            cs_off: false,
            dummy: false,
            tx_width: BusWidth::Single,
            rx_width: BusWidth::Single,
            delay: Delay::ZERO,
            word_delay: Delay::ZERO,
            cs_change_delay: None,
            lane_mode: LaneMode::Single,
            streams: 0,
            timestamp: None,
        }
    }

    /// Clocks at this rate or below. Zero, the default, means the device's rate.
    #[inline]
    pub const fn speed_hz(self, speed_hz: u32) -> Self {
        Self { speed_hz, ..self }
    }

    /// Uses this word size. Zero, the default, means the device's.
    #[inline]
    pub const fn bits_per_word(self, bits_per_word: u8) -> Self {
        Self {
            bits_per_word,
            ..self
        }
    }

    /// Deselects the chip between this transfer and the next. On the last transfer of a message it
    /// means the opposite: the chip may stay selected until the next message.
    #[inline]
    pub const fn cs_change(self, cs_change: bool) -> Self {
        Self { cs_change, ..self }
    }

    /// How long [`cs_change`](Self::cs_change) keeps the chip deselected; 10 µs by default.
    #[inline]
    pub const fn cs_change_delay(self, cs_change_delay: Delay) -> Self {
        Self {
            cs_change_delay: Some(cs_change_delay),
            ..self
        }
    }

    /// Clocks this transfer with the chip deselected.
    #[inline]
    pub const fn cs_off(self, cs_off: bool) -> Self {
        Self { cs_off, ..self }
    }

    /// Marks the data as filler, for controllers that clock dummy cycles by themselves.
    #[inline]
    pub const fn dummy(self, dummy: bool) -> Self {
        Self { dummy, ..self }
    }

    /// Pauses after this transfer, before chip select changes.
    #[inline]
    pub const fn delay(self, delay: Delay) -> Self {
        Self { delay, ..self }
    }

    /// Pauses between the words of this transfer.
    #[inline]
    pub const fn word_delay(self, word_delay: Delay) -> Self {
        Self { word_delay, ..self }
    }

    /// Transmits on this many lines, which the device's mode must allow.
    #[inline]
    pub const fn tx_width(self, tx_width: BusWidth) -> Self {
        Self { tx_width, ..self }
    }

    /// Receives on this many lines, which the device's mode must allow.
    #[inline]
    pub const fn rx_width(self, rx_width: BusWidth) -> Self {
        Self { rx_width, ..self }
    }

    /// Uses the device's lanes in this way. The length counts the words of all lanes in a stripe,
    /// and each word once in a mirror.
    ///
    /// The message fails with `EOPNOTSUPP` if the controller lacks the mode, and with `EINVAL` for
    /// a mirror that receives or a stripe that does not fill its last row.
    #[inline]
    pub const fn lane_mode(self, lane_mode: LaneMode) -> Self {
        Self { lane_mode, ..self }
    }

    /// Reads `clock` before and after the word with this number, counted from zero: see
    /// [`Message::timestamps`](crate::Message::timestamps).
    ///
    /// The message fails with `EINVAL` if there is no such word, and with `EMSGSIZE` if the
    /// controller cannot take the transfer in one piece.
    #[inline]
    pub const fn timestamp(self, word: u32, clock: Clock) -> Self {
        Self {
            timestamp: Some(timestamp::Request { word, clock }),
            ..self
        }
    }

    /// In an [offload](crate::offload), sends what its transmit stream supplies, and has no
    /// transmit buffer.
    #[inline]
    pub const fn tx_stream(self) -> Self {
        Self {
            transmits: false,
            streams: self.streams | bindings::SPI_OFFLOAD_XFER_TX_STREAM as u8,
            ..self
        }
    }

    /// In an [offload](crate::offload), passes what arrives to its receive stream, and has no
    /// receive buffer.
    #[inline]
    pub const fn rx_stream(self) -> Self {
        Self {
            receives: false,
            streams: self.streams | bindings::SPI_OFFLOAD_XFER_RX_STREAM as u8,
            ..self
        }
    }

    pub(crate) fn word_bytes(&self, device: &Device) -> usize {
        word_bytes(match self.bits_per_word {
            0 => device.settings().bits_per_word,
            bits => bits,
        })
    }

    /// Whether it uses an option that [`describe`](Self::describe) leaves out, or that needs
    /// [`cycles::expand`].
    #[inline]
    pub(crate) fn has_rare_options(&self) -> bool {
        self.lane_mode != LaneMode::Single
            || self.streams != 0
            || self.timestamp.is_some()
            || self.counts_cycles()
    }

    #[inline]
    pub(crate) fn counts_cycles(&self) -> bool {
        self.delay.counts_cycles()
            || self.word_delay.counts_cycles()
            || self.cs_change_delay.is_some_and(Delay::counts_cycles)
    }

    /// Checks those options, and copies all but the timestamp.
    ///
    /// # Safety
    ///
    /// `device` must be bound.
    pub(crate) unsafe fn describe_rare_options(
        &self,
        device: &Device,
        raw: &mut bindings::spi_transfer,
    ) -> Result {
        let word_bytes = self.word_bytes(device);
        if self.lane_mode != LaneMode::Single && !device.has_multi_lane_controller() {
            refuse!(device, "the controller has a single lane\n");
            return Err(EOPNOTSUPP);
        }
        raw.set_multi_lane_mode(self.lane_mode as u32);
        raw.offload_flags = self.streams.into();
        let streams = |flag| raw.offload_flags & flag != 0;
        let usage = lanes::Usage {
            mode: self.lane_mode,
            words: self.len / word_bytes,
            transmits: self.transmits || streams(bindings::SPI_OFFLOAD_XFER_TX_STREAM),
            receives: self.receives || streams(bindings::SPI_OFFLOAD_XFER_RX_STREAM),
        };
        usage.check(device)?;
        let clocked = if self.transmits || self.receives {
            self.len
        } else {
            0
        };
        // SAFETY: The caller vouches for the device.
        (self.timestamp).map_or(Ok(()), |stamp| unsafe {
            stamp.check(device, clocked, word_bytes)
        })
    }

    /// Copies the common options into a zeroed C transfer.
    #[inline]
    pub(crate) fn describe(&self, raw: &mut bindings::spi_transfer) {
        // `Message::push` has checked that the length fits.
        raw.len = self.len as u32;
        raw.speed_hz = self.speed_hz;
        raw.bits_per_word = self.bits_per_word;
        raw.delay = self.delay.to_raw();
        raw.word_delay = self.word_delay.to_raw();
        // Zeros are the default. `spi-virtio` would ask its device for any other value in every
        // transfer, and a device may have no such delays.
        raw.cs_change_delay = self.cs_change_delay.map(Delay::to_raw).unwrap_or_default();
        raw.set_cs_change(self.cs_change.into());
        raw.set_cs_off(self.cs_off.into());
        raw.set_dummy_data(self.dummy.into());
        raw.set_tx_nbits(self.tx_width.lines());
        raw.set_rx_nbits(self.rx_width.lines());
    }
}

/// The bytes that a word of this size takes in memory.
#[inline]
pub(crate) fn word_bytes(bits_per_word: u8) -> usize {
    match bits_per_word {
        ..=8 => 1,
        9..=16 => 2,
        _ => 4,
    }
}
