// SPDX-License-Identifier: GPL-2.0

//! `spi-model-icm20608`: an ICM-20608 for the SPI simulator.
//!
//! It has the register file, the sample clock, the FIFO and the interrupt pin, which is line 0.
//! It has no noise, filters, offsets, self-test, low-power modes or wake-on-motion.

mod board;
mod sensor;
mod stimulus;

use board::Board;
use clap::Parser;
use sensor::Sensor;

/// Attach an ICM-20608 to the SPI simulator. It starts at rest, lying flat, at 25 C
///
/// Commands for spi-model: "set GX GY GZ AX AY AZ CELSIUS", in deg/s and g; "count" makes each
/// sample hold its own number and time; "peek ADDRESS" and "poke ADDRESS VALUE", in hex;
/// "interrupt cut|connected"; "fail N" fails the next N transfers; "power-cycle".
#[derive(Parser)]
#[command(name = "spi-model-icm20608")]
struct Args {
    #[command(flatten)]
    model: chip_model::Options,

    /// The identity, in hex: af for the -G, ae for the -D
    #[arg(long, default_value = "af", value_parser = board::parse_hex)]
    who_am_i: u8,

    /// How much too long the sample period is, in parts per million
    #[arg(long, default_value_t = 0, allow_negative_numbers = true)]
    #[arg(value_parser = clap::value_parser!(i32).range(-500_000..=500_000))]
    clock_error: i32,
}

fn main() -> anyhow::Result<()> {
    let args = Args::parse();
    let sensor = Sensor::new(args.who_am_i, args.clock_error);
    chip_model::run(&args.model, Board::new(sensor))
}
