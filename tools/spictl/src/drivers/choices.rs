// SPDX-License-Identifier: GPL-2.0

//! The user's choices, as files for modprobe and depmod.

use super::catalogue::{Catalogue, Driver};
use crate::{modprobe, sysfs};
use anyhow::{Context, Result, bail};
use clap::ValueEnum;
use serde::Serialize;
use std::{collections::BTreeMap, fs, io, path::Path};

/// Hides the catalogue by having its name.
const FOR_MODPROBE: &str = "/etc/modprobe.d/spi-rs-drivers.conf";
const FOR_DEPMOD: &str = "/etc/depmod.d/spi-rs-drivers.conf";

/// In format 1, the file's being there chooses the kernel's drivers.
const HEADING_1: &str = "# Written by `spictl drivers c`, and removed by `spictl drivers rust`.";
/// In format 2, each driver has a line `#: NAME CHOICE`, and then its rules.
const HEADING_2: &str = "# Written by `spictl drivers`, format 2. Change it with that command.";

#[derive(Clone, Copy, PartialEq, Serialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Choice {
    /// Those of spi-rs
    Rust,
    /// The kernel's
    C,
    /// As after a new installation
    Default,
}

impl Choice {
    pub fn word(self) -> &'static str {
        match self {
            Self::Rust => "rust",
            Self::C => "c",
            Self::Default => "default",
        }
    }
}

pub struct Choices(BTreeMap<String, Choice>);

impl Choices {
    pub fn read(catalogue: &Catalogue) -> Result<Self> {
        let Some(text) = contents(FOR_MODPROBE)? else {
            return Ok(Self(BTreeMap::new()));
        };
        if text.lines().next() != Some(HEADING_2) {
            // Format 1, or a user's own file, which hides every rule for ours as well.
            let drivers = catalogue.drivers.iter();
            return Ok(Self(drivers.map(|d| (d.name.clone(), Choice::C)).collect()));
        }
        let choice = |line: &str| {
            let (name, word) = line.strip_prefix("#: ")?.split_once(' ')?;
            Some((name.into(), Choice::from_str(word.trim(), false).ok()?))
        };
        Ok(Self(text.lines().filter_map(choice).collect()))
    }

    pub fn get(&self, driver: &Driver) -> Choice {
        *self.0.get(&driver.name).unwrap_or(&Choice::Default)
    }

    pub fn set(&mut self, driver: &Driver, choice: Choice) {
        self.0.insert(driver.name.clone(), choice);
    }

    /// Writes or removes the files, and updates what is made from them.
    pub fn write(&self, catalogue: &Catalogue) -> Result<()> {
        let drivers = || catalogue.drivers.iter();
        let has_chosen = drivers().any(|driver| self.get(driver) != Choice::Default);
        let c_spidev = drivers().any(|driver| driver.is_spidev() && self.get(driver) == Choice::C);
        let rules = has_chosen.then(|| drivers().map(|driver| self.rules(driver)).collect());
        let order = c_spidev.then(|| "override spidev * kernel/drivers/spi\n".to_owned());

        let mut changes = Vec::new();
        for (file, body) in [(FOR_DEPMOD, order), (FOR_MODPROBE, rules)] {
            let old = contents(file)?;
            let heading = old.as_ref().map(|text| text.lines().next());
            if !matches!(heading, None | Some(Some(HEADING_1 | HEADING_2))) {
                bail!("{file} was not written by spictl; move it away first");
            }
            let new = body.map(|body: String| format!("{HEADING_2}\n{body}"));
            if new != old {
                changes.push((file, new));
            }
        }
        for (file, text) in &changes {
            replace(Path::new(file), text.as_deref())
                .with_context(|| format!("cannot change {file}"))?;
        }
        update_kernels(!changes.is_empty())
    }

    fn rules(&self, driver: &Driver) -> String {
        let choice = self.get(driver);
        let rules = match choice {
            Choice::C => format!("blacklist {}\n", driver.rust),
            Choice::Default if !driver.ours_by_default => String::new(),
            _ => driver.rules.join("\n") + "\n",
        };
        format!("#: {} {}\n{rules}", driver.name, choice.word())
    }
}

fn contents(file: &str) -> Result<Option<String>> {
    match fs::read(file) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => {
            let bytes = other.with_context(|| format!("cannot read {file}"))?;
            Ok(Some(String::from_utf8_lossy(&bytes).into_owned()))
        }
    }
}

/// A power cut leaves the old file or the new one.
fn replace(path: &Path, text: Option<&str>) -> io::Result<()> {
    let Some(text) = text else {
        return fs::remove_file(path);
    };
    let draft = path.with_extension("new");
    fs::create_dir_all(path.parent().unwrap_or(path))?;
    fs::write(&draft, text)?;
    fs::File::open(&draft)?.sync_all()?;
    fs::rename(draft, path)
}

fn update_kernels(rules_changed: bool) -> Result<()> {
    let modules = Path::new("/lib/modules");
    for release in sysfs::names_in(modules)? {
        if !modules.join(&release).join("spi-rs").exists() {
            continue;
        }
        modprobe::run_tool("depmod", &[&release])?;
        // An initramfs has its own copy of the rules, and may load a controller driver.
        let has_initramfs = Path::new(&format!("/boot/initrd.img-{release}")).exists();
        if rules_changed && has_initramfs && Path::new("/usr/sbin/update-initramfs").exists() {
            eprintln!("Updating the initramfs of Linux {release}.");
            modprobe::run_tool("update-initramfs", &["-u", "-k", &release])?;
        }
    }
    // udev would notice the new rules by itself, but only within three seconds.
    if Path::new("/run/udev/control").exists() {
        let _ = modprobe::run_tool("udevadm", &["control", "--reload"]);
    }
    Ok(())
}
