// SPDX-License-Identifier: GPL-2.0

//! Devices with several data lanes, each of which carries whole words.
//!
//! A lane is one or more lines wide: see [`BusWidth`](crate::BusWidth).

use crate::Device;
use kernel::prelude::*;

/// How a transfer uses the lanes of its device.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LaneMode {
    /// The first lane alone, as on any bus.
    #[default]
    Single = bindings::SPI_MULTI_LANE_MODE_SINGLE as isize,
    /// A word on each lane at once: the first in memory on the first lane, and so on.
    Stripe = bindings::SPI_MULTI_LANE_MODE_STRIPE as isize,
    /// The same word on every lane. For transfers that only send.
    Mirror = bindings::SPI_MULTI_LANE_MODE_MIRROR as isize,
}

impl LaneMode {
    /// The mode with this `SPI_MULTI_LANE_MODE_*` value.
    #[inline]
    pub fn from_raw(value: u32) -> Option<Self> {
        let all = [Self::Single, Self::Stripe, Self::Mirror];
        all.into_iter().find(|&mode| mode as u32 == value)
    }
}

/// The lanes that are wired in one direction, from `spi-*-bus-width` and `spi-*-lane-map`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lanes {
    count: u8,
    map: [u8; 8],
}

impl Lanes {
    /// The core leaves both fields zero on a device that is not from the device tree.
    pub(crate) fn new(count: u8, map: [u8; 8]) -> Self {
        let count = count.clamp(1, 8);
        Self { count, map }
    }

    /// How many there are, from 1 to 8.
    pub fn count(self) -> u8 {
        self.count
    }

    /// For each of the chip's lanes, the lane of the controller that it is wired to.
    pub fn map(&self) -> &[u8] {
        self.map.get(..self.count.into()).unwrap_or_default()
    }

    /// Whether two of the chip's lanes are said to share one of the controller's.
    pub(crate) fn overlap(&self) -> bool {
        let used = self
            .map()
            .iter()
            .fold(0u32, |used, &lane| used | 1u32.wrapping_shl(lane.into()));
        used.count_ones() != self.count.into()
    }
}

/// What matters of a transfer for its use of lanes.
pub(crate) struct Usage {
    pub(crate) mode: LaneMode,
    pub(crate) words: usize,
    pub(crate) transmits: bool,
    pub(crate) receives: bool,
}

impl Usage {
    /// The lanes that carry data.
    pub(crate) fn lanes(&self, device: &Device) -> u8 {
        match (self.mode, self.receives) {
            (LaneMode::Single, _) => 1,
            (_, true) => device.rx_lanes().count(),
            (_, false) => device.tx_lanes().count(),
        }
    }

    /// Refuses what no controller could do. The core checks none of it.
    pub(crate) fn check(&self, device: &Device) -> Result {
        let (lanes, words) = (self.lanes(device), self.words);
        match self.mode {
            LaneMode::Mirror if self.receives => {
                refuse!(device, "a mirrored transfer cannot receive\n");
            }
            LaneMode::Stripe if self.transmits && lanes != device.tx_lanes().count() => {
                refuse!(
                    device,
                    "a stripe in both directions needs as many lanes in each\n"
                );
            }
            LaneMode::Stripe if words % usize::from(lanes.max(1)) != 0 => {
                refuse!(device, "{words} words do not divide among {lanes} lanes\n");
            }
            _ => return Ok(()),
        }
        Err(EINVAL)
    }
}
