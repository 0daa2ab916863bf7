// SPDX-License-Identifier: GPL-2.0

//! The firmware's side of the wires: UCI framing, and the handshake for each packet to the host.

use crate::{
    bench::{Bench, Fault},
    radio::IRQ,
};
use chip_model::Pins;
use std::{collections::VecDeque, mem, time::Duration};

const HEADER: usize = 4;
const LONGEST_PAYLOAD: usize = 4196;
/// What the newest hosts leave between a header and its payload.
const PAYLOAD_GAP: Duration = Duration::from_micros(100);

#[derive(Clone, Copy, Default, PartialEq, Eq, Debug)]
enum State {
    #[default]
    Idle,
    Requesting,
    /// A write has taken the request back until then.
    Withdrawn(Duration),
    /// RI is high, and IRQ falls then.
    Releasing(Duration),
    /// IRQ rises again then.
    Preparing(Duration),
    Header,
    Payload,
    /// There is nothing more to read, and RI has yet to fall.
    Finished,
    /// The packet is spoilt, and the host can only give up.
    Spoilt,
    Stuck,
}

/// What a window has led to.
pub enum Outcome {
    Nothing,
    Received(Vec<u8>),
    BrownOut,
}

#[derive(Default)]
pub struct Link {
    pub queue: VecDeque<Vec<u8>>,
    state: State,
    /// A header from the host whose payload is due.
    announced: Option<[u8; HEADER]>,
    last_was_write: bool,
}

pub fn payload_length(header: &[u8]) -> usize {
    let (low, high) = (usize::from(header[2]), usize::from(header[3]));
    if header[0] & 0xe0 == 0 || header[1] & 0x80 != 0 {
        low + 256 * high
    } else {
        high
    }
}

impl Link {
    pub fn deadline(&self) -> Option<Duration> {
        match self.state {
            State::Withdrawn(_) if self.announced.is_some() => None,
            State::Withdrawn(at) | State::Releasing(at) | State::Preparing(at) => Some(at),
            _ => None,
        }
    }

    /// Does whatever has become due.
    pub fn advance(&mut self, pins: &mut Pins, bench: &mut Bench) {
        while let Some(now) = self.deadline().filter(|&at| at <= pins.now()) {
            self.state = match self.state {
                State::Releasing(_) => {
                    pins.set(IRQ, false);
                    match bench.strikes(Fault::NoSecondInterrupt) {
                        true => State::Spoilt,
                        false => State::Preparing(now + bench.settings.pulse),
                    }
                }
                State::Preparing(_) => {
                    pins.set(IRQ, true);
                    State::Header
                }
                _ => State::Idle,
            };
        }
        if self.state == State::Idle && !self.queue.is_empty() {
            if bench.strikes(Fault::DoublePulse) {
                pins.set(IRQ, true);
                pins.set(IRQ, false);
            }
            pins.set(IRQ, true);
            self.state = match bench.strikes(Fault::StuckHigh) {
                true => State::Stuck,
                false => State::Requesting,
            };
        }
    }

    pub fn ready_changed(&mut self, pins: &mut Pins, bench: &mut Bench, high: bool) {
        if high && self.announced.is_some() {
            bench.violation("RI rose between a header and its payload");
        }
        match (self.state, high) {
            (State::Stuck, _) => {}
            (State::Requesting, true) => {
                self.state = State::Releasing(pins.now() + bench.settings.release);
            }
            (_, true) => bench.violation("RI rose with no request"),
            (State::Idle | State::Requesting | State::Withdrawn(_), false) => {}
            (state, false) => {
                match state {
                    State::Finished => bench.stats.sent += 1,
                    _ => bench.stats.abandoned += 1,
                }
                bench.stats.turns += u32::from(mem::take(&mut self.last_was_write));
                self.queue.pop_front();
                pins.set(IRQ, false);
                self.state = State::Idle;
            }
        }
    }

    /// The bytes of a window that opens while RI is high.
    pub fn output(&mut self, bench: &mut Bench) -> Vec<u8> {
        let packet = self.queue.front().map_or(&[][..], Vec::as_slice);
        match self.state {
            State::Header => {
                let wrong_headers = [
                    (Fault::ZeroHeader, [0; HEADER]),
                    (Fault::OnesHeader, [0xff; HEADER]),
                    (Fault::TooLong, [0x02, 0x00, 0x65, 0x10]),
                ];
                match wrong_headers
                    .iter()
                    .find(|(fault, _)| bench.strikes(*fault))
                {
                    Some((_, header)) => {
                        self.state = State::Spoilt;
                        header.into()
                    }
                    None => packet[..HEADER].into(),
                }
            }
            State::Payload => packet[HEADER..].into(),
            state => {
                bench.violation(format!("clocks while RI is high and the chip is {state:?}"));
                Vec::new()
            }
        }
    }

    /// The host has clocked the last byte of what `output` gave.
    pub fn output_taken(&mut self, pins: &mut Pins, bench: &mut Bench) -> Outcome {
        let has_payload = self.queue.front().is_some_and(|it| it.len() > HEADER);
        match self.state {
            State::Header if has_payload && bench.strikes(Fault::BrownOut) => {
                return Outcome::BrownOut;
            }
            State::Header if has_payload => self.state = State::Payload,
            State::Header | State::Payload => {
                pins.set(IRQ, false);
                self.state = State::Finished;
            }
            _ => {}
        }
        Outcome::Nothing
    }

    /// Takes a window that the host wrote, `gap` after the one before it.
    pub fn input(
        &mut self,
        pins: &mut Pins,
        bench: &mut Bench,
        window: &[u8],
        gap: Duration,
    ) -> Outcome {
        if let (Some(delay), State::Requesting | State::Withdrawn(_)) =
            (bench.settings.withdraw, self.state)
        {
            bench.stats.withdrawn += u32::from(self.state == State::Requesting);
            pins.set(IRQ, false);
            self.state = State::Withdrawn(pins.now() + delay);
        }
        let packet = match (self.announced.take(), <[u8; HEADER]>::try_from(window)) {
            (Some(header), _) => {
                if gap < PAYLOAD_GAP {
                    bench.violation(format!("a payload only {gap:?} after its header"));
                }
                if window.len() != payload_length(&header) {
                    bench.violation(format!("{} bytes after {header:02x?}", window.len()));
                    return Outcome::Nothing;
                }
                [&header, window].concat()
            }
            (None, Ok(header)) => match payload_length(&header) {
                0 => header.into(),
                1..=LONGEST_PAYLOAD => {
                    self.announced = Some(header);
                    return Outcome::Nothing;
                }
                length => {
                    bench.violation(format!("a header that announces {length} bytes"));
                    return Outcome::Nothing;
                }
            },
            (None, Err(_)) => {
                bench.violation(format!("a UCI header of {} bytes", window.len()));
                return Outcome::Nothing;
            }
        };
        bench.stats.received += 1;
        bench.stats.turns += u32::from(!mem::replace(&mut self.last_was_write, true));
        Outcome::Received(packet)
    }
}
