// SPDX-License-Identifier: GPL-2.0

//! Messages for a bridge that takes all of a chip-select window at once.

use crate::controller::{MessageInfo, Transfer};
use kernel::prelude::*;

/// What a bridge is to clock in one chip-select window.
pub struct Window<'a> {
    /// The bytes to send, to be replaced with those received.
    pub data: &'a mut [u8],
    /// How many of the received bytes, from the first, anybody wants.
    pub wanted: usize,
    /// The lowest of its transfers' clock rates.
    pub limit_hz: u32,
}

/// Offsets count from the start of the message.
#[derive(Clone, Copy)]
struct Extent {
    end: usize,
    read_end: usize,
    limit_hz: u32,
}

/// The current message of a device, cut at each `cs_change`. Keep one in the `DeviceState`.
///
/// The core still walks through the transfers, so the delay of one that does not end its window
/// comes after that window.
#[derive(Default)]
pub struct Windows {
    data: KVec<u8>,
    extents: KVec<Extent>,
    /// The bytes that the core has asked for, and those that have been on the wire.
    reported: usize,
    clocked: usize,
    speed_hz: u32,
}

impl Windows {
    /// Copies a message, from `prepare_message`. Refuses word delays, and data with `cs_off`.
    pub fn gather(&mut self, message: &MessageInfo) -> Result {
        self.data.clear();
        self.extents.clear();
        (self.reported, self.clocked) = (0, 0);
        let mut extent = Extent {
            end: 0,
            read_end: 0,
            limit_hz: u32::MAX,
        };
        for transfer in message.transfers() {
            if (transfer.cs_off() && !transfer.is_empty()) || transfer.has_word_delay() {
                let device = message.device();
                dev_err!(device, "the bridge has no word delay and no cs_off\n");
                return Err(EINVAL);
            }
            if !transfer.is_empty() {
                self.data.extend_with(transfer.len(), 0, GFP_KERNEL)?;
                transfer.read_tx(0, self.data.get_mut(extent.end..).ok_or(EINVAL)?)?;
                extent.end = self.data.len();
                extent.limit_hz = extent.limit_hz.min(transfer.speed_hz());
                if transfer.receives() {
                    extent.read_end = extent.end;
                }
            }
            if transfer.cs_change() || transfer.cs_off() {
                self.extents.push(extent, GFP_KERNEL)?;
                extent.limit_hz = u32::MAX;
            }
        }
        Ok(self.extents.push(extent, GFP_KERNEL)?)
    }

    /// Does a transfer, from `transfer_one`. For the first of each window this calls `clock`, which
    /// returns the rate that it has used.
    pub fn transfer(
        &mut self,
        transfer: &mut Transfer<'_>,
        clock: impl FnOnce(Window<'_>) -> Result<u32>,
    ) -> Result {
        let start = self.reported;
        let extent = self.extents.iter().find(|extent| extent.end > start);
        let extent = *extent.ok_or(EINVAL)?;
        let data = self.data.get_mut(start..extent.end).ok_or(EINVAL)?;
        if self.clocked == start {
            self.speed_hz = clock(Window {
                data,
                wanted: extent.read_end.saturating_sub(start),
                limit_hz: extent.limit_hz,
            })?;
            self.clocked = extent.end;
        }
        transfer.set_effective_speed_hz(self.speed_hz);
        transfer.write_rx(0, data.get(..transfer.len()).ok_or(EINVAL)?)?;
        self.reported += transfer.len();
        Ok(())
    }
}
