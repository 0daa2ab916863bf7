// SPDX-License-Identifier: GPL-2.0

//! `spictl xfer`.

mod device;
mod input;
pub mod interruption;
mod message;
mod tokens;
mod word;

use crate::{output, units};
use anyhow::{Context, Result, ensure};
use message::Direction;
use std::{
    fs,
    io::{self, IsTerminal, Write},
    path::{Path, PathBuf},
};
use word::WordSize;

const SYNTAX: &str = "\
Data is hex: 9f 00 00, 0x9f,0x00, 9F0000, 9f:00, \\x9f\\x00, or a C array.
These steps make up one message, during which the chip stays selected:

  exchange HEX   send, and print what comes back
  write HEX      send only
  read COUNT     receive COUNT words, and print them
  delay TIME     wait, as in 10us, 2ms or 1s
  deselect       release the chip between two steps

Data without a step is exchanged, or only written if the message has a read.
Each of several groups in square brackets is a selection of its own.

Examples:
  spictl xfer 0.0 9f 00 00 00
  spictl xfer 0.0 9f read 3
  spictl xfer 0.0 --mode 3 --speed 1MHz 06 deselect 05 read 1";

/// Send one message to a spidev device
#[derive(clap::Args)]
#[command(after_help = SYNTAX)]
pub struct Args {
    /// The device, as 0.0, spi0.0 or /dev/spidev0.0
    device: String,
    /// Data and steps [default: standard input]
    #[arg(conflicts_with = "file")]
    message: Vec<String>,
    /// Take the message from a file; - is standard input
    #[arg(short, long)]
    file: Option<PathBuf>,
    /// The file or standard input holds raw bytes to send, not text
    #[arg(long, conflicts_with = "message")]
    raw: bool,
    /// End the message by reading this many words
    #[arg(short, long, value_name = "COUNT", value_parser = message::parse_count)]
    read: Option<usize>,
    /// Save what is received as raw bytes; - is standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Bits per word
    #[arg(short, long, default_value_t = 8, value_parser = clap::value_parser!(u8).range(1..=32))]
    bits: u8,
    /// Clock rate, like 500k or 1.5MHz [default: the device's]
    #[arg(short, long, value_parser = units::parse_hz)]
    speed: Option<u32>,
    #[command(flatten)]
    mode: device::Mode,
    /// Print the message as understood, and send nothing
    #[arg(short = 'n', long)]
    dry_run: bool,
}

pub fn run(args: Args) -> Result<()> {
    let size = WordSize::new(args.bits);
    let mut transfers = message::assemble(steps(&args, size)?, size)?;
    if args.dry_run {
        return output::lines(transfers.iter().map(|transfer| transfer.describe(size)));
    }

    let device = device::Device::open(&args.device)?;
    // Find out now, and not after the chip has given away what it had.
    let sink = args.output.as_deref().map(open_sink).transpose()?;
    device.send(&mut transfers, size, args.speed, &args.mode)?;

    transfers.retain(|transfer| transfer.direction != Direction::Write);
    let received = transfers.iter().map(|transfer| &transfer.data);
    match sink {
        Some(sink) => sink.save(&received.flatten().copied().collect::<Vec<_>>()),
        None => output::lines(received.flat_map(|data| size.format_lines(data))),
    }
}

fn steps(args: &Args, size: WordSize) -> Result<Vec<message::Step>> {
    let typed = args.message.join(" ");
    let file = match &args.file {
        Some(file) => Some(file.as_path()),
        None if typed == "-" || args.raw => Some(Path::new("-")),
        None if typed.is_empty() && args.read.is_none() => {
            ensure!(
                !io::stdin().is_terminal(),
                "nothing to send; give data, as in: spictl xfer {} 9f read 3",
                args.device
            );
            Some(Path::new("-"))
        }
        None => None,
    };
    let mut steps = match file {
        Some(file) if args.raw => vec![message::Step::raw(input::read(file)?, size)?],
        Some(file) => input::parse_file(file, size)?,
        None => input::parse("the arguments", &typed, size)?,
    };
    steps.extend(args.read.map(message::Step::Read));
    Ok(steps)
}

enum Sink<'a> {
    Stdout,
    File(&'a Path),
}

/// Checks that `path` can be written, but keeps its contents until there are new ones.
fn open_sink(path: &Path) -> Result<Sink<'_>> {
    if path == Path::new("-") {
        return Ok(Sink::Stdout);
    }
    // Opening a pipe twice would end its reader.
    if !path.exists() || path.is_file() || path.is_dir() {
        let file = fs::File::options().append(true).create(true).open(path);
        file.with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(Sink::File(path))
}

impl Sink<'_> {
    fn save(&self, data: &[u8]) -> Result<()> {
        match self {
            Self::Stdout => {
                io::stdout().write_all(data)?;
                Ok(io::stdout().flush()?)
            }
            Self::File(path) => {
                fs::write(path, data).with_context(|| format!("cannot write {}", path.display()))
            }
        }
    }
}
