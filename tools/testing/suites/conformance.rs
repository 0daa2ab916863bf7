// SPDX-License-Identifier: GPL-2.0

//! The conformance suite, on each driver of each controller in `guest/conformance/controllers/`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::process::Command;

use clap::ValueEnum;
use serde_json::Value;
use testing::*;

/// The descriptions that share one guest, and their tests.
#[derive(Default)]
struct Group {
    lab: Value,
    files: BTreeSet<String>,
    tests: Vec<String>,
}

pub fn plan(suite: &mut Suite) {
    let planned = groups().and_then(|groups| groups.into_iter().try_for_each(|it| add(suite, it)));
    if let Err(error) = planned {
        let error = format!("{error:#}");
        suite.host("descriptions", move |_| bail!("{error}"));
    }
    suite.host("bad_descriptions_are_refused", |_| bad_descriptions());
}

fn folder() -> PathBuf {
    host::checkout().join("tools/testing/guest/conformance")
}

fn run_py(option: &str) -> Command {
    let mut command = Command::new("python3");
    command.arg("-B").arg(folder().join("run.py")).arg(option);
    command
}

fn strings(list: &Value) -> Vec<&str> {
    let items = list.as_array().into_iter().flatten();
    items.filter_map(Value::as_str).collect()
}

fn groups() -> Result<Vec<Group>> {
    let files = host::files_with_extension(&folder().join("controllers"), "toml")?;
    let mut groups = BTreeMap::<_, Group>::new();
    for line in run_py("--json").args(files).read()?.lines() {
        let driver: Value = serde_json::from_str(line)?;
        let (file, lab) = (driver["file"].as_str().unwrap_or(line), &driver["lab"]);
        ensure!(lab.is_object(), "{file} has no table [lab]");
        let group = groups.entry(lab.to_string()).or_default();
        group.lab = lab.clone();
        group.files.insert(file.into());
        let tests = strings(&driver["tests"]);
        group.tests.extend(tests.into_iter().map(String::from));
    }
    Ok(groups.into_values().collect())
}

fn add(suite: &mut Suite, Group { lab, files, tests }: Group) -> Result<()> {
    let name = lab["board"].as_str().unwrap_or_default();
    let Ok(board) = Board::from_str(name, false) else {
        bail!("{files:?}: there is no board {name}");
    };
    let boot = Boot::new(board)
        .bare()
        .controller(Stack::None)
        .overlays(&strings(&lab["overlays"]))
        .flash(noise(2, 16 * 1024))
        .file("/etc/conformance", Vec::from_iter(files).join("\n"));
    let counts_instructions = lab["icount"] == true;
    let boot = if counts_instructions {
        boot.icount()
    } else {
        boot
    };
    let session = suite.boot(board, hardware::attach(boot, &strings(&lab["hardware"]))?);
    session.python_with("conformance/test_conformance.py", tests);
    if board == Board::Raspi3b && !counts_instructions {
        session.test("the_manuals_description_runs_from_outside", from_outside);
    }
    Ok(())
}

/// It claims 16-bit words, which this controller lacks.
fn from_outside(guest: &mut Guest) -> Result<()> {
    let manual = host::read_text(&host::checkout().join("Documentation/conformance.rst"))?;
    let block = manual.split(".. code-block:: toml").nth(1);
    let example = block.and_then(|block| block.split("\n3. ").next());
    let example = example.context("the manual has no example")?;
    guest.put("/tmp/mine.toml", example.replace("fe204000", "3f204000"))?;
    let output = guest.run(
        "cd /tmp; cp /lib/modules/rust/updates/spi_bcm2835_rs.ko .
         sed -i s/spi_mine/spi_bcm2835_rs/ mine.toml
         python3 /opt/tests/conformance/run.py mine.toml -k word_",
    )?;
    for text in ["test_word_delay) ... ok", "'EINVAL' != 2 : 16 bits"] {
        ensure!(output.stderr.contains(text), "no {text:?} in {output}");
    }
    let explained = output.stdout.contains("loopback_test: MISO has no jumper");
    ensure!(output.status == 1 && explained, "{output}");
    Ok(())
}

fn bad_descriptions() -> Result<()> {
    let good = host::read_text(&folder().join("controllers/sample.toml"))?;
    let dir = tempfile::tempdir()?;
    let path = dir.path().join("mine.toml");
    for (old, new, complaint) in [
        ("[lab]", "[lab", "mine.toml: Expected ']'"),
        ("device =", "devise =", "there is no key devise"),
        ("chip_select = 0", "", "loopback.chip_select is missing"),
        ("\"8\"", "8", "word_sizes must be of type str"),
        ("\"8\"", "\"8-33\"", "word_sizes must be like"),
        ("\"CPOL\"", "\"CPOLL\"", "modes has CPOLL"),
        ("\nfaults =", "\n#", "give faults, or say under [cannot]"),
        ("no_speed =", "no_sped =", "there is no case no_sped"),
        ("[16]", "[]", "leaves nothing to test"),
        ("[drivers.rust]", "", "needs a table [drivers.NAME]"),
    ] {
        ensure!(good.contains(old), "the sample has no {old}");
        std::fs::write(&path, good.replace(old, new))?;
        let output = run_py("--plan").arg(&path).output()?;
        let said = String::from_utf8_lossy(&output.stderr);
        let refused = output.status.code() == Some(2) && said.contains(complaint);
        ensure!(refused, "with {new:?} for {old:?}: {said}");
    }
    Ok(())
}
