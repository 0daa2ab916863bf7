// SPDX-License-Identifier: GPL-2.0

//! What a frame signal cannot do: a native chip select that the hardware asserts while it clocks.
//!
//! A chip that sees its command and the reply in two windows answers with nonsense. But the signal
//! may not be wired at all, as for an LED strip, and a driver cannot tell. [`Warnings`] lets such a
//! message through and says so once, which suits a driver that replaces a C driver. The `check_`
//! functions refuse it.

use crate::{
    controller::{MessageInfo, TransferInfo},
    Device, Mode,
};
use kernel::prelude::*;

fn depends_on_frame(device: &Device) -> bool {
    !device.has_gpio_chip_select() && !device.mode().contains(Mode::NO_CS)
}

fn polarity_problem(device: &Device) -> Option<&'static str> {
    let is_high = depends_on_frame(device) && device.mode().contains(Mode::CS_HIGH);
    is_high.then_some("cannot be active high")
}

fn window_problem(
    message: &MessageInfo,
    longest: impl Fn(&TransferInfo) -> usize,
) -> Option<&'static str> {
    let device = message.device();
    if !depends_on_frame(device) {
        return None;
    }
    let may_drop = device.mode().contains(Mode::CS_WORD);
    let mut window_is_used = false;
    for transfer in message.transfers() {
        if !transfer.is_empty() {
            if transfer.cs_off() {
                return Some("cannot stay off while data is clocked");
            }
            if !may_drop && window_is_used {
                return Some("would drop between two transfers");
            }
            if !may_drop && transfer.len() > longest(transfer) {
                return Some("would drop within a transfer this long");
            }
            window_is_used = true;
        }
        if transfer.cs_change() || transfer.cs_off() {
            window_is_used = false;
        }
    }
    None
}

/// Warns of what the frame signal cannot do for one device: once of its polarity, and once of its
/// messages. It belongs in the driver's `DeviceState`.
#[derive(Clone, Copy, Default)]
pub struct Warnings {
    of_polarity: bool,
    of_windows: bool,
}

impl Warnings {
    /// Warns where [`check_polarity`] refuses.
    pub fn polarity(&mut self, device: &Device) {
        self.of_polarity = self.of_polarity || warn(device, polarity_problem(device));
    }

    /// Warns where [`check_transfers`] refuses.
    pub fn transfers(&mut self, message: &MessageInfo) {
        if !message.device().mode().contains(Mode::LOOP) {
            self.bursts(message, |_| usize::MAX);
        }
    }

    /// Warns where [`check_bursts`] refuses.
    pub fn bursts(&mut self, message: &MessageInfo, longest: impl Fn(&TransferInfo) -> usize) {
        self.of_windows =
            self.of_windows || warn(message.device(), window_problem(message, longest));
    }
}

/// Returns whether there was a problem.
fn warn(device: &Device, problem: Option<&str>) -> bool {
    if let Some(what) = problem {
        dev_warn!(
            device,
            "the native chip select {what}: use cs-gpios if the chip needs one\n"
        );
    }
    problem.is_some()
}

fn refuse(device: &Device, problem: Option<&str>) -> Result {
    let Some(what) = problem else {
        return Ok(());
    };
    dev_err!(device, "the native chip select {what}: use cs-gpios\n");
    Err(EINVAL)
}

/// Refuses a device that needs a frame signal to be active high.
pub fn check_polarity(device: &Device) -> Result {
    refuse(device, polarity_problem(device))
}

/// Refuses a message that needs the frame signal to last from one transfer to the next. A loopback
/// needs no chip.
pub fn check_transfers(message: &MessageInfo) -> Result {
    match message.device().mode().contains(Mode::LOOP) {
        true => Ok(()),
        false => check_bursts(message, |_| usize::MAX),
    }
}

/// As [`check_transfers`], for a signal that also ends after `longest` bytes of a transfer.
pub fn check_bursts(message: &MessageInfo, longest: impl Fn(&TransferInfo) -> usize) -> Result {
    refuse(message.device(), window_problem(message, longest))
}
