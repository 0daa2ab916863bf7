// SPDX-License-Identifier: GPL-2.0

//! Which modules the running kernel has, and what they drive.

use super::{catalogue::Driver, choices::Choice};
use crate::sysfs::{self, Device};
use serde::Serialize;
use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
};

/// Whose a driver is.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Side {
    Rust,
    C,
}

pub struct Kernel {
    modular: BTreeSet<String>,
    built_in: BTreeSet<String>,
}

impl Kernel {
    pub fn running() -> Self {
        let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
        let dir = Path::new("/lib/modules").join(release.trim());
        let names = |list: &str| {
            let text = fs::read_to_string(dir.join(list)).unwrap_or_default();
            text.lines().filter_map(module_name).collect()
        };
        Self {
            modular: names("modules.dep"),
            built_in: names("modules.builtin"),
        }
    }

    pub fn has_module(&self, name: &str) -> bool {
        self.modular.contains(name)
    }

    pub fn has_built_in(&self, driver: &Driver) -> bool {
        driver.c.iter().any(|name| self.built_in.contains(name))
    }

    /// Whose driver gets the devices, given a choice.
    pub fn side(&self, driver: &Driver, choice: Choice) -> Side {
        let ours_can = match (driver.is_spidev(), self.has_built_in(driver)) {
            (true, false) => self.has_module("spi_rs"),
            (false, true) => false,
            _ => self.has_module(&driver.rust),
        };
        let has_rival = driver.c.iter().any(|name| self.has_module(name));
        match choice {
            Choice::Rust if ours_can => Side::Rust,
            Choice::Default if ours_can && (driver.ours_by_default || !has_rival) => Side::Rust,
            _ => Side::C,
        }
    }

    pub fn why_not_ours(&self, driver: &Driver) -> &'static str {
        if self.has_module(&driver.rust) {
            "this kernel has its own driver built in, which keeps its devices"
        } else {
            "our module is not installed for this kernel"
        }
    }
}

/// The module that a line of `modules.dep` or `modules.builtin` begins with.
fn module_name(line: &str) -> Option<String> {
    let (path, _) = line.split_once(".ko")?;
    Some(path.rsplit('/').next()?.replace('-', "_"))
}

pub fn is_loaded(module: &str) -> bool {
    // One that is built in has a directory too, but not this file.
    Path::new(&format!("/sys/module/{module}/initstate")).exists()
}

/// Whose the module or built-in driver named `spidev` is.
pub fn side_of_spidev() -> Side {
    if Path::new("/sys/module/spi_rs/holders/spidev").exists() {
        Side::Rust
    } else {
        Side::C
    }
}

/// The devices that one side's modules drive now.
pub fn devices(driver: &Driver, side: Side) -> Vec<Device> {
    let side_of = |module: &str| match module {
        "spidev" if driver.is_spidev() => Some(side_of_spidev()),
        _ if module == driver.rust => Some(Side::Rust),
        _ => driver.c.iter().any(|c| c == module).then_some(Side::C),
    };
    let mut devices = Vec::new();
    for (_, bus) in entries(Path::new("/sys/bus")) {
        for (name, dir) in entries(&bus.join("drivers")) {
            // A built-in driver may have no link, but tends to be named as its module would be.
            let module = sysfs::link_name(&dir.join("module"));
            if side_of(&module.unwrap_or_else(|| name.replace('-', "_"))) == Some(side) {
                let bound = entries(&dir).filter(|(_, path)| path.join("driver").exists());
                devices.extend(bound.map(|(name, path)| Device { name, path }));
            }
        }
    }
    devices
}

fn entries(dir: &Path) -> impl Iterator<Item = (String, PathBuf)> {
    let names = sysfs::names_in(dir).unwrap_or_default();
    names.into_iter().map(move |name| {
        let path = dir.join(&name);
        (name, path)
    })
}
