// SPDX-License-Identifier: GPL-2.0

//! The block's own chip selects, which are asserted for exactly one burst.

use spi::{
    controller::MessageInfo,
    fifo::{self, frame::Warnings},
};

/// `max_burst_bytes` is `None` on hardware whose bursts are single words.
pub(crate) fn warn(warnings: &mut Warnings, message: &MessageInfo, max_burst_bytes: Option<u16>) {
    warnings.bursts(message, |transfer| match max_burst_bytes {
        Some(bytes) if fifo::can_pack(transfer) => bytes.into(),
        _ => transfer.word_bytes(),
    });
}
