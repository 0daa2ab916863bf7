// SPDX-License-Identifier: GPL-2.0

//! Builds our modules, and installs them beside the kernel's.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use crate::host::{self, Checked};
use crate::initramfs::Archive;
use crate::{DebianKernel, Kernel, Purpose};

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

    /// `make` for the driver in `dir`, against these modules, with its output in `output`.
    pub fn make_third_party(&self, kernel: &Kernel, dir: &Path, output: &Path) -> Result<Command> {
        let crates = kernel.output_dir("crates");
        Command::new(host::checkout().join("scripts/install-crates"))
            .args([&self.build, &crates])
            .run()?;
        let mut make = kernel.make();
        make.arg("-s");
        for (variable, path) in [
            ("M", dir),
            ("MO", output),
            ("SPI_RS_BUILD", &crates),
            ("KBUILD_EXTRA_SYMBOLS", &crates.join("Module.symvers")),
        ] {
            make.arg(format!("{variable}={}", path.display()));
        }
        Ok(make)
    }

    pub(crate) fn build(kernel: &Kernel, purpose: Purpose) -> Result<Self> {
        host::progress("Building the modules");
        let build = kernel.output_dir("modules");
        let make = |options: &[&str]| {
            let mut make = Self::make(kernel, &build);
            make.args(options).arg("modules");
            make
        };
        let without_tests = || make(&["CONFIG_SPI_RS_TESTS=n", "CONFIG_SPI_RS_SAMPLES=n"]).run();
        match (&kernel.debian, purpose) {
            (Some(debian), _) => Self::make_as_packaged(debian, kernel, &build).run(),
            (None, Purpose::Tests) => make(&[]).run(),
            (None, Purpose::Demo) => without_tests(),
            (None, Purpose::Shell) => make(&[]).read().map(drop).or_else(|_| {
                without_tests()?;
                host::progress("Leaving out the test modules and samples; `make test` shows why");
                Ok(())
            }),
        }
        .map_err(|_| kernel.explain_failure())?;
        Ok(Self { build })
    }

    /// The command in `dkms.conf`.
    fn make_as_packaged(debian: &DebianKernel, kernel: &Kernel, build: &Path) -> Command {
        let mut make = Command::new("make");
        make.current_dir(host::checkout());
        make.args(["-s", &format!("-j{}", host::cpus())]);
        make.arg(format!("KDIR={}", debian.headers.display()));
        make.arg(format!("COMPLETED_HEADERS={}", kernel.build.display()));
        make.arg(format!("MO={}", build.display()));
        make.arg("CONFIG_SPI_RS_SAMPLES=n");
        make
    }

    /// Adds two module trees, between which the guest's `spi-stack` chooses. Where a module of
    /// ours has the name of one of the kernel's, `rust` holds ours and `c` the kernel's. A
    /// `third_party`'s modules come first in both.
    pub(crate) fn install(
        &self,
        kernel: &Kernel,
        third_party: Vec<PathBuf>,
        archive: &mut Archive,
    ) -> Result<()> {
        let release = kernel.release()?;
        let (kernels_own, lists) = kernel.modules()?;
        let extra = ("extra", third_party);
        let ours = ("updates", modules_in(&self.build)?);
        let theirs = ("kernel", kernels_own);
        for (tree, [preferred, other]) in [("rust", [&ours, &theirs]), ("c", [&theirs, &ours])] {
            let base = tempfile::tempdir()?;
            let dir = base.path().join("lib/modules").join(&release);
            let mut names = Vec::new();
            for (subdir, modules) in [&extra, preferred, other] {
                fs::create_dir_all(dir.join(subdir))?;
                for module in modules {
                    let name = host::stem(module);
                    if !names.contains(&name.replace('-', "_")) {
                        names.push(name.replace('-', "_"));
                        let copy = dir.join(subdir).join(name + ".ko");
                        fs::copy(module, &copy)?;
                        // Debian builds with debug information, which DKMS strips too.
                        if kernel.debian.is_some() && *subdir != "kernel" {
                            Command::new("llvm-strip").arg("-g").arg(copy).run()?;
                        }
                    }
                }
            }
            for list in [
                "modules.builtin",
                "modules.builtin.modinfo",
                "modules.order",
            ] {
                fs::copy(lists.join(list), dir.join(list))?;
            }
            Command::new("depmod")
                .arg("-b")
                .arg(base.path())
                .arg(&release)
                .read()?;
            archive.add_tree(&format!("/lib/modules/{tree}"), &dir)?;
        }
        let loader = host::checkout().join("packaging/load-spidev");
        archive.add_tree("/lib/spi-rs/load-spidev", &loader)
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
