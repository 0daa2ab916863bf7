// SPDX-License-Identifier: GPL-2.0

//! Each allocation of a probe or a call fails in turn: an errno, no leak, and the next call works.

use std::collections::{BTreeMap, BTreeSet};
use std::process::Command;

use clap::ValueEnum;
use serde_json::Value;
use testing::*;

/// What a module still refers to is a leak once the module has gone.
const UNLOAD: &str = r#"
    for model in /run/spi-sim/*; do spi-model ${model##*/} quit 2>/dev/null || true; done
    for module in $(awk '/\(O\)/ { print $1 }' /proc/modules); do rmmod $module; done
    [ ! -e /sys/module/spi_rs ]"#;

pub fn plan(suite: &mut Suite) {
    suite
        .takes_long()
        .boot("virt", Boot::new(Board::Virt).cpus(1))
        .kernel(Flavour::Debug)
        .test("the_scan_finds_a_single_leak", the_scan_finds_a_single_leak)
        .python("allocation/test_calls.py")
        .python("allocation/test_stalls.py")
        .python("allocation/test_probes.py")
        .test("the_modules_unload", |guest| guest.sh(UNLOAD).map(drop));
    if suite.soak() {
        if let Err(error) = plan_controllers(suite) {
            suite.host("controllers", move |_| bail!("{error:#}"));
        }
    }
}

fn the_scan_finds_a_single_leak(guest: &mut Guest) -> Result<()> {
    guest.sh("modprobe spi_rs_test_leak")?;
    let report = guest.scan_for_leaks().err().context("it found none")?;
    let report = report.to_string();
    let is_alone = report.starts_with("leaked objects: 1\n");
    ensure!(
        is_alone && report.contains("[spi_rs_test_leak]"),
        "{report}"
    );
    guest.sh("rmmod spi_rs_test_leak; echo clear >/sys/kernel/debug/kmemleak")?;
    guest.kernel_log().map(drop)
}

/// A guest for each `[lab]` table in the conformance descriptions.
fn plan_controllers(suite: &mut Suite) -> Result<()> {
    let folder = host::checkout().join("tools/testing/guest/conformance");
    let drivers = Command::new("python3")
        .arg("-B")
        .args([folder.join("run.py"), "--json".into()])
        .args(host::files_with_extension(
            &folder.join("controllers"),
            "toml",
        )?)
        .read()?;
    let mut labs = BTreeMap::<_, BTreeSet<String>>::new();
    for line in drivers.lines() {
        let driver: Value = serde_json::from_str(line)?;
        let file = driver["file"].as_str().context("no file")?;
        // The simulator has rows of its own.
        if file != "sim.toml" {
            labs.entry(driver["lab"].to_string())
                .or_default()
                .insert(file.into());
        }
    }
    for (lab, files) in labs {
        let lab: Value = serde_json::from_str(&lab)?;
        let list = |key: &str| {
            Vec::from_iter(
                lab[key]
                    .as_array()
                    .into_iter()
                    .flatten()
                    .flat_map(Value::as_str),
            )
        };
        let board = Board::from_str(lab["board"].as_str().unwrap_or_default(), false);
        let board = board
            .ok()
            .with_context(|| format!("{files:?}: no such board"))?;
        let tests = files
            .iter()
            .map(|file| file.replace(".toml", "_rust.test_probe"))
            .collect();
        let boot = Boot::new(board)
            .bare()
            .cpus(1)
            .controller(Stack::None)
            .overlays(&list("overlays"))
            .flash(noise(2, 16 * 1024))
            .file("/etc/conformance", Vec::from_iter(files).join("\n"));
        suite
            .boot(
                format!("controllers::{board}"),
                hardware::attach(boot, &list("hardware"))?,
            )
            .kernel(Flavour::Debug)
            .python_with("allocation/test_controllers.py", tests);
    }
    Ok(())
}
