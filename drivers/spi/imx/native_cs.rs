// SPDX-License-Identifier: GPL-2.0

//! What the block's own chip selects cannot do.
//!
//! They are asserted for exactly one burst. A chip that sees its command and the reply in two
//! bursts answers with nonsense, so such a message is better refused.

use kernel::prelude::*;
use spi::{controller::MessageInfo, fifo, Mode};

/// `max_burst_bytes` is `None` on hardware whose bursts are single words.
pub(crate) fn check(message: &MessageInfo, mode: Mode, max_burst_bytes: Option<u16>) -> Result {
    let device = message.device();
    if mode.contains(Mode::NO_CS) {
        return Ok(());
    }
    let refuse = |what: &str| {
        dev_err!(device, "the native chip select {what}: use cs-gpios\n");
        Err(EINVAL)
    };

    let mut window_is_used = false;
    for transfer in message.transfers() {
        if !transfer.is_empty() {
            if transfer.cs_off() {
                return refuse("cannot stay off while data is clocked");
            }
            let longest = match max_burst_bytes {
                Some(bytes) if fifo::can_pack(transfer) => bytes.into(),
                _ => transfer.word_bytes(),
            };
            let may_drop = mode.contains(Mode::CS_WORD);
            if !may_drop && window_is_used {
                return refuse("would drop between two transfers");
            }
            if !may_drop && transfer.len() > longest {
                return refuse("would drop within a transfer this long");
            }
            window_is_used = true;
        }
        if transfer.cs_change() || transfer.cs_off() {
            window_is_used = false;
        }
    }
    Ok(())
}
