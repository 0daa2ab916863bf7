// SPDX-License-Identifier: GPL-2.0

//! `sr1xx-race NODE COUNT`: one thread writes packets while another checks their echoes.

use anyhow::{Context, Result, bail, ensure};
use spi_rs_uapi::sr1xx::{MAX_PACKET, Power, Radio};
use std::{env, sync::mpsc, thread};

/// How far the writer may get ahead, so that the race lasts to the end.
const LEAD: usize = 8;

/// Every kind of header and every extreme of length. No two packets in a row are alike.
fn packet(index: u32) -> Vec<u8> {
    let mut state = index.wrapping_mul(0x9e37_79b9) | 1;
    let mut random = || {
        state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        state >> 16
    };
    let length = match index % 101 {
        0 => 0,
        1 => 4196,
        2 => 255,
        3 => 256,
        4 => 4 + random() % 4192,
        _ => 4 + random() % 60,
    };
    let [low, high, ..] = length.to_le_bytes();
    let opcode = (index % 64) as u8;
    let header = match index % 3 {
        0 => [0x01, opcode, low, high],
        1 if high == 0 => [0x2e, opcode, 0, low],
        _ => [0x2e, 0x80 | opcode, low, high],
    };
    let noise = std::iter::repeat_with(|| random() as u8);
    let payload = index.to_le_bytes().into_iter().chain(noise);
    header
        .into_iter()
        .chain(payload.take(length as usize))
        .collect()
}

fn main() -> Result<()> {
    let [_, node, count] = &env::args().collect::<Vec<_>>()[..] else {
        bail!("usage: sr1xx-race NODE COUNT");
    };
    let (radio, count) = (&Radio::open(node.as_ref())?, count.parse()?);
    let (written, expected) = mpsc::sync_channel(LEAD);
    thread::scope(|scope| {
        let writer = scope.spawn(move || {
            for index in 0..count {
                // Telling the reader first lets it block in the driver before the write.
                written.send(index)?;
                if let Err(error) = radio.send(&packet(index)) {
                    radio.set_power(Power::AbortRead)?;
                    bail!("write {index}: {error}");
                }
            }
            Ok(())
        });
        let mut checked = 0;
        let read = expected.into_iter().try_for_each(|index| {
            let echo = radio.receive(MAX_PACKET);
            let echo = echo.with_context(|| format!("read {index}"))?;
            ensure!(
                echo == packet(index),
                "packet {index} came back as {echo:02x?}"
            );
            checked += 1;
            Ok(())
        });
        if let Ok(Err(error)) = writer.join() {
            eprintln!("{error:#}");
        }
        println!("{checked} packets each way");
        read
    })
}
