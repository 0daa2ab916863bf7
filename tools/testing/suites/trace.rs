// SPDX-License-Identifier: GPL-2.0

//! `spictl trace`, judged by sigrok's SPI decoder.

use std::{
    io::Write,
    process::{Command, Stdio},
};
use testing::*;

const CS_HIGH: u32 = 4;
const LSB_FIRST: u32 = 8;

/// The name, the mode flags and the word size of each capture.
const CASES: [(&str, u32, u32); 9] = [
    ("mode_0", 0, 8),
    ("mode_1", 1, 8),
    ("mode_2", 2, 8),
    ("mode_3", 3, 8),
    ("lsb_first", LSB_FIRST, 8),
    ("12_bit_words", 0, 12),
    ("12_bit_words_lsb_first_mode_3", 3 | LSB_FIRST, 12),
    ("32_bit_words", 1, 32),
    ("select_active_high", CS_HIGH, 8),
];

fn data(line: &str) -> Vec<u8> {
    noise(if line == "mosi" { 1 } else { 2 }, 32)
}

pub fn plan(suite: &mut Suite) {
    let boot = Boot::new(Board::Virt).bare();
    let boot = boot.file("/tmp/mosi", data("mosi"));
    let session = suite.boot("virt", boot.file("/tmp/miso", data("miso")));
    for (name, mode, bits) in CASES {
        session.test(name, move |guest| decodes(guest, mode, bits));
    }
    session.python("trace/test_capture.py");
}

/// Returns the decoder's annotations of one class, each with its first and last sample.
fn sigrok(vcd: &[u8], options: &str, class: &str) -> Result<Vec<(u64, u64, String)>> {
    let mut child = Command::new("sigrok-cli")
        .args(["-I", "vcd", "-i", "-", "--protocol-decoder-samplenum", "-P"])
        .arg(format!("spi:clk=sck:mosi=mosi:miso=miso:cs=cs1:{options}"))
        .args(["-A", &format!("spi={class}")])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()?;
    child.stdin.take().unwrap().write_all(vcd)?;
    let output = child.wait_with_output()?;
    ensure!(output.status.success(), "sigrok-cli failed");
    let annotation = |line: &str| {
        let (samples, text) = line.split_once(" spi-1: ").expect(line);
        let (first, last) = samples.split_once('-').expect(line);
        Ok((first.parse()?, last.parse()?, text.to_owned()))
    };
    String::from_utf8(output.stdout)?
        .lines()
        .map(annotation)
        .collect()
}

fn decodes(guest: &mut Guest, mode: u32, bits: u32) -> Result<()> {
    // One start of Python records every case.
    let all = CASES
        .map(|(_, mode, bits)| format!("{mode},{bits}"))
        .join(" ");
    let path = format!("/tmp/{mode},{bits}.vcd");
    guest.sh(&format!(
        "[ -e {path} ] || PYTHONPATH=/opt/tests python3 /opt/tests/trace/traffic.py {all}"
    ))?;
    let vcd = guest.get(&path)?;

    let order = if mode & LSB_FIRST == 0 { "msb" } else { "lsb" };
    let select = if mode & CS_HIGH == 0 { "low" } else { "high" };
    let options = |cpha| {
        let cpol = (mode >> 1) & 1;
        format!(
            "cpol={cpol}:cpha={cpha}:bitorder={order}-first:wordsize={bits}:cs_polarity=active-{select}"
        )
    };
    let windows = |line: &str, cpha: u32| -> Result<Vec<Vec<u32>>> {
        let found = sigrok(&vcd, &options(cpha), &format!("{line}-transfer"))?;
        let words = |text: &str| {
            text.split_whitespace()
                .map(|w| u32::from_str_radix(w, 16))
                .collect()
        };
        Ok(found
            .iter()
            .map(|(_, _, text)| words(text))
            .collect::<Result<_, _>>()?)
    };
    let expected = |line: &str| -> Vec<Vec<u32>> {
        let word = |bytes: &[u8]| {
            bytes
                .iter()
                .rfold(0, |word, &byte| (word << 8) | u32::from(byte))
        };
        let words = |window: &[u8]| {
            let words = window.chunks(bits.div_ceil(8) as usize);
            words
                .map(|bytes| word(bytes) & (u32::MAX >> (32 - bits)))
                .collect()
        };
        let data = data(line);
        vec![words(&data[..12]), words(&data[12..])]
    };
    for line in ["mosi", "miso"] {
        assert_eq!(windows(line, mode & 1)?, expected(line), "{line}");
    }
    if mode == 0 {
        assert_ne!(
            windows("mosi", 1)?,
            expected("mosi"),
            "the phase makes no difference"
        );
        // 2.5 MHz is 40 ticks of 10 ns.
        ensure!(String::from_utf8_lossy(&vcd).contains("$timescale 10 ns $end"));
        let words = sigrok(&vcd, &options(0), "mosi-data")?;
        assert_eq!(words[1].0 - words[0].0, u64::from(bits) * 40);
    }
    // sigrok takes its edge from both settings, so the clock's idle level is checked here.
    let text = String::from_utf8(vcd)?;
    let clock = text
        .lines()
        .find(|line| line.ends_with(" sck $end"))
        .unwrap();
    let code = clock.split(' ').nth(3).unwrap();
    let levels: Vec<_> = text
        .lines()
        .filter_map(|line| line.strip_suffix(code))
        .collect();
    let idle = ((mode >> 1) & 1).to_string();
    assert_eq!((levels[0], levels[levels.len() - 1]), (&*idle, &*idle));
    Ok(())
}
