// SPDX-License-Identifier: GPL-2.0

//! `spictl target`.

use crate::{
    modprobe, output,
    sysfs::{self, Bus, Device, Role},
};
use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;
use std::{fs, io, path::Path};

/// What a target controller's `slave` file takes for "no handler".
const NO_HANDLER: &str = "(null)";

/// Show or choose the handlers of target (slave) controllers
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show the target controllers and their handlers (the default)
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Replace the handler of a target controller
    Set {
        /// The controller, as 1 or spi1
        bus: String,
        /// An SPI driver, such as spi-slave-time, spi-slave-system-control or spidev
        handler: String,
    },
    /// Remove the handler of a target controller
    Clear {
        /// The controller, as 1 or spi1
        bus: String,
    },
}

#[derive(Serialize)]
struct Target {
    bus: String,
    controller: Option<String>,
    handler: Option<String>,
    driver: Option<String>,
    nodes: Vec<String>,
}

pub fn run(args: Args) -> Result<()> {
    match args.action.unwrap_or(Action::List { json: false }) {
        Action::List { json } => list(json),
        Action::Set { bus, handler } => set(&find(&bus)?, &handler),
        Action::Clear { bus } => write(&find(&bus)?.path.join("slave"), NO_HANDLER),
    }
}

fn targets() -> Result<Vec<Bus>> {
    let mut buses = sysfs::buses()?;
    buses.retain(|bus| bus.role == Role::Target);
    Ok(buses)
}

fn describe(bus: &Bus) -> Result<Target> {
    let device = bus.devices()?.pop();
    Ok(Target {
        bus: bus.name(),
        controller: bus.controller(),
        handler: device.as_ref().and_then(Device::modalias),
        driver: device.as_ref().and_then(Device::driver),
        nodes: device.as_ref().map(Device::nodes).unwrap_or_default(),
    })
}

fn list(json: bool) -> Result<()> {
    let targets = targets()?
        .iter()
        .map(describe)
        .collect::<Result<Vec<_>>>()?;
    if json {
        return output::json(&targets);
    }
    if targets.is_empty() {
        eprintln!("No target controller. A controller becomes one with the 'spi-slave' property.");
        return Ok(());
    }
    let rows = targets.into_iter().map(|target| {
        [
            Some(target.bus),
            target.controller,
            target.handler,
            target.driver,
            (!target.nodes.is_empty()).then(|| target.nodes.join(" ")),
        ]
    });
    let header = ["BUS", "CONTROLLER", "HANDLER", "DRIVER", "NODES"];
    output::table(header, rows.collect())
}

fn find(name: &str) -> Result<Bus> {
    let number = sysfs::parse_bus(name);
    let mut buses = sysfs::buses()?.into_iter();
    let problem = match buses.find(|bus| Some(bus.number) == number) {
        Some(bus) if bus.role == Role::Target => return Ok(bus),
        Some(bus) => format!("{} is a host controller", bus.name()),
        None => format!("there is no bus '{name}'"),
    };
    let names: Vec<_> = targets()?.iter().map(Bus::name).collect();
    match names.as_slice() {
        [] => bail!("{problem}, and this system has no target controller"),
        names => bail!("{problem}; the target controllers are {}", names.join(", ")),
    }
}

fn set(bus: &Bus, handler: &str) -> Result<()> {
    // The kernel drops the old handler for any name at all, so make sure of the new one first.
    load_driver(handler)?;
    let previous = describe(bus)?.driver;
    let Err(error) = attach(bus, handler) else {
        return Ok(());
    };
    let state = match previous {
        Some(previous) if attach(bus, &previous).is_ok() => format!("still has {previous}"),
        _ => {
            write(&bus.path.join("slave"), NO_HANDLER)?;
            "has no handler".to_owned()
        }
    };
    bail!("{error:#}; {} {state}", bus.name())
}

fn load_driver(name: &str) -> Result<()> {
    let drivers = || sysfs::names_in(sysfs::DRIVERS.as_ref());
    let mut modules = vec![format!("spi:{name}")];
    // The kernel's handlers have no aliases, so try modules by name, ours first.
    if name.starts_with("spi") {
        modules.splice(0..0, [name.replace('-', "_") + "_rs", name.to_owned()]);
    }
    let mut modules = modules.into_iter();
    while !drivers()?.iter().any(|driver| driver == name) {
        let Some(module) = modules.next() else {
            bail!(
                "there is no SPI driver '{name}', and none could be loaded; loaded are: {}",
                drivers()?.join(", ")
            );
        };
        // Most candidates do not exist; what counts is whether the driver has appeared.
        let _ = modprobe::load(&module);
    }
    Ok(())
}

fn attach(bus: &Bus, driver: &str) -> Result<()> {
    write(&bus.path.join("slave"), driver)?;
    let device = bus.devices()?.pop().context("the handler vanished")?;
    if device.driver().is_none() {
        // A driver with an id table, such as spidev, does not match its own name.
        write(&device.path.join("driver_override"), driver)?;
        write("/sys/bus/spi/drivers_probe".as_ref(), &device.name)?;
    }
    ensure!(
        device.driver().is_some(),
        "driver '{driver}' refused {} (see the kernel log)",
        device.name
    );
    Ok(())
}

fn write(file: &Path, value: &str) -> Result<()> {
    match fs::write(file, value) {
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
            bail!("only root may change a handler; try sudo")
        }
        other => other.with_context(|| format!("cannot write '{value}' to {}", file.display())),
    }
}
