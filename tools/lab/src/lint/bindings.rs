// SPDX-License-Identifier: GPL-2.0

//! Checks the device-tree bindings and their examples, as the kernel's `dt_binding_check` does.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Result, ensure};
use lab::host::{self, Checked};
use lab::{Kernel, devicetree};

const BINDINGS: &str = "Documentation/devicetree/bindings";

pub fn check(files: &[PathBuf]) -> Result<()> {
    let ours: Vec<_> = super::with_extension(files, "yaml")
        .filter(|file| file.starts_with(BINDINGS))
        .collect();
    if ours.is_empty() {
        return Ok(());
    }
    let source = Kernel::source()?;
    let theirs = source.join(BINDINGS);
    Command::new("yamllint")
        .args(["--strict", "-c"])
        .arg(theirs.join(".yamllint"))
        .args(&ours)
        .run()?;

    // Ours among those of the kernel's that they may refer to. All of them would take minutes.
    let work = tempfile::tempdir()?;
    let tree = work.path().join("bindings");
    fs::create_dir(&tree)?;
    Command::new("cp")
        .arg("-r")
        .args(["spi", "memory-controllers"])
        .arg(&tree)
        .current_dir(&theirs)
        .run()?;
    Command::new("cp")
        .args(["-r", "."])
        .arg(&tree)
        .current_dir(BINDINGS)
        .run()?;
    let schema = work.path().join("schema.json");
    Command::new("dt-mk-schema")
        .args(["-j", "-o"])
        .args([&schema, &tree])
        .read()?;

    for binding in ours {
        let copy = tree.join(binding.strip_prefix(BINDINGS)?);
        silent(
            Command::new("dt-doc-validate")
                .arg("-u")
                .args([&tree, &copy]),
        )?;

        let example = work.path().join(host::stem(binding) + ".example.dts");
        let blob = example.with_extension("dtb");
        fs::write(
            &example,
            Command::new("dt-extract-example").arg(binding).read()?,
        )?;
        devicetree::compile(&source, &example, &blob)?;
        silent(Command::new("dt-validate").arg("-s").args([&schema, &blob]))?;
    }
    Ok(())
}

/// dt-schema's programs print their findings, and succeed all the same.
fn silent(command: &mut Command) -> Result<()> {
    let output = command.output()?;
    let findings = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    ensure!(
        output.status.success() && findings.trim().is_empty(),
        "{command:?}:\n{findings}"
    );
    Ok(())
}
