// SPDX-License-Identifier: GPL-2.0

//! Everything that a boot needs, built once for a run.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread;

use anyhow::{Result, ensure};
use tempfile::TempDir;

use crate::host::Checked;
use crate::initramfs::Archive;
use crate::{Arch, Board, Boot, Flavour, Guest, Kernel, Modules};
use crate::{devicetree, host, leaks, programs, qemu, third_party, userland};

/// What a lab is prepared for, which decides how much is built.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// The drivers and `spictl`.
    Demo,
    /// Also the chip models and the tests, less the test modules if those do not build.
    Shell,
    /// Everything.
    Tests,
}

/// A kernel, this checkout's modules and programs, and a guest's file system.
pub struct Lab {
    /// The kernel.
    pub kernel: Kernel,
    /// Our modules.
    pub modules: Modules,
    /// A third party's driver; empty if none was asked for.
    pub driver: third_party::Driver,
    overlays: TempDir,
    debian_files: PathBuf,
    our_files: Vec<u8>,
}

impl Lab {
    /// Builds whatever is missing or out of date for the arm64 boards.
    pub fn prepare(flavour: Flavour) -> Result<Self> {
        Self::prepare_for(Arch::Arm64, flavour)
    }

    /// Builds whatever is missing or out of date for the boards of one architecture.
    pub fn prepare_for(arch: Arch, flavour: Flavour) -> Result<Self> {
        Self::prepare_with(arch, flavour, Purpose::Tests, None)
    }

    /// Like [`Self::prepare_for`], with only what `purpose` needs, and with a third party's driver.
    pub fn prepare_with(
        arch: Arch,
        flavour: Flavour,
        purpose: Purpose,
        driver: Option<&Path>,
    ) -> Result<Self> {
        // Most of a module build is one crate after another, so the rest is done meanwhile.
        let mut archive = Archive::default();
        let (built, debian_files) = thread::scope(|scope| {
            let built = scope.spawn(|| {
                let kernel = Kernel::get_for(arch, flavour)?;
                let lock = host::lock(&kernel.output_dir("modules"))?;
                anyhow::Ok((Modules::build(&kernel, purpose)?, kernel, lock))
            });
            let rest = programs::install_crates(arch, purpose, &mut archive)
                .and_then(|()| userland::archive(arch, None));
            (built.join().expect("the module build panicked"), rest)
        });
        let ((modules, kernel, _lock), debian_files) = (built?, debian_files?);

        let overlays = TempDir::new()?;
        devicetree::compile_overlays(&kernel.source, overlays.path())?;
        let driver = driver
            .map(|dir| third_party::build(&kernel, &modules, dir, overlays.path()))
            .transpose()?
            .unwrap_or_default();
        modules.install(&kernel, driver.modules.clone(), &mut archive)?;
        archive.add_directory("/lib/firmware/spi-rs")?;
        archive.add_tree("/lib/firmware/spi-rs", overlays.path())?;

        let tools = host::checkout().join("tools");
        let mut tree = walkdir::WalkDir::new(&tools)
            .sort_by_file_name()
            .into_iter();
        while let Some(entry) = tree.next().transpose()? {
            if entry.file_name() == "rootfs" {
                archive.add_tree("/", entry.path())?;
            }
            if entry.path() == tools.join("target") {
                tree.skip_current_dir();
            }
        }
        if purpose != Purpose::Demo {
            programs::install_c_programs(&kernel, &mut archive)?;
            add_guest_tests(&mut archive)?;
        }

        let our_files = archive.finish()?;
        Ok(Self {
            kernel,
            modules,
            driver,
            overlays,
            debian_files,
            our_files,
        })
    }

    /// Starts a guest, and returns once its drivers are loaded.
    pub fn boot(&self, boot: &Boot) -> Result<Guest<'_>> {
        ensure!(
            boot.board.arch() == self.kernel.arch,
            "{} needs a lab of its own architecture",
            boot.board
        );
        let boot = &match self.kernel.flavour {
            Flavour::Release | Flavour::Debian => boot.clone(),
            Flavour::Debug => boot.clone().kernel_argument(leaks::KERNEL_ARGUMENT),
        };
        let dir = TempDir::new()?;
        let (tree, initramfs) = (dir.path().join("tree.dtb"), dir.path().join("initramfs"));
        self.write_device_tree(boot, &tree)?;
        self.write_initramfs(boot, &initramfs)?;
        let image = boot.image.clone().map_or_else(|| self.kernel.image(), Ok)?;
        let qemu = qemu::Qemu::start(boot, &image, &tree, &initramfs)?;
        Guest::start(self, boot, qemu)
    }

    /// The compiled form of an overlay in `dts/`, named without directory or extension.
    pub fn overlay(&self, name: &str) -> Result<PathBuf> {
        let blob = self.overlays.path().join(format!("{name}.dtbo"));
        ensure!(blob.exists(), "there is no {name}.dtso under dts/");
        Ok(blob)
    }

    /// Writes a board's unmodified device tree, with symbols, to `blob`.
    pub fn write_base_tree(&self, board: Board, blob: &Path) -> Result<()> {
        self.write_unmodified_tree(&Boot::new(board), blob)
    }

    fn write_unmodified_tree(&self, boot: &Boot, blob: &Path) -> Result<()> {
        match (boot.board.hardware().device_tree, &self.kernel.debian) {
            (Some(source), Some(debian)) => {
                let name = Path::new(source).strip_prefix("arm64/boot/dts")?;
                let tree = debian.files()?.join("dtb").join(name.with_extension("dtb"));
                Ok(fs::write(blob, fs::read(tree)?)?)
            }
            (Some(source), None) => {
                let source = self.kernel.source.join("arch").join(source);
                devicetree::compile(&self.kernel.source, &source, blob)
            }
            (None, _) => qemu::dump_device_tree(boot, blob),
        }
    }

    fn write_device_tree(&self, boot: &Boot, blob: &Path) -> Result<()> {
        self.write_unmodified_tree(boot, blob)?;
        for (label, properties) in boot.board.hardware().unmodelled {
            devicetree::remove(blob, label, properties)?;
        }
        // A kernel that has serdev would make no terminal for that port.
        if let Some(label) = boot.board.bluetooth_port() {
            devicetree::remove_children(blob, label)?;
        }
        if let (true, Ok(overlay)) = (boot.board_setup, self.overlay(&boot.board.to_string())) {
            devicetree::apply(blob, &overlay)?;
        }
        for name in &boot.overlays {
            devicetree::apply(blob, &self.overlay(name)?)?;
        }
        Ok(())
    }

    fn write_initramfs(&self, boot: &Boot, path: &Path) -> Result<()> {
        let mut archive = Archive::default();
        for (path, contents) in &boot.files {
            archive.add_file(path, 0o755, contents)?;
        }
        if let Some(dir) = &boot.share {
            archive.add_tree("/share", dir)?;
        }
        if let Some(dir) = &boot.root {
            archive.add_tree("/", dir)?;
        }
        let mut file = File::create(path)?;
        io::copy(&mut File::open(&self.debian_files)?, &mut file)?;
        if !boot.packages.is_empty() {
            let packages = userland::archive(self.kernel.arch, Some(boot.packages))?;
            io::copy(&mut File::open(packages)?, &mut file)?;
        }
        file.write_all(&self.our_files)?;
        file.write_all(&archive.finish()?)?;
        // The archive and its unpacked files are both in memory for a moment.
        let mebibytes = fs::metadata(path)?.len() >> 20;
        ensure!(
            mebibytes <= 384,
            "the guest's files take {mebibytes} MiB; the limit is 384"
        );
        Ok(())
    }
}

fn add_guest_tests(archive: &mut Archive) -> Result<()> {
    let root = TempDir::new()?;
    let tests = root.path().join("opt/tests");
    fs::create_dir(root.path().join("opt"))?;
    Command::new("cp")
        .arg("-R")
        .args([&host::checkout().join("tools/testing/guest"), &tests])
        .run()?;
    // Checked, so that a test can be edited in `make vm`.
    userland::compile_python(root.path(), &tests, "checked-hash")?;
    archive.add_tree("/opt/tests", &tests)
}
