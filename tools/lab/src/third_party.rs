// SPDX-License-Identifier: GPL-2.0

//! A driver from outside this tree, as `DRIVER=` names it.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::host::{self, Checked};
use crate::{Board, Kernel, Lab, Modules, cache, devicetree, modules_in};

/// What a driver's directory has given.
#[derive(Default)]
pub struct Driver {
    /// The built modules.
    pub modules: Vec<PathBuf>,
    /// The compiled overlays.
    pub overlays: Vec<PathBuf>,
}

impl Driver {
    /// The commands that load it in a guest.
    pub fn commands(&self) -> Vec<String> {
        let modules = self.modules.iter().map(|file| ("modprobe", file));
        let overlays = self
            .overlays
            .iter()
            .map(|file| ("spictl overlay add", file));
        let command = |(verb, file): (_, &PathBuf)| format!("{verb} {}", host::stem(file));
        modules.chain(overlays).map(command).collect()
    }

    /// Whether one of its overlays describes a chip where the board has its flash.
    pub fn claims_the_flash(&self, lab: &Lab, board: Board) -> Result<bool> {
        let Some(bus) = board.flash_bus() else {
            return Ok(false);
        };
        let tree = tempfile::NamedTempFile::new()?;
        for overlay in &self.overlays {
            lab.write_base_tree(board, tree.path())?;
            // One that does not apply is for another board.
            if devicetree::apply(tree.path(), overlay).is_ok() {
                let chips = devicetree::children(tree.path(), bus)?;
                if chips.iter().any(|name| name.ends_with("@0")) {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}

/// Builds the driver in `dir`, which is left as it is. Its overlays go into `blobs`.
pub(crate) fn build(kernel: &Kernel, ours: &Modules, dir: &Path, blobs: &Path) -> Result<Driver> {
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

    let mut overlays = Vec::new();
    for source in host::files_under(dir)? {
        if is_overlay(&source) {
            let blob = blobs.join(format!("{}.dtbo", host::stem(&source)));
            devicetree::compile(&kernel.source, &source, &blob)?;
            overlays.push(blob);
        }
    }
    Ok(Driver { modules, overlays })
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
