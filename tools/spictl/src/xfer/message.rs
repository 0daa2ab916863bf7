// SPDX-License-Identifier: GPL-2.0

//! From steps to the transfers of one message.

use super::word::WordSize;
use anyhow::{Context, Result, ensure};

/// The highest setting of spidev's `bufsiz`.
pub const MAX_BYTES: usize = 64 << 20;

/// What the size field of an ioctl number has room for.
const MAX_TRANSFERS: usize = 511;

#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    Write,
    Read,
    Exchange,
}

pub enum Step {
    /// Without a direction, the rest of the message decides it.
    Send(Option<Direction>, Vec<u8>),
    /// In words.
    Read(usize),
    /// In microseconds.
    Delay(u32),
    Deselect,
}

impl Step {
    pub fn raw(data: Vec<u8>, size: WordSize) -> Result<Self> {
        ensure!(!data.is_empty(), "nothing to send: the input is empty");
        ensure!(
            data.len() % size.bytes() == 0,
            "{} bytes do not divide into words of {} bytes",
            data.len(),
            size.bytes()
        );
        Ok(Self::Send(None, data))
    }
}

pub struct Transfer {
    pub direction: Direction,
    /// What to send; afterwards, what was received.
    pub data: Vec<u8>,
    /// The wait after it, with the chip still selected.
    pub delay_us: u32,
    pub then_deselect: bool,
    /// The wait after deselecting. spidev has none, so it ends a message.
    pub pause_us: u32,
}

impl Transfer {
    /// Its delay, in the pieces that spidev takes. Each but the first needs an empty transfer.
    pub fn delays(&self) -> impl Iterator<Item = u16> + use<> {
        let (delay, most) = (self.delay_us, u32::from(u16::MAX));
        (0..delay.div_ceil(most).max(1)).map(move |done| (delay - done * most).min(most) as u16)
    }

    /// The transfer in the syntax that `xfer` reads.
    pub fn describe(&self, size: WordSize) -> String {
        let mut text = match self.direction {
            Direction::Write => format!("write {}", size.format_as_input(&self.data)),
            Direction::Exchange => format!("exchange {}", size.format_as_input(&self.data)),
            Direction::Read => format!("read {}", self.data.len() / size.bytes()),
        };
        if self.delay_us > 0 {
            text += &format!(" delay {}us", self.delay_us);
        }
        if self.then_deselect {
            text += " deselect";
        }
        if self.pause_us > 0 {
            text += &format!(" delay {}us", self.pause_us);
        }
        text
    }
}

/// Parses the number of words to read: decimal, or hex with `0x`.
pub fn parse_count(text: &str) -> Result<usize, String> {
    let count = match text.strip_prefix("0x") {
        Some(hex) => usize::from_str_radix(hex, 16).ok(),
        // With a leading zero it looks like the hex around it.
        None => text.parse().ok().filter(|_| !text.starts_with('0')),
    };
    count
        .filter(|count| (1..=MAX_BYTES).contains(count))
        .ok_or_else(|| format!("'read' needs a count from 1 to {MAX_BYTES}, like 16 or 0x10"))
}

pub fn assemble(steps: Vec<Step>, size: WordSize) -> Result<Vec<Transfer>> {
    let has_read = steps.iter().any(|step| matches!(step, Step::Read(_)));
    let implied = if has_read {
        Direction::Write
    } else {
        Direction::Exchange
    };
    let mut transfers: Vec<Transfer> = Vec::new();
    let mut total = 0;
    for step in steps {
        let (direction, data) = match step {
            Step::Send(direction, data) => (direction.unwrap_or(implied), data),
            Step::Read(count) => (Direction::Read, vec![0; count * size.bytes()]),
            Step::Delay(time) => {
                let last = transfers.last_mut().context("nothing to wait after")?;
                let wait = match last.then_deselect {
                    true => &mut last.pause_us,
                    false => &mut last.delay_us,
                };
                *wait = wait.checked_add(time).context("that is too long to wait")?;
                continue;
            }
            Step::Deselect => {
                let last = transfers.last_mut().context("nothing to deselect after")?;
                last.then_deselect = true;
                continue;
            }
        };
        total += data.len();
        ensure!(
            total <= 2 * MAX_BYTES && transfers.len() < MAX_TRANSFERS,
            "a message has at most {MAX_TRANSFERS} transfers and {} MiB each way",
            MAX_BYTES >> 20
        );
        transfers.push(Transfer {
            direction,
            data,
            delay_us: 0,
            then_deselect: false,
            pause_us: 0,
        });
    }
    // Every message ends by deselecting.
    let last = transfers.last_mut().context("nothing to send: no data")?;
    last.then_deselect = last.pause_us > 0;
    for message in transfers.split_inclusive(|transfer| transfer.pause_us > 0) {
        ensure!(
            message.iter().flat_map(Transfer::delays).count() <= MAX_TRANSFERS,
            "spidev can wait about 33s in one message; put 'deselect' before a longer 'delay'"
        );
    }
    Ok(transfers)
}
