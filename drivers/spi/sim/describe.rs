// SPDX-License-Identifier: GPL-2.0

//! The event for a transfer, and what follows from it for the wires.

use crate::{
    uapi::{self, Event, Kind},
    words::Format,
};
use ext::dma::Direction;
use kernel::prelude::*;
use spi::{controller::TransferInfo, Device, LaneMode, Lanes};

/// The clock rate of a transfer that names none, on a device that names none either.
const DEFAULT_SPEED_HZ: u32 = 10_000_000;

fn pack(lanes: Lanes) -> u16 {
    (lanes.map().iter().rev()).fold(0, |packed, &lane| (packed << 4) | u16::from(lane))
}

impl Event {
    /// Fails for a transfer that has no sensible picture on the wires.
    pub(crate) fn transfer(device: &Device, transfer: &TransferInfo) -> Result<Self> {
        let transmits = transfer.transmits() || transfer.uses_stream(Direction::ToDevice);
        let receives = transfer.receives() || transfer.uses_stream(Direction::FromDevice);
        let flag = |flag, set: bool| if set { flag } else { 0 };
        let speed_hz = match transfer.speed_hz() {
            0 => DEFAULT_SPEED_HZ,
            hz => hz,
        };
        let event = Self {
            flags: flag(uapi::FLAG_TX, transmits)
                | flag(uapi::FLAG_RX, receives)
                | flag(uapi::FLAG_CS_OFF, transfer.cs_off()),
            mode: device.mode(),
            speed_hz,
            word_delay_ns: (transfer.word_delay().as_nanos(speed_hz).try_into())
                .unwrap_or(u32::MAX),
            bits_per_word: transfer.bits_per_word(),
            tx_nbits: transfer.tx_width().lines() as u8,
            rx_nbits: transfer.rx_width().lines() as u8,
            lane_mode: transfer.lane_mode(),
            lanes: transfer.lanes(device),
            lane_maps: [device.tx_lanes(), device.rx_lanes()].map(pack),
            ..Self::new(Kind::Transfer, device.chip_select())
        };
        // Both directions share the clock, and a word takes a whole number of its cycles.
        let is_lopsided = transmits && receives && event.tx_nbits != event.rx_nbits;
        match is_lopsided || event.bits_per_word % event.width() != 0 {
            true => Err(EINVAL),
            false => Ok(event),
        }
    }

    /// The lines in each lane that carries data.
    pub(crate) fn width(&self) -> u8 {
        match self.flags & uapi::FLAG_RX {
            0 => self.tx_nbits.max(1),
            _ => self.rx_nbits.max(1),
        }
    }

    /// The bytes of memory whose words are on the wires at the same time.
    #[inline(always)]
    pub(crate) fn row_bytes(&self) -> usize {
        let word_bytes = Format::new(self.mode, self.bits_per_word).bytes();
        match self.lane_mode {
            LaneMode::Stripe => (word_bytes * usize::from(self.lanes)).max(word_bytes),
            _ => word_bytes,
        }
    }
}
