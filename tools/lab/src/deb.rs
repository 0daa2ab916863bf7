// SPDX-License-Identifier: GPL-2.0

//! Builds the Debian packages from `packaging/`.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use tempfile::TempDir;
use walkdir::WalkDir;

use crate::host::{self, Checked};
use crate::{Arch, Kernel, devicetree, programs};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// What a build of the modules reads.
const MODULE_SOURCES: [&str; 10] = [
    "Kbuild",
    "Kconfig",
    "Makefile",
    "defconfig.mk",
    "drivers",
    "dts",
    "packaging/spi-rs-dkms/hook",
    "packaging/spi-rs-drivers.conf",
    "rust",
    "scripts",
];

/// Writes `spi-rs-dkms` and `spictl` into `dir`, and returns their files in that order.
pub fn build(arch: Arch, dir: &Path) -> Result<[PathBuf; 2]> {
    host::progress("Building the packages");
    fs::create_dir_all(dir)?;
    Ok([dkms()?.finish(dir)?, spictl(arch)?.finish(dir)?])
}

fn dkms() -> Result<Package> {
    let package = Package::new("spi-rs-dkms", "all")?;
    let source = format!("usr/src/spi-rs-{VERSION}");
    for path in MODULE_SOURCES {
        package.copy(path, format!("{source}/{path}"))?;
    }
    package.expand("dkms.conf", &format!("{source}/dkms.conf"))?;
    for (template, path) in [
        ("prerm", "DEBIAN/prerm"),
        ("postrm", "DEBIAN/postrm"),
        ("triggers", "DEBIAN/triggers"),
        ("kernel-added", "usr/share/kernel/postinst.d/00-spi-rs"),
        (
            "kernel-added",
            "usr/share/kernel/header_postinst.d/00-spi-rs",
        ),
        ("kernel-removed", "usr/share/kernel/postrm.d/spi-rs"),
    ] {
        package.expand(template, path)?;
    }
    package.copy("packaging/load-spidev", "usr/lib/spi-rs/load-spidev")?;
    let choice = "spi-rs-drivers.conf";
    package.copy(
        format!("packaging/{choice}"),
        format!("usr/lib/modprobe.d/{choice}"),
    )?;
    package.copy("samples/template", "usr/share/spi-rs/template")?;
    Ok(package)
}

fn spictl(arch: Arch) -> Result<Package> {
    let package = Package::new("spictl", arch.names().debian)?;
    let program = programs::cross_build(arch, &["spictl"])?.pop();
    package.copy(program.context("cargo made no spictl")?, "usr/bin/spictl")?;

    host::cargo()
        .args(["run", "-q", "-p", "spictl", "--features=manual", "manual"])
        .arg(package.place("usr/share")?)
        .run()?;
    Command::new("gzip")
        .arg("-9nr")
        .arg(package.place("usr/share/man")?)
        .run()?;

    let rule = "60-spi-rs.rules";
    package.expand(rule, &format!("usr/lib/udev/rules.d/{rule}"))?;
    for header in host::files_with_extension(&host::checkout().join("rust/uapi"), "h")? {
        let name = host::stem(&header);
        package.copy(header, format!("usr/include/spi-rs/{name}.h"))?;
    }
    let (kernel_source, dts) = (Kernel::source()?, host::checkout().join("dts"));
    for overlay in host::files_with_extension(&dts, "dtso")? {
        if overlay.parent() == Some(&dts) {
            let blob = format!("usr/lib/firmware/spi-rs/{}.dtbo", host::stem(&overlay));
            devicetree::compile_for_boards(&kernel_source, &overlay, &package.place(blob)?)?;
        }
    }
    Ok(package)
}

/// A package's files, as they are gathered.
struct Package {
    name: &'static str,
    arch: &'static str,
    root: TempDir,
}

impl Package {
    fn new(name: &'static str, arch: &'static str) -> Result<Self> {
        let root = TempDir::new()?;
        let package = Self { name, arch, root };
        let copyright = format!("usr/share/doc/{name}/copyright");
        package.copy("packaging/copyright", copyright)?;
        package.expand("postinst", "DEBIAN/postinst")?;
        Ok(package)
    }

    /// Where `path` is on the host. Its directory is made.
    fn place(&self, path: impl AsRef<Path>) -> Result<PathBuf> {
        let path = self.root.path().join(path);
        fs::create_dir_all(path.parent().unwrap_or(&path))?;
        Ok(path)
    }

    /// Adds a file or a directory, named from the top of the checkout.
    fn copy(&self, source: impl AsRef<Path>, path: impl AsRef<Path>) -> Result<()> {
        Command::new("cp")
            .args(["-R", "--no-target-directory"])
            .args([host::checkout().join(source), self.place(path)?])
            .run()
    }

    /// Adds a file from the package's directory under `packaging/`, with the version filled in.
    fn expand(&self, template: &str, path: &str) -> Result<()> {
        self.copy(format!("packaging/{}/{template}", self.name), path)?;
        let path = self.place(path)?;
        let text = host::read_text(&path)?.replace("@VERSION@", VERSION);
        Ok(fs::write(path, text)?)
    }

    fn finish(self, dir: &Path) -> Result<PathBuf> {
        let root = self.root.path();
        let files = host::files_under(&root.join("usr"))?;
        let sums = Command::new("md5sum")
            .args(files.iter().flat_map(|file| file.strip_prefix(root)))
            .current_dir(root)
            .read()?;
        fs::write(self.place("DEBIAN/md5sums")?, sums)?;

        let mut kibibytes = 0;
        for file in &files {
            kibibytes += fs::metadata(file)?.len().div_ceil(1024);
        }
        self.expand("control", "DEBIAN/control")?;
        let control = self.place("DEBIAN/control")?;
        let fields = host::read_text(&control)?
            .replace("@ARCH@", self.arch)
            .replace("@SIZE@", &kibibytes.to_string());
        let fields = fields.split_inclusive('\n');
        let fields: String = fields.filter(|line| !line.starts_with('#')).collect();
        fs::write(control, fields)?;

        // The builder's umask is no business of the package's.
        for entry in WalkDir::new(root) {
            let entry = entry?;
            let is_executable = entry.metadata()?.permissions().mode() & 0o100 != 0;
            let mode = if is_executable { 0o755 } else { 0o644 };
            fs::set_permissions(entry.path(), Permissions::from_mode(mode))?;
        }
        let file = dir.join(format!("{}_{VERSION}_{}.deb", self.name, self.arch));
        Command::new("dpkg-deb")
            .args(["--root-owner-group", "--build"])
            .args([root, &file])
            .read()?;
        Ok(file)
    }
}
