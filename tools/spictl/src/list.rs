// SPDX-License-Identifier: GPL-2.0

//! `spictl list`.

use crate::{
    output,
    sysfs::{self, Role},
    units,
};
use anyhow::Result;
use serde::Serialize;
use spidev::{SpiModeFlags as Flags, spidevioctl};
use std::{fs::File, os::fd::AsRawFd};

/// Show buses, devices, drivers and settings
#[derive(clap::Args)]
pub struct Args {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Bus {
    name: String,
    number: u32,
    role: Role,
    controller: Option<String>,
    driver: Option<String>,
    module: Option<String>,
    devices: Vec<Device>,
}

#[derive(Serialize)]
struct Device {
    name: String,
    chip_select: Option<u32>,
    modalias: Option<String>,
    driver: Option<String>,
    nodes: Vec<String>,
    settings: Option<Settings>,
}

#[derive(Serialize)]
struct Settings {
    source: Source,
    mode: u32,
    flags: Vec<&'static str>,
    speed_hz: Option<u32>,
    bits_per_word: Option<u8>,
}

#[derive(PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Source {
    Spidev,
    DeviceTree,
}

/// Mode flags, named as in the device tree less the `spi-` prefix.
const FLAGS: [(&str, Flags); 5] = [
    ("cs-high", Flags::SPI_CS_HIGH),
    ("lsb-first", Flags::SPI_LSB_FIRST),
    ("3wire", Flags::SPI_3WIRE),
    ("loop", Flags::SPI_LOOP),
    ("no-cs", Flags::SPI_NO_CS),
];

pub fn run(args: Args) -> Result<()> {
    let buses = sysfs::buses()?;
    let buses = buses.iter().map(describe).collect::<Result<Vec<_>>>()?;
    if args.json {
        return output::json(&buses);
    }
    if buses.is_empty() {
        eprintln!("No SPI bus. Load the controller's driver and enable it with an overlay.");
        return Ok(());
    }
    print_tables(&buses)
}

fn describe(bus: &sysfs::Bus) -> Result<Bus> {
    let devices = bus.devices()?.into_iter().map(|device| Device {
        chip_select: device.chip_select(),
        modalias: device.modalias(),
        driver: device.driver(),
        nodes: device.nodes(),
        settings: match bus.role {
            Role::Host => from_spidev(&device).or_else(|| from_device_tree(&device)),
            // Asking would wait behind a blocked reader, and closing would abort its transfer.
            Role::Target => from_device_tree(&device),
        },
        name: device.name,
    });
    Ok(Bus {
        name: bus.name(),
        number: bus.number,
        role: bus.role,
        controller: bus.controller(),
        driver: bus.driver(),
        module: bus.module(),
        devices: devices.collect(),
    })
}

fn from_spidev(device: &sysfs::Device) -> Option<Settings> {
    let file = File::open(device.spidev()?).ok()?;
    let fd = file.as_raw_fd();
    let mode = u32::from(spidevioctl::get_mode(fd).ok()?);
    let flags = FLAGS.iter().filter(|(_, flag)| mode & flag.bits() != 0);
    Some(Settings {
        source: Source::Spidev,
        mode: mode & Flags::SPI_MODE_3.bits(),
        flags: flags.map(|&(name, _)| name).collect(),
        speed_hz: spidevioctl::get_max_speed_hz(fd).ok().filter(|&hz| hz > 0),
        bits_per_word: spidevioctl::get_bits_per_word(fd).ok(),
    })
}

fn from_device_tree(device: &sysfs::Device) -> Option<Settings> {
    device.property("compatible")?;
    let has = |name: &str| device.property(&format!("spi-{name}")).is_some();
    let speed = device.property("spi-max-frequency");
    Some(Settings {
        source: Source::DeviceTree,
        mode: 2 * u32::from(has("cpol")) + u32::from(has("cpha")),
        flags: FLAGS.iter().map(|f| f.0).filter(|name| has(name)).collect(),
        speed_hz: speed.and_then(|cell| Some(u32::from_be_bytes(cell.try_into().ok()?))),
        bits_per_word: None,
    })
}

fn print_tables(buses: &[Bus]) -> Result<()> {
    let bus_row = |bus: &Bus| {
        let role = match bus.role {
            Role::Host => "host",
            Role::Target => "target",
        };
        [
            Some(bus.name.clone()),
            Some(role.into()),
            bus.controller.clone(),
            bus.driver.clone(),
            bus.module.clone(),
        ]
    };
    let header = ["BUS", "ROLE", "CONTROLLER", "DRIVER", "MODULE"];
    output::table(header, buses.iter().map(bus_row).collect())?;

    let devices: Vec<_> = buses.iter().flat_map(|bus| &bus.devices).collect();
    if devices.is_empty() {
        return Ok(());
    }
    output::lines([""])?;
    let header = ["DEVICE", "CHIP", "DRIVER", "MODE", "SPEED", "BITS", "NODES"];
    output::table(header, devices.iter().copied().map(device_row).collect())?;
    let mut settings = devices.iter().flat_map(|device| &device.settings);
    if settings.any(|settings| settings.source == Source::DeviceTree) {
        output::lines(["", "* as in the device tree; a driver may have changed it"])?;
    }
    Ok(())
}

fn device_row(device: &Device) -> [Option<String>; 7] {
    let settings = device.settings.as_ref();
    let mark = match settings {
        Some(settings) if settings.source == Source::DeviceTree => "*",
        _ => "",
    };
    [
        Some(device.name.clone()),
        device.modalias.clone(),
        device.driver.clone(),
        settings.map(|settings| {
            let flags = settings.flags.iter();
            flags.fold(settings.mode.to_string(), |text, flag| text + "," + flag) + mark
        }),
        settings.and_then(|settings| Some(units::format_hz(settings.speed_hz?) + mark)),
        settings.and_then(|settings| Some(settings.bits_per_word?.to_string())),
        (!device.nodes.is_empty()).then(|| device.nodes.join(" ")),
    ]
}
