// SPDX-License-Identifier: GPL-2.0

//! HBCI, the boot ROM's protocol, and the firmware download.
//!
//! Windows alternate: the host writes one, the chip raises IRQ, and the host reads one.

use crate::board::Board;
use kernel::{
    fmt,
    prelude::*,
    time::{delay::fsleep, Delta},
};

pub(crate) const ANSWER_LIMIT: Delta = Delta::from_millis(500);
const DRAIN_LIMIT: Delta = Delta::from_millis(10);
/// Revision B2 needs this between a segment's header and its data. It does the others no harm.
const SEGMENT_GAP: Delta = Delta::from_micros(250);
const VERIFICATION_TIME: Delta = Delta::from_millis(100);

const SEGMENT_LEN: usize = 2048;
/// In place of a length: a full segment, and more to come.
const MORE_SEGMENTS: u16 = 0x8000;

/// The class and the instruction, with which every header starts.
type Code = [u8; 2];

const QUERY_STATUS: Code = [0x01, 0x21];
const ROM_READY: Code = [0x02, 0x21];
const ENTER_IMAGE_MODE: Code = [0x03, 0x24];
const IMAGE_MODE_READY: Code = [0x02, 0x24];
const ACKNOWLEDGE: Code = [0x04, 0x01];
const QUERY_IMAGE: Code = [0x51, 0x01];
const IMAGE_ACCEPTED: Code = [0x52, 0x01];
const IMAGE_SEGMENT: Code = [0x53, 0x01];

fn header([class, instruction]: Code, len: u16) -> [u8; 4] {
    let [low, high] = len.to_le_bytes();
    [class, instruction, low, high]
}

/// The byte that makes the header, the data and itself sum to zero.
fn checksum(header: &[u8], data: &[u8]) -> u8 {
    let bytes = [header, data].into_iter().flatten();
    bytes.fold(0, |sum, &byte| sum.wrapping_sub(byte))
}

/// Why an exchange with the boot ROM failed.
#[derive(Clone, Copy)]
pub(crate) enum Fault {
    NoAnswer,
    Answered {
        got: Code,
        expected: Code,
    },
    /// The bus or a line failed, or the exchange was called off.
    Host(Error),
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Host(error)
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::NoAnswer => write!(f, "the boot ROM does not answer"),
            Self::Answered { got, expected } => match got {
                [0x04, 0x81] => write!(f, "the boot ROM saw a bad checksum"),
                [0x52, code] => write!(f, "the boot ROM rejects the image with code {code:#04x}"),
                _ => write!(f, "the answer is {got:02x?}, not {expected:02x?}"),
            },
            Self::Host(error) => write!(f, "{error:?}"),
        }
    }
}

/// Writes one window.
pub(crate) fn send(board: &Board, data: &[u8]) -> Result {
    board.signals.lock().last_hbci_window = board.signals.mark();
    board.bus.write(data)
}

/// Reads the window that the chip has raised IRQ for.
pub(crate) fn receive(board: &Board, data: &mut [u8]) -> Result {
    let before = board.signals.mark();
    board.signals.lock().last_hbci_window = before;
    board.bus.read(data)?;
    // After the last answer, a line that is slow to fall would pass for a UCI request.
    (board.signals).poll_until(DRAIN_LIMIT, |irq| !irq.high || irq.rose_since(before))?;
    Ok(())
}

fn exchange(board: &Board, request: &[u8], expected: Code) -> Result<(), Fault> {
    if ext::task::is_killed() {
        return Err(EINTR.into());
    }
    let before = board.signals.mark();
    send(board, request)?;
    if !(board.signals).wait_until(ANSWER_LIMIT, |irq| irq.high_since(before))? {
        return Err(Fault::NoAnswer);
    }
    let mut answer = [0; 4];
    receive(board, &mut answer)?;
    let [class, instruction, ..] = answer;
    match [class, instruction] {
        got if got == expected => Ok(()),
        got => Err(Fault::Answered { got, expected }),
    }
}

/// Checks that a boot ROM is listening.
pub(crate) fn greet(board: &Board) -> Result<(), Fault> {
    exchange(board, &header(QUERY_STATUS, 0), ROM_READY)
}

/// Gives `image` to a chip that has just been powered on, and so starts it.
pub(crate) fn download(board: &Board, image: &[u8]) -> Result<(), Fault> {
    greet(board)?;
    exchange(board, &header(ENTER_IMAGE_MODE, 0), ACKNOWLEDGE)?;
    exchange(board, &header(QUERY_STATUS, 0), IMAGE_MODE_READY)?;

    let mut window = KVec::with_capacity(SEGMENT_LEN + 1, GFP_KERNEL).map_err(Error::from)?;
    let mut segments = image.chunks(SEGMENT_LEN).peekable();
    while let Some(data) = segments.next() {
        let len = match segments.peek() {
            Some(_) => MORE_SEGMENTS,
            // CAST: A segment is far shorter than 64 KiB. The length counts the checksum.
            None => data.len() as u16 + 1,
        };
        let header = header(IMAGE_SEGMENT, len);
        window.clear();
        for part in [data, &[checksum(&header, data)]] {
            (window.extend_from_slice(part, GFP_KERNEL)).map_err(Error::from)?;
        }
        exchange(board, &header, ACKNOWLEDGE)?;
        fsleep(SEGMENT_GAP);
        exchange(board, &window, ACKNOWLEDGE)?;
    }

    fsleep(VERIFICATION_TIME);
    exchange(board, &header(QUERY_IMAGE, 0), IMAGE_ACCEPTED)
}
