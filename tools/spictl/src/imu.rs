// SPDX-License-Identifier: GPL-2.0

//! `spictl imu`: the values of an ICM-20608, in physical units.

mod source;
mod view;

use crate::output;
use anyhow::{Context, Result, anyhow, bail, ensure};
use rustix::io::Errno;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use source::Source;
use spi_rs_uapi::icm20608::{Config, Sensor};
use std::{
    fs::File,
    io::{self, IsTerminal, Write},
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};
use view::{Style, View};

/// Show the values of an ICM-20608 motion sensor, or write them as CSV
#[derive(clap::Args)]
pub struct Args {
    /// The sensor's node
    #[arg(default_value = "/dev/icm20608")]
    node: PathBuf,
    /// Write every sample as CSV, to FILE or to standard output
    #[arg(long, value_name = "FILE", num_args = 0..=1, default_missing_value = "-")]
    csv: Option<PathBuf>,
    /// Stop after this many rows [default: at Ctrl-C]
    #[arg(short = 'n', long, value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Keep the settings given here, print all of them, and exit
    #[arg(long, conflicts_with_all = ["csv", "count"])]
    config: bool,
    #[command(flatten)]
    settings: Settings,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Settings, undone at exit unless --config is given")]
struct Settings {
    /// Samples a second, 4 to 1000
    #[arg(long, value_name = "HZ", value_parser = clap::value_parser!(u32).range(4..=1000))]
    rate: Option<u32>,
    /// 2, 4, 8 or 16
    #[arg(long, value_name = "G", value_parser = one_of([2, 4, 8, 16]))]
    accel_range: Option<u32>,
    /// 250, 500, 1000 or 2000
    #[arg(long, value_name = "DEG/S", value_parser = one_of([250, 500, 1000, 2000]))]
    gyro_range: Option<u32>,
    /// The nearest of 5, 10, 21, 45, 99, 218 and 420
    #[arg(long, value_name = "HZ", value_parser = clap::value_parser!(u32).range(5..=420))]
    accel_filter: Option<u32>,
    /// The nearest of 5, 10, 20, 41, 92 and 176
    #[arg(long, value_name = "HZ", value_parser = clap::value_parser!(u32).range(5..=176))]
    gyro_filter: Option<u32>,
}

fn one_of(ranges: [u32; 4]) -> impl Fn(&str) -> Result<u32, String> + Clone {
    move |text| {
        let [a, b, c, d] = ranges;
        let range = text.parse().ok().filter(|range| ranges.contains(range));
        range.ok_or_else(|| format!("the chip has {a}, {b}, {c} and {d}"))
    }
}

impl Settings {
    fn applied_to(&self, mut config: Config) -> Config {
        config.rate_hz = self.rate.unwrap_or(config.rate_hz);
        config.accel_range_g = self.accel_range.unwrap_or(config.accel_range_g);
        config.gyro_range_dps = self.gyro_range.unwrap_or(config.gyro_range_dps);
        config.accel_filter_hz = self.accel_filter.unwrap_or(config.accel_filter_hz);
        config.gyro_filter_hz = self.gyro_filter.unwrap_or(config.gyro_filter_hz);
        config
    }
}

pub fn run(args: Args) -> Result<()> {
    let sensor = open(&args.node)?;
    // A signal must not skip the restoring of the settings.
    let interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        signal_hook::flag::register(signal, interrupted.clone())?;
    }

    let original = sensor.config()?;
    let wanted = args.settings.applied_to(original);
    let change = |config| match wanted == original {
        true => Ok(()),
        false => sensor.set_config(config).map_err(explain),
    };
    change(wanted)?;
    if args.config {
        return print_config(&sensor.config()?);
    }
    let outcome = show(&sensor, &args, &interrupted);
    outcome.and(change(original).context("cannot restore the settings"))
}

fn open(node: &Path) -> Result<Sensor> {
    let shown = node.display();
    Sensor::open(node).or_else(|error| match error.kind() {
        io::ErrorKind::NotFound => {
            bail!("there is no {shown}; apply the sensor's overlay, load icm20608_rs and see dmesg")
        }
        io::ErrorKind::PermissionDenied => bail!("you may not open {shown}; use sudo"),
        _ => Err(error).context(format!("cannot open {shown}")),
    })
}

fn explain(error: io::Error) -> anyhow::Error {
    match Errno::from_io_error(&error) {
        Some(Errno::BUSY) => anyhow!("another program is streaming from the sensor"),
        Some(Errno::SHUTDOWN) => anyhow!("the sensor has been removed"),
        _ => anyhow!(error).context("cannot talk to the sensor"),
    }
}

fn print_config(config: &Config) -> Result<()> {
    let period_ms = config.period_us / 1000;
    output::lines([
        format!("rate          {} Hz ({period_ms} ms)", config.rate_hz),
        format!("accel range   {} g", config.accel_range_g),
        format!("gyro range    {} deg/s", config.gyro_range_dps),
        format!("accel filter  {} Hz", config.accel_filter_hz),
        format!("gyro filter   {} Hz", config.gyro_filter_hz),
    ])
}

fn show(sensor: &Sensor, args: &Args, interrupted: &AtomicBool) -> Result<()> {
    let (mut source, style) = match args.csv {
        Some(_) => (Source::every_sample(sensor)?, Style::Csv),
        None if io::stdout().is_terminal() => (Source::glances(sensor), Style::Live),
        None => (Source::glances(sensor), Style::Table),
    };
    let out: Box<dyn Write> = match args.csv.as_deref().filter(|&path| path != Path::new("-")) {
        Some(path) => Box::new(
            File::create(path).with_context(|| format!("cannot create {}", path.display()))?,
        ),
        None => Box::new(io::stdout()),
    };
    let mut view = View::new(out, style)?;

    let mut left = args.count.unwrap_or(u64::MAX);
    let (mut expected, mut lost) = (0, 0);
    while left > 0 && !interrupted.load(Ordering::Relaxed) {
        let samples = source.next(left)?;
        view.show(&samples, &sensor.config().map_err(explain)?)?;
        for sample in &samples {
            lost += sample.sequence - expected;
            expected = sample.sequence + 1;
        }
        left -= samples.len() as u64;
    }
    ensure!(
        lost == 0,
        "{lost} samples were lost, where the sample column jumps; try a lower --rate"
    );
    Ok(())
}
