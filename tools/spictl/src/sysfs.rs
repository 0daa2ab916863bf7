// SPDX-License-Identifier: GPL-2.0

//! The SPI buses and devices that sysfs shows.

use anyhow::{Context, Result};
use serde::Serialize;
use std::{
    fs, io,
    path::{Path, PathBuf},
};

pub const DRIVERS: &str = "/sys/bus/spi/drivers";

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Host,
    Target,
}

pub struct Bus {
    pub number: u32,
    pub role: Role,
    pub path: PathBuf,
}

pub struct Device {
    pub name: String,
    pub path: PathBuf,
}

/// All buses, by number.
pub fn buses() -> Result<Vec<Bus>> {
    let mut buses = Vec::new();
    for (class, role) in [("spi_master", Role::Host), ("spi_slave", Role::Target)] {
        let class = Path::new("/sys/class").join(class);
        for name in names_in(&class)? {
            if let Some(number) = parse_bus(&name) {
                let path = class.join(name);
                buses.push(Bus { number, role, path });
            }
        }
    }
    buses.sort_by_key(|bus| bus.number);
    Ok(buses)
}

/// The number in `1` or `spi1`.
pub fn parse_bus(name: &str) -> Option<u32> {
    name.strip_prefix("spi").unwrap_or(name).parse().ok()
}

impl Bus {
    pub fn name(&self) -> String {
        format!("spi{}", self.number)
    }

    /// The name of the device that provides the bus.
    pub fn controller(&self) -> Option<String> {
        link_name(&self.path.join("device"))
    }

    pub fn driver(&self) -> Option<String> {
        link_name(&self.path.join("device/driver"))
    }

    pub fn module(&self) -> Option<String> {
        link_name(&self.path.join("device/driver/module"))
    }

    /// The devices on this bus, by chip select.
    pub fn devices(&self) -> Result<Vec<Device>> {
        let mut devices: Vec<_> = names_in(&self.path)?
            .into_iter()
            .map(|name| Device {
                path: self.path.join(&name),
                name,
            })
            .filter(|device| link_name(&device.path.join("subsystem")).as_deref() == Some("spi"))
            .collect();
        devices.sort_by_key(Device::chip_select);
        Ok(devices)
    }
}

impl Device {
    /// Devices from ACPI have names without the chip select.
    pub fn chip_select(&self) -> Option<u32> {
        self.name.rsplit_once('.')?.1.parse().ok()
    }

    pub fn modalias(&self) -> Option<String> {
        let alias = fs::read_to_string(self.path.join("modalias")).ok()?;
        Some(alias.trim().trim_start_matches("spi:").to_owned())
    }

    pub fn driver(&self) -> Option<String> {
        link_name(&self.path.join("driver"))
    }

    /// The path of this device's spidev node, if spidev drives it.
    pub fn spidev(&self) -> Option<PathBuf> {
        let name = names_in(&self.path.join("spidev")).ok()?.pop()?;
        Some(Path::new("/dev").join(name))
    }

    /// The paths under `/dev` that this device's driver has made, such as `/dev/mtd0`.
    pub fn nodes(&self) -> Vec<String> {
        let mut nodes = Vec::new();
        collect_nodes(&self.path, &mut nodes);
        nodes
    }

    /// A property of the device's node in the device tree.
    pub fn property(&self, name: &str) -> Option<Vec<u8>> {
        fs::read(self.path.join("of_node").join(name)).ok()
    }
}

fn collect_nodes(folder: &Path, nodes: &mut Vec<String>) {
    let uevent = fs::read_to_string(folder.join("uevent")).unwrap_or_default();
    let names = uevent.lines().filter_map(|l| l.strip_prefix("DEVNAME="));
    nodes.extend(names.map(|name| format!("/dev/{name}")));
    for name in names_in(folder).unwrap_or_default() {
        let path = folder.join(name);
        if path.symlink_metadata().is_ok_and(|found| found.is_dir()) {
            collect_nodes(&path, nodes);
        }
    }
}

/// The sorted names in a folder; none if it is missing.
pub fn names_in(folder: &Path) -> Result<Vec<String>> {
    let entries = match fs::read_dir(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        other => other.with_context(|| format!("cannot read {}", folder.display()))?,
    };
    let mut names: Vec<_> = entries
        .flatten()
        .map(|entry| entry.file_name().to_string_lossy().into_owned())
        .collect();
    names.sort();
    Ok(names)
}

/// The last part of a symbolic link's target.
pub fn link_name(link: &Path) -> Option<String> {
    let target = fs::read_link(link).ok()?;
    Some(target.file_name()?.to_string_lossy().into_owned())
}
