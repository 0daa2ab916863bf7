// SPDX-License-Identifier: GPL-2.0

//! A model as a program.

use crate::{Address, Chip, server::Server};
use anyhow::{Context, Result};
use std::{
    env, fs,
    io::{BufRead, BufReader},
    os::unix::process::CommandExt,
    process::{self, Command, Stdio},
    thread,
};

/// Set for the copy of the program that stays behind.
const IN_BACKGROUND: &str = "SPI_MODEL_IN_BACKGROUND";

/// Attach a chip model to the SPI simulator
// The arguments of every model. One with more of them flattens this into its own.
#[derive(clap::Parser, Debug)]
pub struct Options {
    /// Bus and chip select, such as 0.2
    #[arg(value_name = "B.C")]
    pub address: Address,

    /// Return once the chip is ready, and leave the model running
    #[arg(short, long)]
    pub background: bool,
}

/// Attaches `chip` and serves it until its bus is removed or it is told to `quit`.
///
/// If the chip's device has no driver yet, the kernel is asked to probe it again. After that a
/// line that starts with `ready` is printed.
pub fn run(options: &Options, chip: impl Chip) -> Result<()> {
    if options.background && env::var_os(IN_BACKGROUND).is_none() {
        return start_in_background();
    }
    let address = options.address;
    let server = Server::attach(address, chip)?;
    // Probing talks to the chip, so it needs a thread of its own. There may be no device yet.
    thread::spawn(move || {
        let _ = fs::write("/sys/bus/spi/drivers_probe", format!("spi{address}"));
        println!("ready on spi{address}");
    });
    server.serve()
}

fn start_in_background() -> Result<()> {
    let mut child = Command::new(env::current_exe()?)
        .args(env::args_os().skip(1))
        .env(IN_BACKGROUND, "1")
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .process_group(0)
        .spawn()
        .context("cannot start the model")?;
    let output = BufReader::new(child.stdout.take().context("the model has no output")?);
    let mut lines = output.lines().map_while(Result::ok);
    if !lines.any(|line| line.starts_with("ready")) {
        // It has said why on the standard error that we share.
        process::exit(child.wait()?.code().unwrap_or(1));
    }
    Ok(())
}
