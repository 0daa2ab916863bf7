// SPDX-License-Identifier: GPL-2.0

//! `spi-model-sr1xx`: an NXP SR1xx ultra-wideband radio for the SPI simulator.
//!
//! Its behaviour is inferred from what NXP's host software does and expects. It has never been
//! compared with a chip.

mod bench;
mod config;
mod firmware;
mod link;
mod radio;
mod rom;

use bench::{Bench, Fault};
use clap::Parser;

/// Attach an NXP SR1xx to the SPI simulator: IRQ on line 0, CE on line 1 and RI on line 2.
///
/// Commands for spi-model: `violations`, `stats`, `lines`, `save-image FILE`, `send HEX`,
/// `fault NAME [COUNT]`, `set NAME VALUE`, `drive 7 0|1` and `reset`.
#[derive(Parser)]
#[command(name = "spi-model-sr1xx")]
struct Args {
    #[command(flatten)]
    model: chip_model::Options,

    /// Have this fault until "reset"
    #[arg(long)]
    fault: Option<Fault>,

    /// Expect the RTC line on line 3, and three rail enables on lines 4 to 6
    #[arg(long)]
    power_lines: bool,
}

fn main() -> anyhow::Result<()> {
    let args = Args::parse();
    let mut bench = Bench::default();
    if let Some(fault) = args.fault {
        bench.inject(fault, u32::MAX);
    }
    chip_model::run(&args.model, radio::Radio::new(bench, args.power_lines))
}
