// SPDX-License-Identifier: GPL-2.0

//! Fetches and unpacks Debian packages, without installing them and without privileges.

use std::ffi::OsStr;
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::Result;
use tempfile::TempDir;

use crate::host::{self, Checked};

/// A fresh view of the build root's package sources.
pub struct Apt {
    state: TempDir,
}

impl Apt {
    /// The packages of one architecture.
    pub fn update(architecture: &str) -> Result<Self> {
        Self::update_all(&[architecture])
    }

    /// The host's packages, and those of another architecture that the host's lacks.
    pub fn update_with_native(foreign: &str) -> Result<Self> {
        let native = Command::new("dpkg").arg("--print-architecture").read()?;
        Self::update_all(&[native.trim(), foreign])
    }

    fn update_all(architectures: &[&str]) -> Result<Self> {
        let state = TempDir::new()?;
        for dir in ["lists/partial", "archives/partial"] {
            fs::create_dir_all(state.path().join(dir))?;
        }
        fs::write(state.path().join("status"), "")?;
        let (dir, all) = (state.path().display(), architectures.join(","));
        let native = architectures.first().unwrap_or(&"");
        let options = format!(
            r#"Dir::State "{dir}"; Dir::State::status "{dir}/status"; Dir::Cache "{dir}";
            APT::Architecture "{native}"; APT::Architectures "{all}"; APT::Sandbox::User "root";
            Acquire::Languages "none"; Acquire::Retries "3"; Debug::NoLocking "true";
            "#
        );
        fs::write(state.path().join("apt.conf"), options)?;
        let apt = Self { state };
        apt.command("apt-get")
            .args(["update", "--error-on=any"])
            .read()?;
        Ok(apt)
    }

    /// The name and version of each package that matches a regular expression. The versions of
    /// one package are in order, the newest first.
    pub fn versions(&self, pattern: &str) -> Result<Vec<(String, String)>> {
        let mut search = self.command("apt-cache");
        let found = search.args(["search", "--names-only", pattern]).read()?;
        let names = found.lines().filter_map(|line| line.split(' ').next());
        let mut madison = self.command("apt-cache");
        let found = madison.arg("madison").args(names).read()?;
        let mut versions = Vec::from_iter(found.lines().filter_map(|line| {
            let mut fields = line.split('|').map(|field| field.trim().to_owned());
            Some((fields.next()?, fields.next()?))
        }));
        versions.dedup();
        Ok(versions)
    }

    /// Unpacks packages into `dir`.
    pub fn unpack(self, packages: &[&str], dir: &Path) -> Result<()> {
        self.command("apt-get")
            .arg("download")
            .args(packages)
            .read()?;
        self.unpack_downloads(dir)
    }

    /// Unpacks packages, and all that they depend on, into `dir`.
    pub fn unpack_with_dependencies(self, packages: &[&str], dir: &Path) -> Result<()> {
        self.command("apt-get")
            .args([
                "install",
                "--yes",
                "--download-only",
                "--no-install-recommends",
            ])
            .args(packages)
            .read()?;
        self.unpack_downloads(dir)
    }

    fn unpack_downloads(self, dir: &Path) -> Result<()> {
        for package in host::files_with_extension(self.state.path(), "deb")? {
            Command::new("dpkg-deb")
                .arg("-x")
                .arg(package)
                .arg(dir)
                .read()?;
        }
        Ok(())
    }

    /// A program whose calls of apt get this view.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.state.path());
        command.env("APT_CONFIG", self.state.path().join("apt.conf"));
        command
    }
}
