// SPDX-License-Identifier: GPL-2.0

//! `spictl uwb`: boots an SR1xx and ranges with one peer.

mod antennas;
mod boot_rom;
mod ranging;
mod uci;

use crate::output;
use antennas::Antennas;
use anyhow::{Context, Result, bail, ensure};
use ranging::{Measurement, Session};
use rustix::{
    fs::{FlockOperation, OFlags, fcntl_setfl, flock},
    io::Errno,
};
use signal_hook::consts::{SIGINT, SIGTERM};
use spi_rs_uapi::sr1xx::{Framing, Power, Radio};
use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};
use uci::Uci;

/// Far more than any image, but an end to a file like `/dev/zero`.
const IMAGE_LIMIT: u64 = 4 << 20;

/// Boot an SR1xx ultra-wideband radio, and print distances to a peer
#[derive(clap::Args)]
pub struct Args {
    /// The radio's node
    #[arg(short, long, default_value = "/dev/srxxx")]
    device: PathBuf,

    /// Image to download [default: the kernel downloads the one that the device tree names]
    #[arg(short, long, value_name = "FILE")]
    firmware: Option<PathBuf>,

    /// Stop after this many rounds [default: at Ctrl-C]
    #[arg(short = 'n', long, value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,

    /// Print one JSON object a line
    #[arg(long)]
    json: bool,

    /// The board's variant, for the firmware
    #[arg(long, default_value_t = 1, value_name = "N")]
    board_variant: u8,

    /// The board's version, for the firmware
    #[arg(long, default_value_t = 1, value_name = "N")]
    board_version: u8,

    /// The board's antennas [default: one for an SR100S, and otherwise three]
    #[arg(long, value_name = "COUNT")]
    antennas: Option<Antennas>,

    #[command(flatten)]
    session: ranging::Config,
}

pub fn run(args: Args) -> Result<()> {
    let image = args.firmware.as_deref().map(read_image).transpose()?;
    let node = args.device.display();
    let radio = Radio::open(&args.device).with_context(|| format!("cannot open {node}"))?;
    match flock(&radio, FlockOperation::NonBlockingLockExclusive) {
        Err(Errno::WOULDBLOCK) => bail!("{node} is in use"),
        locked => locked?,
    }
    let interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, interrupted.clone())?;
    }

    let outcome =
        power_up(&radio, image.as_deref()).and_then(|()| range(&args, &radio, &interrupted));
    let framing = radio.set_framing(Framing::Uci);
    let off = radio.set_power(Power::Off).and(framing);
    outcome.and(off.context("cannot turn the chip off"))
}

fn read_image(path: &Path) -> Result<Vec<u8>> {
    let mut image = Vec::new();
    File::open(path)
        .and_then(|file| file.take(IMAGE_LIMIT + 1).read_to_end(&mut image))
        .with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(
        (1..=IMAGE_LIMIT).contains(&(image.len() as u64)),
        "{} is empty, or too large to be firmware",
        path.display()
    );
    Ok(image)
}

fn power_up(radio: &Radio, image: Option<&[u8]>) -> Result<()> {
    if let Some(image) = image {
        return boot_rom::download(radio, image);
    }
    radio.set_power(Power::Off)?;
    radio.set_framing(Framing::Uci)?;
    let on = radio.set_power(Power::On);
    on.context("the kernel cannot start the chip (see dmesg, or pass --firmware)")
}

fn range(args: &Args, radio: &Radio, interrupted: &AtomicBool) -> Result<()> {
    // The chip can take back a request after poll has reported it.
    fcntl_setfl(radio, OFlags::NONBLOCK)?;
    let mut uci = Uci::new(radio);
    uci.await_boot().context(match args.firmware {
        Some(_) => "the firmware does not start",
        None => "no firmware is running: pass --firmware, or set firmware-name in the device tree",
    })?;
    let identity = uci.start_up([args.board_variant, args.board_version])?;
    eprintln!("{identity}");
    let usual = Antennas::usual_for(&identity);
    args.antennas.unwrap_or(usual).define(&mut uci)?;

    let mut session = Session::start(&mut uci, &args.session)?;
    if !args.json {
        output::lines([Measurement::HEADING])?;
    }
    for _ in 0..args.count.unwrap_or(u64::MAX) {
        let Some(round) = session.next_round(|| interrupted.load(Relaxed))? else {
            break;
        };
        for measurement in round {
            output::lines([match args.json {
                true => serde_json::to_string(&measurement)?,
                false => measurement.to_string(),
            }])?;
        }
    }
    session.end()
}
