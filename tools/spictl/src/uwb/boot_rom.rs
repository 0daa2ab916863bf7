// SPDX-License-Identifier: GPL-2.0

//! The firmware download, for boards whose device tree leaves it to user space.

use anyhow::{Context, Result, bail};
use spi_rs_uapi::sr1xx::{Framing, Power, Radio};
use std::{thread::sleep, time::Duration};

const ATTEMPTS: u32 = 5;
const SEGMENT: usize = 2048;
const MORE_SEGMENTS: u16 = 0x8000;
const SEGMENT_GAP: Duration = Duration::from_micros(250);
const VERIFICATION_TIME: Duration = Duration::from_millis(100);

const QUERY_STATUS: [u8; 4] = [0x01, 0x21, 0, 0];
const ENTER_IMAGE_MODE: [u8; 4] = [0x03, 0x24, 0, 0];
const QUERY_IMAGE: [u8; 4] = [0x51, 0x01, 0, 0];
const ROM_READY: [u8; 2] = [0x02, 0x21];
const IMAGE_MODE_READY: [u8; 2] = [0x02, 0x24];
const ACKNOWLEDGE: [u8; 2] = [0x04, 0x01];
const IMAGE_ACCEPTED: [u8; 2] = [0x52, 0x01];

pub fn download(radio: &Radio, image: &[u8]) -> Result<()> {
    (1..ATTEMPTS)
        .fold(attempt(radio, image), |outcome, _| {
            outcome.or_else(|_| attempt(radio, image))
        })
        .with_context(|| format!("the download failed {ATTEMPTS} times"))
}

fn attempt(radio: &Radio, image: &[u8]) -> Result<()> {
    radio.set_power(Power::Off)?;
    // Asking for the boot ROM first keeps the kernel from downloading an image of its own.
    radio.set_framing(Framing::Hbci)?;
    radio.set_power(Power::On)?;
    exchange(radio, &QUERY_STATUS, ROM_READY)?;
    exchange(radio, &ENTER_IMAGE_MODE, ACKNOWLEDGE)?;
    exchange(radio, &QUERY_STATUS, IMAGE_MODE_READY)?;

    let mut segments = image.chunks(SEGMENT).peekable();
    while let Some(data) = segments.next() {
        let length = segments
            .peek()
            .map_or(data.len() as u16 + 1, |_| MORE_SEGMENTS);
        let [low, high] = length.to_le_bytes();
        let header = [0x53, 0x01, low, high];
        let checksum = (header.iter().chain(data)).fold(0u8, |sum, &byte| sum.wrapping_sub(byte));
        exchange(radio, &header, ACKNOWLEDGE)?;
        sleep(SEGMENT_GAP);
        exchange(radio, &[data, &[checksum]].concat(), ACKNOWLEDGE)?;
    }

    sleep(VERIFICATION_TIME);
    exchange(radio, &QUERY_IMAGE, IMAGE_ACCEPTED)?;
    Ok(radio.set_framing(Framing::Uci)?)
}

fn exchange(radio: &Radio, request: &[u8], expected: [u8; 2]) -> Result<()> {
    radio
        .send(request)
        .context("cannot write to the boot ROM")?;
    let answer = radio.receive(4).context("the boot ROM does not answer")?;
    match answer[..] {
        _ if answer.starts_with(&expected) => Ok(()),
        [0x52, code, ..] => bail!("the boot ROM rejects the image with code {code:#04x}"),
        _ => bail!("the boot ROM answers {answer:02x?}, not {expected:02x?}"),
    }
}
