// SPDX-License-Identifier: GPL-2.0

//! The boot ROM, which speaks HBCI: one window in, one window out.

use crate::bench::{Bench, Fault};
use std::{mem, time::Duration};

const ACKNOWLEDGE: [u8; 4] = [0x04, 0x01, 0, 0];
const BAD_CHECKSUM: u8 = 0x81;
const BAD_CLASS: u8 = 0x82;
const BAD_INSTRUCTION: u8 = 0x83;
const BAD_LENGTH: u8 = 0x84;

const FULL_SEGMENT: usize = 2048;
const MORE_FOLLOWS: usize = 0x8000;
const LARGEST_IMAGE: usize = 256 * 1024;
/// What hosts grant revision B2 between a segment's header and its data.
const SEGMENT_GAP: Duration = Duration::from_micros(250);

/// What the next window from the host is. Its content cannot tell.
#[derive(Default)]
enum Expecting {
    #[default]
    Header,
    /// The acknowledgement that releases this payload.
    Acknowledgement(Vec<u8>),
    Segment([u8; 4]),
}

#[derive(Default)]
pub struct Rom {
    expecting: Expecting,
    /// `Some` in image mode.
    image: Option<Vec<u8>>,
    image_is_whole: bool,
    /// The firmware starts once the host has read the present answer.
    pub boots: bool,
}

fn sum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, &byte| sum.wrapping_add(byte))
}

fn refuse(bench: &mut Bench, code: u8, what: String) -> [u8; 4] {
    bench.violation(what);
    [0x04, code, 0, 0]
}

impl Rom {
    /// Answers a window that began `gap` after the one before it.
    pub fn answer(&mut self, bench: &mut Bench, window: &[u8], gap: Duration) -> Vec<u8> {
        match (mem::take(&mut self.expecting), window.try_into()) {
            (Expecting::Segment(header), _) => self.segment(bench, header, window, gap).into(),
            (Expecting::Acknowledgement(payload), Ok(ACKNOWLEDGE)) => payload,
            (Expecting::Acknowledgement(_), _) => {
                refuse(bench, BAD_CLASS, "an answer was not acknowledged".into()).into()
            }
            (Expecting::Header, Ok(header)) => self.header(bench, header).into(),
            (Expecting::Header, Err(_)) => {
                let what = format!("an HBCI header of {} bytes", window.len());
                refuse(bench, BAD_LENGTH, what).into()
            }
        }
    }

    fn header(&mut self, bench: &mut Bench, header: [u8; 4]) -> [u8; 4] {
        let length = usize::from(u16::from_le_bytes([header[2], header[3]]));
        let image_mode = self.image.is_some();
        match header {
            // Production keys, and revision B2.
            [0x01, 0x36, 0, 0] => self.announce(0x36, 44, (39, 0x0f)),
            [0x01, 0x31, 0, 0] => self.announce(0x31, 16, (8, 0xb2)),
            [0x01, 0x32, 0, 0] => self.announce(0x32, 4, (0, 0)),
            [0x01, 0x33, 0, 0] => self.announce(0x33, 64, (0, 0)),
            [0x01, 0x34, 0, 0] => self.announce(0x34, 1, (0, 1)),
            [0x01, 0x21, 0, 0] => [0x02, if image_mode { 0x24 } else { 0x21 }, 0, 0],
            [0x03, 0x24, 0, 0] => {
                (self.image, self.image_is_whole) = (Some(Vec::new()), false);
                ACKNOWLEDGE
            }
            [0x53, 0x01, ..] if image_mode && !self.image_is_whole => {
                if length != MORE_FOLLOWS && !(2..=FULL_SEGMENT + 1).contains(&length) {
                    return refuse(bench, BAD_LENGTH, format!("a segment of length {length}"));
                }
                self.expecting = Expecting::Segment(header);
                ACKNOWLEDGE
            }
            [0x51, 0x01, 0, 0] if image_mode => [0x52, self.verify(bench), 0, 0],
            [class, ..] => {
                let code = match class {
                    0x01 | 0x03 | 0x51 | 0x53 => BAD_INSTRUCTION,
                    _ => BAD_CLASS,
                };
                refuse(bench, code, format!("unexpected HBCI header {header:02x?}"))
            }
        }
    }

    /// Prepares a payload of zeros with one other byte, and returns its header.
    fn announce(&mut self, instruction: u8, length: u8, (at, byte): (usize, u8)) -> [u8; 4] {
        let header = [0x02, instruction, length + 1, 0];
        let mut payload = vec![0; length.into()];
        payload[at] = byte;
        payload.push(sum(&header).wrapping_add(byte).wrapping_neg());
        self.expecting = Expecting::Acknowledgement(payload);
        header
    }

    fn segment(
        &mut self,
        bench: &mut Bench,
        header: [u8; 4],
        data: &[u8],
        gap: Duration,
    ) -> [u8; 4] {
        let (length, is_last) = match usize::from(u16::from_le_bytes([header[2], header[3]])) {
            MORE_FOLLOWS => (FULL_SEGMENT + 1, false),
            length => (length, true),
        };
        if gap < SEGMENT_GAP {
            bench.violation(format!("a segment only {gap:?} after its header"));
        }
        if data.len() != length {
            let what = format!("a segment of {} bytes, not {length}", data.len());
            return refuse(bench, BAD_LENGTH, what);
        }
        if sum(&header).wrapping_add(sum(data)) != 0 {
            return refuse(bench, BAD_CHECKSUM, "a wrong checksum".into());
        }
        if bench.strikes(Fault::Checksum) {
            return [0x04, BAD_CHECKSUM, 0, 0];
        }
        self.image
            .get_or_insert_default()
            .extend(&data[..length - 1]);
        self.image_is_whole = is_last;
        ACKNOWLEDGE
    }

    /// Any bytes will do as firmware.
    fn verify(&mut self, bench: &mut Bench) -> u8 {
        let image = self.image.take().unwrap_or_default();
        if !self.image_is_whole {
            bench.violation("an image without a last segment");
            return 0x82;
        }
        if image.len() > LARGEST_IMAGE {
            return 0x90;
        }
        if bench.strikes(Fault::BadSignature) {
            return 0x8d;
        }
        (bench.image, self.boots) = (image, true);
        0x01
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn exchange(rom: &mut Rom, bench: &mut Bench, window: &[u8]) -> Vec<u8> {
        rom.answer(bench, window, SEGMENT_GAP)
    }

    #[test]
    fn answers_carry_known_checksums() {
        let (rom, bench) = (&mut Rom::default(), &mut Bench::default());
        for (query, checksum) in [(0x36, 0x8c), (0x31, 0x0a)] {
            exchange(rom, bench, &[0x01, query, 0, 0]);
            assert_eq!(exchange(rom, bench, &ACKNOWLEDGE).last(), Some(&checksum));
        }
    }

    #[test]
    fn only_the_right_checksum_is_taken() {
        let segments = [
            ([0x53, 0x01, 0x05, 0x00], vec![0xde, 0xad, 0xbe, 0xef], 0x6f),
            ([0x53, 0x01, 0x00, 0x80], vec![0; 2048], 0x2c),
            ([0x53, 0x01, 0x01, 0x08], vec![0; 2048], 0xa3),
        ];
        for (header, data, right) in segments {
            let (rom, bench) = (&mut Rom::default(), &mut Bench::default());
            exchange(rom, bench, &[0x03, 0x24, 0, 0]);
            for (checksum, verdict) in [(right ^ 1, BAD_CHECKSUM), (right, 0x01)] {
                assert_eq!(exchange(rom, bench, &header), ACKNOWLEDGE);
                let window = [&data[..], &[checksum]].concat();
                assert_eq!(exchange(rom, bench, &window)[1], verdict);
            }
            assert_eq!(bench.violations(), "1: a wrong checksum");
        }
    }
}
