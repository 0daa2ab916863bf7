// SPDX-License-Identifier: GPL-2.0

//! `spictl drivers --now`: replaces loaded modules.

use super::{
    catalogue::Driver,
    kernel::{self, Kernel, Side, is_loaded},
};
use crate::{modprobe, sysfs};
use anyhow::{Result, bail};
use std::{collections::BTreeMap, fs, path::Path};

/// What it takes to give one driver's devices to the other side.
struct Plan<'a> {
    driver: &'a Driver,
    unload: Vec<&'a str>,
    load: Vec<&'a str>,
}

/// Changes nothing if a device that would vanish is in use.
pub fn apply<'a>(kernel: &Kernel, wanted: impl Iterator<Item = (&'a Driver, Side)>) -> Result<()> {
    let plans = wanted.filter_map(|(driver, side)| match driver.is_spidev() {
        true if kernel.has_built_in(driver) => plan_beside_builtin_spidev(driver, side),
        true => plan_modular_spidev(driver, side),
        false => plan_pair(kernel, driver, side),
    });
    let plans: Vec<_> = plans.collect();

    let users = users_of_nodes();
    for plan in &plans {
        let devices = [Side::Rust, Side::C].map(|side| kernel::devices(plan.driver, side));
        for node in devices.iter().flatten().flat_map(sysfs::Device::nodes) {
            if let Some(user) = users.get(&node) {
                bail!("{node} is in use by {user}");
            }
        }
    }
    for plan in plans {
        for module in plan.unload {
            modprobe::run_tool("rmmod", &[module])?;
        }
        for module in plan.load {
            modprobe::run_tool("modprobe", &[module])?;
        }
    }
    Ok(())
}

/// Ours takes the devices when modprobe loads it, and gives them back when it is unloaded.
fn plan_beside_builtin_spidev(driver: &Driver, side: Side) -> Option<Plan<'_>> {
    let ours = &*driver.rust;
    let prefer = fs::read_to_string(format!("/sys/module/{ours}/parameters/prefer"));
    let is_done = match side {
        Side::C => !is_loaded(ours),
        Side::Rust => {
            prefer.is_ok_and(|value| value.trim() == "Y")
                && kernel::devices(driver, Side::C).is_empty()
        }
    };
    (!is_done).then(|| Plan {
        driver,
        unload: Vec::from_iter(is_loaded(ours).then_some(ours)),
        load: Vec::from_iter((side == Side::Rust).then_some(ours)),
    })
}

/// depmod has decided already which of the two the name stands for.
fn plan_modular_spidev(driver: &Driver, side: Side) -> Option<Plan<'_>> {
    (is_loaded("spidev") && kernel::side_of_spidev() != side).then(|| Plan {
        driver,
        unload: vec!["spidev"],
        load: vec!["spidev"],
    })
}

fn plan_pair<'a>(kernel: &Kernel, driver: &'a Driver, side: Side) -> Option<Plan<'a>> {
    let ours = &*driver.rust;
    let theirs = driver.c.iter().map(String::as_str);
    let loaded: Vec<_> = theirs.clone().filter(|name| is_loaded(name)).collect();
    let (unload, load) = match side {
        Side::C if is_loaded(ours) => {
            // Without a rival, its devices would be left with no driver at all.
            let rivals: Vec<_> = theirs.filter(|name| kernel.has_module(name)).collect();
            if rivals.is_empty() {
                return None;
            }
            ([loaded, vec![ours]].concat(), rivals)
        }
        Side::C => return None,
        Side::Rust if loaded.is_empty() => return None,
        Side::Rust if is_loaded(ours) && kernel::devices(driver, Side::C).is_empty() => {
            return None;
        }
        // The kernel's come back for the devices that only they know.
        Side::Rust => (loaded.clone(), [vec![ours], loaded].concat()),
    };
    let mut plan = Plan {
        driver,
        unload,
        load,
    };
    // A driver looks for devices only when it registers.
    if side == Side::Rust && is_loaded(ours) {
        plan.unload.push(ours);
    }
    Some(plan)
}

/// For each path under `/dev` that is open or mounted, one of its users.
fn users_of_nodes() -> BTreeMap<String, String> {
    let mut users = BTreeMap::new();
    let proc = Path::new("/proc");
    for pid in sysfs::names_in(proc).unwrap_or_default() {
        if pid.parse::<u32>().is_err() {
            continue;
        }
        let dir = proc.join(&pid);
        let program = fs::read_to_string(dir.join("comm")).unwrap_or_default();
        for fd in sysfs::names_in(&dir.join("fd")).unwrap_or_default() {
            if let Ok(file) = fs::read_link(dir.join("fd").join(fd)) {
                let user = format!("{} (process {pid})", program.trim());
                users.insert(file.to_string_lossy().into_owned(), user);
            }
        }
    }
    let mounts = fs::read_to_string("/proc/mounts").unwrap_or_default();
    for line in mounts.lines() {
        if let [source, place, ..] = line.split(' ').collect::<Vec<_>>()[..] {
            users.insert(source.into(), format!("the mount at {place}"));
        }
    }
    users
}
