// SPDX-License-Identifier: GPL-2.0

//! Telling the firmware which antennas the board has, as NXP's hosts do before they range.
//!
//! The values are the defaults of NXP's Android HAL, which describe its reference boards.

use super::uci::{Id, Uci};
use anyhow::{Context, Result};

const SET_CONFIG: Id = (0x0, 0x04);

/// The first byte of NXP's two-byte tags.
const VENDOR: u8 = 0xe4;
const RECEIVERS: u8 = 0x60;
const TRANSMITTERS: u8 = 0x61;
const RECEIVER_PAIRS: u8 = 0x62;

/// A tag, and its entries, each of which starts with its id.
type Definition = (u8, &'static [&'static [u8]]);

const ONE_TRANSMITTER: Definition = (TRANSMITTERS, &[&[1, 1, 0, 0, 0]]);

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Antennas {
    /// Define none, and leave it to the firmware
    None,
    /// One to receive, as on NXP's board for the SR100S
    One,
    /// Three to receive, in two pairs that measure angles
    Three,
}

impl Antennas {
    /// The sixth letter of a chip's name tells the variant with one antenna.
    pub fn usual_for(name: &str) -> Self {
        match name.as_bytes().get(5) {
            Some(b'S') => Self::One,
            _ => Self::Three,
        }
    }

    fn definitions(self) -> &'static [Definition] {
        match self {
            Self::None => &[],
            Self::One => &[(RECEIVERS, &[&[1, 2, 1, 0, 1, 0]]), ONE_TRANSMITTER],
            Self::Three => &[
                (
                    RECEIVERS,
                    &[
                        &[1, 1, 2, 0, 2, 0],
                        &[2, 2, 1, 0, 1, 0],
                        &[3, 1, 2, 0, 0, 0],
                    ],
                ),
                ONE_TRANSMITTER,
                (RECEIVER_PAIRS, &[&[1, 1, 2, 0, 0, 0], &[2, 3, 2, 0, 0, 0]]),
            ],
        }
    }

    pub fn define(self, uci: &mut Uci) -> Result<()> {
        let definitions = self.definitions();
        if definitions.is_empty() {
            return Ok(());
        }
        let mut payload = vec![definitions.len() as u8];
        for &(tag, entries) in definitions {
            let bytes = entries.concat();
            payload.extend([VENDOR, tag, 1 + bytes.len() as u8, entries.len() as u8]);
            payload.extend(bytes);
        }
        let response = uci.command(SET_CONFIG, &payload);
        response.map(drop).context("cannot define the antennas")
    }
}
