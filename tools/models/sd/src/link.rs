// SPDX-License-Identifier: GPL-2.0

//! The bytes on the wire: commands, responses, tokens and blocks.

use crate::card::{BLOCK, Card, Sequel};
use chip_model::{Chip, Errno, Pins, Transfer};
use crc::{CRC_16_XMODEM, Crc};
use std::{collections::VecDeque, mem};

const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_XMODEM);

const RELEASED: u8 = 0xff;
const BUSY: [u8; 3] = [0; 3];
const START_BLOCK: u8 = 0xfe;
const START_ONE_OF_MANY: u8 = 0xfc;
const STOP_WRITING: u8 = 0xfd;
const OUT_OF_RANGE: u8 = 0x08;
const ACCEPTED: u8 = 0xe5;
const BAD_CRC: u8 = 0xeb;
const WRITE_FAILED: u8 = 0xed;

/// A read or write of many blocks goes on if the card is deselected between two of them, as
/// `mmc_spi` does after each block that it reads. Deselection ends anything else.
pub struct Link {
    card: Card,
    sequel: Sequel,
    /// A command or a block that has begun, with its token.
    incoming: Vec<u8>,
    outgoing: VecDeque<u8>,
}

impl Link {
    pub fn new(card: Card) -> Self {
        Self {
            card,
            sequel: Sequel::Nothing,
            incoming: Vec::new(),
            outgoing: VecDeque::new(),
        }
    }

    fn send_block(&mut self, data: &[u8]) {
        self.outgoing.extend([RELEASED, START_BLOCK]);
        self.outgoing.extend(data);
        self.outgoing.extend(CRC.checksum(data).to_be_bytes());
    }

    fn output(&mut self) -> u8 {
        if self.outgoing.is_empty() {
            match mem::replace(&mut self.sequel, Sequel::Nothing) {
                Sequel::Register(data) => self.send_block(&data),
                Sequel::Read { block, many } => match self.card.read(block) {
                    Some(data) => {
                        self.send_block(&data);
                        if many {
                            self.sequel = Sequel::Read {
                                block: block + 1,
                                many,
                            };
                        }
                    }
                    None => self.outgoing.extend([RELEASED, OUT_OF_RANGE]),
                },
                other => self.sequel = other,
            }
        }
        self.outgoing.pop_front().unwrap_or(RELEASED)
    }

    fn input(&mut self, byte: u8) {
        let is_within_block = self.incoming.first().is_some_and(|token| token & 0x80 != 0);
        match self.sequel {
            Sequel::Write { block, many } if is_within_block => {
                self.incoming.push(byte);
                if self.incoming.len() == 1 + BLOCK + 2 {
                    self.store(block, many);
                }
            }
            _ if !self.incoming.is_empty() || byte & 0xc0 == 0x40 => {
                self.incoming.push(byte);
                if let Ok(command) = <[u8; 6]>::try_from(self.incoming.as_slice()) {
                    let (response, sequel) = self.card.execute(command);
                    self.outgoing = [vec![RELEASED], response].concat().into();
                    self.sequel = sequel;
                    self.incoming.clear();
                }
            }
            Sequel::Write { many, .. } => match (byte, many) {
                (START_BLOCK, false) | (START_ONE_OF_MANY, true) => self.incoming.push(byte),
                (STOP_WRITING, true) => {
                    self.outgoing.push_back(RELEASED);
                    self.outgoing.extend(BUSY);
                    self.sequel = Sequel::Nothing;
                }
                _ => {}
            },
            _ => {}
        }
    }

    fn store(&mut self, block: u32, many: bool) {
        let received = mem::take(&mut self.incoming);
        let (data, crc) = received[1..].split_at(BLOCK);
        let verdict = match self.card.checks_crc && crc != CRC.checksum(data).to_be_bytes() {
            true => BAD_CRC,
            false => self
                .card
                .write(block, data)
                .map_or(WRITE_FAILED, |()| ACCEPTED),
        };
        self.outgoing.push_back(verdict);
        self.outgoing.extend(BUSY);
        self.sequel = match many {
            true => Sequel::Write {
                block: block.saturating_add(1),
                many,
            },
            false => Sequel::Nothing,
        };
    }
}

impl Chip for Link {
    fn transfer(&mut self, _: &mut Pins, from: &Transfer, miso: &mut [u8]) -> Result<(), Errno> {
        miso.fill(RELEASED);
        if from.selected {
            for (out, &byte) in miso.iter_mut().zip(from.mosi) {
                *out = self.output();
                self.input(byte);
            }
        }
        Ok(())
    }

    fn deselect(&mut self, _: &mut Pins) {
        let has_more_blocks = matches!(
            self.sequel,
            Sequel::Read { many: true, .. } | Sequel::Write { many: true, .. }
        );
        if !(has_more_blocks && self.incoming.is_empty() && self.outgoing.is_empty()) {
            self.sequel = Sequel::Nothing;
        }
        self.incoming.clear();
        self.outgoing.clear();
    }
}
