// SPDX-License-Identifier: GPL-2.0

//! Times each way in which spidev can run a message.

use crate::{output, units};
use anyhow::{Context, Result, ensure};
use clap::{ValueEnum, value_parser};
use serde::Serialize;
use spidev::SpidevTransfer;
use spidev_client::{Direction, Message, Options, Queue, Spidev, Transfer};
use std::{
    io,
    path::{Path, PathBuf},
    time::Instant,
};

/// Two calls build and optimise a message, and a third shows it warm.
const WARM_UP_ROUNDS: u32 = 3;

/// Time full-duplex messages on a spidev device. The chip sees them all
#[derive(clap::Args)]
pub struct Args {
    /// The device, as 0.0, spi0.0 or /dev/spidev0.0
    device: String,
    /// Bytes per message
    #[arg(long, value_delimiter = ',', default_value = "4,256,4096",
          value_parser = value_parser!(u32).range(1..=1 << 26))]
    size: Vec<u32>,
    /// How to send [default: every way that the driver has]
    #[arg(long, value_delimiter = ',')]
    method: Vec<Method>,
    /// Messages per round: in one batch, or in the ring at once
    #[arg(long, default_value_t = 64, value_parser = value_parser!(u32).range(1..=256))]
    batch: u32,
    /// Rounds to time
    #[arg(long, default_value_t = 16, value_parser = value_parser!(u32).range(1..))]
    rounds: u32,
    /// Clock rate, as in 500k or 1.5MHz [default: the device's]
    #[arg(short, long, value_parser = units::parse_hz)]
    speed: Option<u32>,
    /// The byte to send, in hex
    #[arg(long, default_value = "00", value_parser = parse_byte)]
    fill: u8,
    /// MOSI is wired to MISO: send a pattern, and fail unless it comes back
    #[arg(long, conflicts_with = "fill")]
    loopback: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
enum Method {
    /// SPI_IOC_MESSAGE, one call for each message
    Classic,
    /// SPIDEV_IOC_MESSAGE, one call for each message
    Extended,
    /// A prepared message, one call for each round
    Batch,
    /// io_uring
    Uring,
}

#[derive(Serialize)]
struct Measurement {
    method: Method,
    bytes: u32,
    ns_per_message: u64,
    /// The start of the last reply, in hex.
    reply: String,
}

fn parse_byte(text: &str) -> Result<u8, String> {
    u8::from_str_radix(text.trim_start_matches("0x"), 16)
        .map_err(|_| "write one byte in hex, like 9f".into())
}

fn node(name: &str) -> PathBuf {
    let address = name.trim_start_matches("spidev").trim_start_matches("spi");
    match name.contains('/') {
        true => name.into(),
        false => format!("/dev/spidev{address}").into(),
    }
}

pub fn run(args: Args) -> Result<()> {
    let path = node(&args.device);
    let methods = match (&args.method[..], Spidev::open(&path)) {
        ([], Err(error)) if error.kind() == io::ErrorKind::Unsupported => &[Method::Classic],
        ([], _) => Method::value_variants(),
        (chosen, _) => chosen,
    };
    let mut results = Vec::new();
    for &bytes in &args.size {
        for &method in methods {
            let context = || format!("{}: {} of {bytes} bytes", path.display(), method.name());
            results.push(measure(&args, &path, method, bytes).with_context(context)?);
        }
    }
    if args.json {
        return output::json(&results);
    }
    let row = |result: Measurement| {
        let per_second = 1e9 / result.ns_per_message.max(1) as f64;
        [
            result.method.name(),
            result.bytes.to_string(),
            result.ns_per_message.to_string(),
            format!("{per_second:.0}"),
            format!("{:.3}", per_second * f64::from(result.bytes) / 1e6),
            result.reply,
        ]
        .map(Some)
    };
    output::table(
        ["METHOD", "BYTES", "NS/MSG", "MSG/S", "MB/S", "REPLY"],
        results.into_iter().map(row).collect(),
    )
}

impl Method {
    fn name(self) -> String {
        let value = self.to_possible_value();
        value.map_or_else(String::new, |value| value.get_name().into())
    }
}

/// The data of one round.
struct Round<'a> {
    args: &'a Args,
    tx: Vec<u8>,
    rx: Vec<u8>,
}

impl Round<'_> {
    /// The nanoseconds that `send` takes for each message.
    fn time(&mut self, mut send: impl FnMut(&[u8], &mut [u8]) -> Result<()>) -> Result<u64> {
        let mut nanos = 0;
        for round in 0..self.args.rounds.saturating_add(WARM_UP_ROUNDS) {
            self.rx.fill(0);
            let start = Instant::now();
            send(&self.tx, &mut self.rx)?;
            if round >= WARM_UP_ROUNDS {
                nanos += start.elapsed().as_nanos();
            }
            ensure!(
                !self.args.loopback || self.rx == self.tx,
                "what came back differs from what was sent"
            );
        }
        Ok((nanos / u128::from(self.args.rounds) / u128::from(self.args.batch)).try_into()?)
    }
}

fn measure(args: &Args, path: &Path, method: Method, bytes: u32) -> Result<Measurement> {
    let (size, total) = (bytes as usize, u64::from(bytes) * u64::from(args.batch));
    ensure!(total <= 1 << 28, "a round is over 256 MiB; lower --batch");
    let byte = |index| match args.loopback {
        true => (index % 251 + 1) as u8,
        false => args.fill,
    };
    let mut round = Round {
        args,
        tx: (0..total).map(byte).collect(),
        rx: vec![0; total as usize],
    };
    let options = Options {
        speed_hz: args.speed.unwrap_or(0),
        ..Options::default()
    };
    let ns_per_message = match method {
        Method::Classic => {
            let device = spidev::Spidev::open(path)?;
            round.time(|tx, rx| {
                for (tx, rx) in tx.chunks(size).zip(rx.chunks_mut(size)) {
                    let mut transfer = SpidevTransfer::read_write(tx, rx);
                    transfer.speed_hz = options.speed_hz;
                    device.transfer(&mut transfer)?;
                }
                Ok(())
            })
        }
        Method::Extended => {
            let device = Spidev::open(path)?;
            round.time(|tx, rx| {
                for (tx, rx) in tx.chunks(size).zip(rx.chunks_mut(size)) {
                    device.transfer(&mut [Transfer::duplex(tx, rx).with(options)])?;
                }
                Ok(())
            })
        }
        Method::Batch => {
            let device = Spidev::open(path)?;
            let shape = Transfer::in_place(Direction::Duplex, &mut round.rx[..size]);
            let message = device.prepare(&[shape.with(options)])?;
            round.time(|tx, rx| Ok(device.batch(&[message], args.batch, tx, rx)?))
        }
        Method::Uring => time_queue(&Spidev::open(path)?, &mut round, size, options),
    }?;
    let last = round.rx[round.rx.len() - size..].iter().take(4);
    Ok(Measurement {
        method,
        bytes,
        ns_per_message,
        reply: last.fold(String::new(), |text, byte| text + &format!("{byte:02x}")),
    })
}

fn time_queue(device: &Spidev, round: &mut Round, size: usize, options: Options) -> Result<u64> {
    let mut queue = Queue::new(device)?;
    let mut idle: Vec<_> = (0..round.args.batch)
        .map(|_| Message::new().then(Direction::Duplex, vec![0; size], options))
        .collect();
    round.time(|tx, rx| {
        for (mut message, tx) in idle.drain(..).zip(tx.chunks(size)) {
            message.buffer_mut(0).copy_from_slice(tx);
            queue.push(message);
        }
        for rx in rx.chunks_mut(size) {
            let ended = queue.wait()?.context("a message is missing")?;
            ended.result.context("a queued message failed")?;
            rx.copy_from_slice(ended.message.buffer(0));
            idle.push(ended.message);
        }
        Ok(())
    })
}
