// SPDX-License-Identifier: GPL-2.0

//! Programs standard input into one page of a flash chip, through the `spidev` crate, and prints
//! the chip's id and what the page then holds.

use std::env;
use std::io::{self, Read, Write};

use anyhow::{Result, bail};
use spidev::{SpiModeFlags, Spidev, SpidevOptions, SpidevTransfer};

const PAGE_PROGRAM: u8 = 0x02;
const READ: u8 = 0x03;
const WRITE_ENABLE: u8 = 0x06;
const READ_ID: u8 = 0x9f;

fn main() -> Result<()> {
    let [_, device, address] = &env::args().collect::<Vec<_>>()[..] else {
        bail!("usage: spidev-crate-client DEVICE ADDRESS <page");
    };
    let [_, high, middle, low] = address.parse::<u32>()?.to_be_bytes();
    let mut page = Vec::new();
    io::stdin().read_to_end(&mut page)?;

    let mut spi = Spidev::open(device)?;
    spi.configure(
        SpidevOptions::new()
            .mode(SpiModeFlags::SPI_MODE_0)
            .bits_per_word(8)
            .lsb_first(false)
            .max_speed_hz(10_000_000),
    )?;

    let mut id = [0; 4];
    spi.transfer(&mut SpidevTransfer::read_write(
        &[READ_ID, 0, 0, 0],
        &mut id,
    ))?;
    spi.write_all(&[WRITE_ENABLE])?;
    spi.write_all(&[&[PAGE_PROGRAM, high, middle, low], &page[..]].concat())?;
    let mut contents = vec![0; page.len()];
    spi.transfer_multiple(&mut [
        SpidevTransfer::write(&[READ, high, middle, low]),
        SpidevTransfer::read(&mut contents),
    ])?;
    Ok(io::stdout().write_all(&[&id[1..], &contents].concat())?)
}
