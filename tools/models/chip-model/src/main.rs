// SPDX-License-Identifier: GPL-2.0

//! `spi-model`: steers a running chip model.

use chip_model::{Address, control};
use clap::Parser;

/// Send a command to a running chip model, and print its answer
#[derive(Parser)]
#[command(name = "spi-model")]
struct Args {
    /// Bus and chip select, such as 0.2
    #[arg(value_name = "B.C")]
    address: Address,

    /// "quit", or one of the model's own commands
    #[arg(required = true, allow_hyphen_values = true)]
    command: Vec<String>,
}

fn main() -> anyhow::Result<()> {
    let args = Args::parse();
    let answer = control::send(args.address, &args.command.join(" "))?;
    if !answer.is_empty() {
        println!("{answer}");
    }
    Ok(())
}
