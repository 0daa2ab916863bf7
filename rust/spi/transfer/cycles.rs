// SPDX-License-Identifier: GPL-2.0

//! Gives delays in clock cycles a form that the core carries out.
//!
//! The core skips a device's chip-select timing if it is in cycles, and any delay whose nanoseconds
//! overflow an `int`. Both become pauses here: empty transfers that have only a delay.

use super::Transfer;
use crate::{Delay, Device};
use kernel::prelude::*;

const LONGEST_NS: u64 = 2_000_000_000;

/// Nothing interrupts a delay. This is what a classic spidev message can ask for.
const IN_ALL_NS: u64 = 34_000_000_000;

/// What the core assumes of a transfer that has no rate at all, when it sets a time-out.
const ASSUMED_HZ: u32 = 100_000;

/// A transfer of the message as the core is to see it.
pub(crate) struct Step {
    pub(crate) transfer: Transfer,
    /// Otherwise it stands for the message's next own transfer.
    pub(crate) is_pause: bool,
}

/// The core counts cycles at the rate that the controller reports for a transfer. Most report
/// none, and none does for a pause; the core then takes half of the rate that was asked for.
fn core_cycle_ns(speed_hz: u32) -> Option<u64> {
    (speed_hz >= 2).then(|| Delay::Cycles(1).as_nanos(speed_hz / 2))
}

/// For dividing, which a 32-bit kernel cannot do with 64 bits. Any allowed delay fits.
fn narrow(ns: u64) -> u32 {
    u32::try_from(ns).unwrap_or(u32::MAX)
}

struct Expansion<'a, F> {
    device: &'a Device,
    emit: F,
    /// Held back, because a `cs_change` belongs to the last pause after its transfer.
    last: Option<Step>,
    /// The rate of the transfer at hand, or 0 if nobody has named one.
    speed_hz: u32,
    total_ns: u64,
}

impl<F: FnMut(Step) -> Result> Expansion<'_, F> {
    fn push(&mut self, transfer: Transfer, is_pause: bool) -> Result {
        if is_pause && !self.device.takes_pauses() {
            refuse!(self.device, "cannot make this delay in clock cycles here\n");
            return Err(EINVAL);
        }
        let earlier = self.last.replace(Step { transfer, is_pause });
        earlier.map_or(Ok(()), &mut self.emit)
    }

    /// Counts `delay` against the limits. Returns what the core can be given in its place, and the
    /// nanoseconds that this leaves to pauses.
    fn split(&mut self, delay: Delay) -> Result<(Delay, u64)> {
        let (own_ns, split) = match delay {
            Delay::Cycles(count @ 1..) => {
                let by_core = core_cycle_ns(self.speed_hz).map(|ns| ns * u64::from(count));
                let exact_ns = match self.speed_hz {
                    0 => delay.as_nanos(ASSUMED_HZ),
                    speed_hz => delay.as_nanos(speed_hz),
                };
                match (by_core, u16::try_from(narrow(exact_ns).div_ceil(1000))) {
                    (Some(ns @ ..=LONGEST_NS), _) => (ns, (delay, 0)),
                    (_, Ok(micros)) => (exact_ns, (Delay::Micros(micros), 0)),
                    (_, Err(_)) => (exact_ns, (Delay::ZERO, exact_ns)),
                }
            }
            _ => (delay.as_nanos(self.speed_hz), (delay, 0)),
        };
        if own_ns > LONGEST_NS {
            refuse!(self.device, "a delay of {own_ns} ns is over 2 s\n");
            return Err(EINVAL);
        }
        self.total_ns += own_ns;
        if self.total_ns > IN_ALL_NS {
            refuse!(self.device, "the delays of a message may take over 34 s\n");
            return Err(EMSGSIZE);
        }
        Ok(split)
    }

    /// Adds copies of `pause` that take `ns` nanoseconds together, at most `LONGEST_NS`.
    fn wait(&mut self, pause: Transfer, mut ns: u64) -> Result {
        if let Some(cycle_ns) = core_cycle_ns(self.speed_hz).filter(|&cycle_ns| cycle_ns <= ns) {
            let count = u16::try_from(narrow(ns) / narrow(cycle_ns).max(1)).unwrap_or(u16::MAX);
            self.push(pause.delay(Delay::Cycles(count)), true)?;
            ns -= u64::from(count) * cycle_ns;
        }
        while ns > 0 {
            let micros = u16::try_from(narrow(ns).div_ceil(1000)).unwrap_or(u16::MAX);
            self.push(pause.delay(Delay::Micros(micros)), true)?;
            ns = ns.saturating_sub(u64::from(micros) * 1000);
        }
        Ok(())
    }

    /// Adds the pauses for one of the device's chip-select delays.
    fn pause(&mut self, pause: Transfer, delay: Delay) -> Result {
        let (delay, rest_ns) = self.split(delay)?;
        if !delay.is_zero() {
            self.push(pause.delay(delay), true)?;
        }
        self.wait(pause, rest_ns)
    }

    /// The core compares the word delays of transfer and device in the same `int`.
    fn check_word_delay(&self, delay: Delay) -> Result {
        let (Delay::Cycles(count), Some(cycle_ns)) = (delay, core_cycle_ns(self.speed_hz)) else {
            return Ok(());
        };
        if u64::from(count) * cycle_ns > i32::MAX as u64 {
            refuse!(self.device, "a word delay of {count} cycles is too long\n");
            return Err(EINVAL);
        }
        Ok(())
    }
}

/// Passes `emit` each of `transfers` in order, with the pauses between them.
///
/// `highest_hz` is the rate to which the core lowers a transfer's. The three delays are the device's
/// chip-select timing, as far as nobody else carries it out.
pub(crate) fn expand(
    device: &Device,
    highest_hz: u32,
    [setup, hold, inactive]: [Delay; 3],
    transfers: impl Iterator<Item = Transfer>,
    emit: impl FnMut(Step) -> Result,
) -> Result {
    let default_hz = device.settings().max_speed_hz;
    let mut steps = Expansion {
        device,
        emit,
        last: None,
        speed_hz: 0,
        total_ns: 0,
    };
    let (mut transfers, mut is_selected) = (transfers.peekable(), false);
    while let Some(transfer) = transfers.next() {
        let next = transfers.peek();
        steps.speed_hz = match transfer.speed_hz {
            0 => default_hz.min(highest_hz),
            speed_hz => speed_hz.min(highest_hz),
        };
        steps.check_word_delay(transfer.word_delay)?;
        let pause = Transfer::empty()
            .speed_hz(transfer.speed_hz)
            .bits_per_word(transfer.bits_per_word)
            .cs_off(transfer.cs_off);
        let selects = !transfer.cs_off;
        let deselects = selects
            && next.map_or(!transfer.cs_change, |next| {
                transfer.cs_change || next.cs_off
            });

        if selects && !is_selected {
            steps.pause(pause, setup)?;
        }
        let (delay, rest_ns) = steps.split(transfer.delay)?;
        let own = Transfer {
            delay,
            cs_change: false,
            cs_change_delay: None,
            ..transfer
        };
        steps.push(own, false)?;
        steps.wait(pause, rest_ns)?;
        // Any other message may deselect a chip that this one leaves selected.
        if deselects || (selects && next.is_none()) {
            steps.pause(pause, hold)?;
        }
        if transfer.cs_change {
            let delay = transfer.cs_change_delay.filter(|_| next.is_some());
            let split = delay.map(|delay| steps.split(delay)).transpose()?;
            if let Some(last) = &mut steps.last {
                last.transfer.cs_change = true;
                last.transfer.cs_change_delay = split.map(|(delay, _)| delay);
            }
            steps.wait(pause.cs_off(true), split.map_or(0, |(_, rest_ns)| rest_ns))?;
        }
        if deselects {
            steps.pause(pause.cs_off(true), inactive)?;
        }
        is_selected = selects && !deselects;
    }
    steps.last.map_or(Ok(()), steps.emit)
}
