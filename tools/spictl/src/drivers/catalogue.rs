// SPDX-License-Identifier: GPL-2.0

//! The drivers that both spi-rs and the kernel have. The file's heading describes its format.

use anyhow::{Context, Result, ensure};
use std::fs;

const FILE: &str = "/lib/modprobe.d/spi-rs-drivers.conf";

pub struct Catalogue {
    pub drivers: Vec<Driver>,
}

pub struct Driver {
    pub name: String,
    /// Our module.
    pub rust: String,
    /// The kernel's modules.
    pub c: Vec<String>,
    pub note: String,
    /// The lines for modprobe that make it load ours.
    pub rules: Vec<String>,
    /// Whether those are in force until the user chooses.
    pub ours_by_default: bool,
}

impl Catalogue {
    pub fn installed() -> Result<Self> {
        let text = fs::read_to_string(FILE)
            .with_context(|| format!("the modules of spi-rs are not installed: {FILE}"))?;
        let drivers = parse(&text);
        ensure!(
            !drivers.is_empty(),
            "the installed modules are older than this spictl; upgrade them too"
        );
        Ok(Self { drivers })
    }

    /// The drivers with these names or modules, or all if there is no name.
    pub fn select(&self, names: &[String]) -> Result<Vec<&Driver>> {
        for name in names {
            let known = self.drivers.iter().map(|driver| &*driver.name);
            ensure!(
                self.drivers.iter().any(|driver| driver.answers_to(name)),
                "there is no driver '{name}' to choose for; there are {}",
                Vec::from_iter(known).join(", ")
            );
        }
        let is_named = |driver: &&Driver| names.iter().any(|name| driver.answers_to(name));
        let drivers = self.drivers.iter();
        Ok(drivers
            .filter(|driver| names.is_empty() || is_named(driver))
            .collect())
    }
}

impl Driver {
    /// Where the kernel's spidev is a module, ours has the same name.
    pub fn is_spidev(&self) -> bool {
        self.name == "spidev"
    }

    fn answers_to(&self, name: &str) -> bool {
        let module = name.replace('-', "_");
        name == self.name || module == self.rust || self.c.contains(&module)
    }

    fn from_heading(heading: &str) -> Option<Self> {
        let (names, note) = heading.split_once(" | ")?;
        let mut names = names.split_whitespace();
        Some(Self {
            name: names.next()?.into(),
            rust: names.next()?.into(),
            c: names
                .filter_map(|rival| Some(rival.split_once('=')?.0.into()))
                .collect(),
            note: note.into(),
            rules: Vec::new(),
            ours_by_default: false,
        })
    }
}

fn parse(text: &str) -> Vec<Driver> {
    let mut drivers = Vec::new();
    for line in text.lines() {
        if let Some(heading) = line.strip_prefix("#: ") {
            drivers.extend(Driver::from_heading(heading));
        } else if let Some(driver) = drivers.last_mut() {
            if let Some(rule) = line.strip_prefix("#- ") {
                driver.rules.push(rule.into());
            } else if line.starts_with(char::is_alphabetic) {
                driver.rules.push(line.into());
                driver.ours_by_default = true;
            }
        }
    }
    drivers
}
