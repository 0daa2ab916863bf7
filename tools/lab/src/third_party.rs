// SPDX-License-Identifier: GPL-2.0

//! A driver from outside this tree, as `DRIVER=` names it.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::host::{self, Checked};
use crate::{Kernel, Modules, cache, devicetree, modules_in};

/// Builds the driver in `dir`, which is left as it is. Returns its modules, and puts its overlays
/// into `overlays`.
pub fn build(kernel: &Kernel, ours: &Modules, dir: &Path, overlays: &Path) -> Result<Vec<PathBuf>> {
    host::progress(format!("Building the driver in {}", dir.display()));
    let key = cache::key([dir.as_os_str().as_encoded_bytes()]);
    let output = kernel.output_dir(&format!("driver-{key}"));
    ours.make_third_party(kernel, dir, &output)?
        .arg("modules")
        .run()
        .with_context(|| format!("the driver in {} did not build", dir.display()))?;
    let modules = modules_in(&output)?;
    ensure!(
        !modules.is_empty(),
        "{} builds no module: its Kbuild file or Makefile needs a line such as `obj-m += name.o`",
        dir.display()
    );

    for source in host::files_under(dir)? {
        if is_overlay(&source) {
            let blob = overlays.join(format!("{}.dtbo", host::stem(&source)));
            devicetree::compile(&kernel.source, &source, &blob)?;
        }
    }
    Ok(modules)
}

/// Checks `DRIVER=` before anything is built, and returns it as an absolute path.
pub fn locate(dir: &Path) -> Result<PathBuf> {
    let name = dir.display();
    ensure!(dir.is_dir(), "DRIVER={name} is not a directory");
    ensure!(
        dir.join("Kbuild").exists() || dir.join("Makefile").exists(),
        "DRIVER={name} has neither a Kbuild file nor a Makefile; samples/template shows one"
    );
    let dir = dir.canonicalize()?;
    ensure!(
        !dir.to_string_lossy().contains([' ', ':']),
        "DRIVER={name}: the kernel cannot build in a path with a space or a colon"
    );
    Ok(dir)
}

/// Outside the kernel, overlays are often named `.dts`.
fn is_overlay(file: &Path) -> bool {
    match file.extension().and_then(|extension| extension.to_str()) {
        Some("dtso") => true,
        Some("dts") => fs::read_to_string(file).is_ok_and(|text| text.contains("/plugin/")),
        _ => false,
    }
}
