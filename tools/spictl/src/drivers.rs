// SPDX-License-Identifier: GPL-2.0

//! `spictl drivers`.

mod catalogue;
mod choices;
mod kernel;
mod switch;

use crate::output;
use anyhow::{Context, Result};
use catalogue::{Catalogue, Driver};
use choices::{Choice, Choices};
use kernel::{Kernel, Side};
use serde::Serialize;
use std::io;

/// Show or choose whose drivers are loaded: those of spi-rs, or the kernel's
///
/// With no argument, it prints "rust", "c" or "mixed", and on standard error a table of the drivers
/// and their devices.
#[derive(clap::Args)]
pub struct Args {
    /// The drivers to load from the next boot on
    choice: Option<Choice>,
    /// Which drivers, as the table or lsmod names them [default: all]
    names: Vec<String>,
    /// Also replace those that are loaded; their devices vanish for a moment
    #[arg(long, requires = "choice")]
    now: bool,
    /// Print the table as JSON, and nothing else
    #[arg(long, conflicts_with = "choice")]
    json: bool,
}

#[derive(Serialize)]
struct Row<'a> {
    name: &'a str,
    choice: Choice,
    /// What the choice means on the running kernel.
    next_boot: Side,
    rust_devices: Vec<String>,
    c_devices: Vec<String>,
    note: &'a str,
}

pub fn run(args: Args) -> Result<()> {
    let catalogue = Catalogue::installed()?;
    let mut choices = Choices::read(&catalogue)?;
    let kernel = Kernel::running();
    let Some(choice) = args.choice else {
        return show(&catalogue, &choices, &kernel, args.json);
    };

    let drivers = catalogue.select(&args.names)?;
    for driver in &drivers {
        choices.set(driver, choice);
    }
    choices
        .write(&catalogue)
        .map_err(|error| match error.downcast_ref().map(io::Error::kind) {
            Some(io::ErrorKind::PermissionDenied) => {
                anyhow::anyhow!("only root may choose the drivers; try sudo")
            }
            _ => error,
        })?;
    for driver in &drivers {
        let matters = !args.names.is_empty() || !kernel::devices(driver, Side::C).is_empty();
        if matters && choice == Choice::Rust && kernel.side(driver, choice) == Side::C {
            eprintln!("{}: {}.", driver.name, kernel.why_not_ours(driver));
        }
    }
    if !args.now {
        eprintln!("This takes effect at the next boot, or at once with --now.");
        return Ok(());
    }
    let wanted = drivers.iter().map(|&d| (d, kernel.side(d, choice)));
    switch::apply(&kernel, wanted).context("the choice holds from the next boot on, but not yet")
}

fn show(catalogue: &Catalogue, choices: &Choices, kernel: &Kernel, json: bool) -> Result<()> {
    let rows = catalogue.drivers.iter().map(|driver| Row {
        name: &driver.name,
        choice: choices.get(driver),
        next_boot: kernel.side(driver, choices.get(driver)),
        rust_devices: names(driver, Side::Rust),
        c_devices: names(driver, Side::C),
        note: &driver.note,
    });
    let rows: Vec<_> = rows.collect();
    if json {
        return output::json(&rows);
    }
    let header = ["DRIVER", "CHOICE", "RUST DRIVES", "C DRIVES", "ABOUT OURS"];
    for line in output::columns(header, rows.iter().map(cells).collect()) {
        eprintln!("{line}");
    }
    let all = |choice| rows.iter().all(|row| row.choice == choice);
    output::lines([match (all(Choice::Rust), all(Choice::C)) {
        (true, _) => "rust",
        (_, true) => "c",
        _ => "mixed",
    }])
}

fn names(driver: &Driver, side: Side) -> Vec<String> {
    let devices = kernel::devices(driver, side);
    devices.into_iter().map(|device| device.name).collect()
}

fn cells(row: &Row<'_>) -> [Option<String>; 5] {
    let list = |names: &[String]| (!names.is_empty()).then(|| names.join(" "));
    let choice = match (row.choice, row.next_boot) {
        (Choice::Default, Side::Rust) => "rust (default)",
        (Choice::Default, Side::C) => "c (default)",
        (Choice::Rust, Side::C) => "rust (unavailable)",
        (choice, _) => choice.word(),
    };
    [
        Some(row.name.into()),
        Some(choice.into()),
        list(&row.rust_devices),
        list(&row.c_devices),
        Some(row.note.into()),
    ]
}
