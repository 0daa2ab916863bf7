// SPDX-License-Identifier: GPL-2.0

//! Compiles device trees and overlays.

use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};

use crate::host::{self, Checked};

/// Compiles a tree or an overlay, with symbols and with the kernel's headers at hand.
pub fn compile(kernel_source: &Path, source: &Path, blob: &Path) -> Result<()> {
    compile_with(&["-@"], kernel_source, source, blob)
}

/// Compiles an overlay as `dts/Kbuild` does: only those that set up pins export their labels.
pub(crate) fn compile_for_boards(kernel_source: &Path, source: &Path, blob: &Path) -> Result<()> {
    let sets_up_pins = host::stem(source).ends_with("-pins");
    let options: &[&str] = if sets_up_pins { &["-@"] } else { &[] };
    compile_with(options, kernel_source, source, blob)
}

fn compile_with(options: &[&str], kernel_source: &Path, source: &Path, blob: &Path) -> Result<()> {
    let preprocessed = tempfile::NamedTempFile::new()?;
    Command::new("cpp")
        .args([
            "-nostdinc",
            "-undef",
            "-D__DTS__",
            "-x",
            "assembler-with-cpp",
            "-I",
        ])
        .arg(kernel_source.join("scripts/dtc/include-prefixes"))
        .arg("-I")
        .args([&host::checkout().join("dts"), source, preprocessed.path()])
        .read()?;
    Command::new("dtc")
        .args(options)
        .args(["-I", "dts", "-O", "dtb", "-o"])
        .args([blob, preprocessed.path()])
        .read()?;
    Ok(())
}

/// Compiles every overlay under `dts/` and `tools/testing/` into `dir`.
pub(crate) fn compile_overlays(kernel_source: &Path, dir: &Path) -> Result<()> {
    let mut sources = host::files_with_extension(&host::checkout().join("dts"), "dtso")?;
    sources.extend(host::files_with_extension(
        &host::checkout().join("tools/testing"),
        "dtso",
    )?);
    for source in sources {
        let name = host::stem(&source);
        let blob = dir.join(format!("{name}.dtbo"));
        ensure!(!blob.exists(), "two overlays are named {name}");
        compile(kernel_source, &source, &blob)?;
    }
    Ok(())
}

/// Applies an overlay to a tree, in place.
pub fn apply(tree: &Path, overlay: &Path) -> Result<()> {
    Command::new("fdtoverlay")
        .arg("-i")
        .arg(tree)
        .arg("-o")
        .args([tree, overlay])
        .read()?;
    Ok(())
}

/// Takes properties from the node with this label.
pub(crate) fn remove(tree: &Path, label: &str, properties: &[&str]) -> Result<()> {
    let node = path_of(tree, label)?;
    let mut fdtput = Command::new("fdtput");
    fdtput.arg("-d").arg(tree).arg(node).args(properties);
    fdtput.read().map(drop)
}

/// Takes away the nodes under the one with this label.
pub(crate) fn remove_children(tree: &Path, label: &str) -> Result<()> {
    let node = path_of(tree, label)?;
    for child in children(tree, label)? {
        let mut fdtput = Command::new("fdtput");
        fdtput.arg("-r").arg(tree).arg(format!("{node}/{child}"));
        fdtput.read()?;
    }
    Ok(())
}

/// The names of the nodes under the one with this label.
pub(crate) fn children(tree: &Path, label: &str) -> Result<Vec<String>> {
    let node = path_of(tree, label)?;
    let names = Command::new("fdtget")
        .arg("-l")
        .arg(tree)
        .arg(node)
        .read()?;
    Ok(names.lines().map(String::from).collect())
}

fn path_of(tree: &Path, label: &str) -> Result<String> {
    let mut fdtget = Command::new("fdtget");
    let path = fdtget.arg(tree).args(["/__symbols__", label]).read()?;
    Ok(path.trim().into())
}
