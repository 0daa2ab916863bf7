// SPDX-License-Identifier: GPL-2.0

//! Builds our modules, and installs them beside the kernel's.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::host::{self, Checked};
use crate::initramfs::Archive;
use crate::kernel::Kernel;

/// A build of this checkout's modules.
pub struct Modules {
    /// The output directory: what `MO` was.
    pub build: PathBuf,
}

impl Modules {
    /// `make` for this checkout's modules, test modules included, with its output in `build`.
    pub fn make(kernel: &Kernel, build: &Path) -> Command {
        let mut make = kernel.make();
        make.args(["-s", "CONFIG_SPI_RS_TESTS=m"]);
        make.arg(format!("M={}", host::checkout().display()));
        make.arg(format!("MO={}", build.display()));
        make
    }

    pub(crate) fn build(kernel: &Kernel) -> Result<Self> {
        host::progress("Building the modules");
        let build = kernel.output_dir("modules");
        Self::make(kernel, &build)
            .arg("modules")
            .run()
            .context("the modules did not build")?;
        Ok(Self { build })
    }

    /// Adds two module trees, between which the guest's `spi-stack` chooses. Where a module of
    /// ours has the name of one of the kernel's, `rust` holds ours and `c` the kernel's.
    pub(crate) fn install(&self, kernel: &Kernel, archive: &mut Archive) -> Result<()> {
        let release = kernel.release()?;
        let ours = ("updates", modules_in(&self.build)?);
        let theirs = ("kernel", modules_in(&kernel.build)?);
        for (tree, [preferred, other]) in [("rust", [&ours, &theirs]), ("c", [&theirs, &ours])] {
            let base = tempfile::tempdir()?;
            let dir = base.path().join("lib/modules").join(&release);
            let mut names = Vec::new();
            for (subdir, modules) in [preferred, other] {
                fs::create_dir_all(dir.join(subdir))?;
                for module in modules {
                    let name = host::stem(module);
                    if !names.contains(&name.replace('-', "_")) {
                        names.push(name.replace('-', "_"));
                        fs::copy(module, dir.join(subdir).join(name + ".ko"))?;
                    }
                }
            }
            for list in [
                "modules.builtin",
                "modules.builtin.modinfo",
                "modules.order",
            ] {
                fs::copy(kernel.build.join(list), dir.join(list))?;
            }
            Command::new("depmod")
                .arg("-b")
                .arg(base.path())
                .arg(&release)
                .read()?;
            archive.add_tree(&format!("/lib/modules/{tree}"), &dir)?;
        }
        Ok(())
    }
}

/// The modules that the last build in `dir` made, without those left by earlier ones.
pub fn modules_in(dir: &Path) -> Result<Vec<PathBuf>> {
    let order = host::read_text(&dir.join("modules.order"))?;
    Ok(order
        .lines()
        .map(|object| dir.join(object).with_extension("ko"))
        .collect())
}
