// SPDX-License-Identifier: GPL-2.0

//! Fetches and unpacks Debian packages, without installing them and without privileges.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::Result;
use tempfile::TempDir;

use crate::host::{self, Checked};

/// A fresh view of the build root's package sources, for one architecture.
pub struct Apt {
    state: TempDir,
    architecture: &'static str,
}

impl Apt {
    pub fn update(architecture: &'static str) -> Result<Self> {
        let state = TempDir::new()?;
        for dir in ["lists/partial", "archives/partial"] {
            fs::create_dir_all(state.path().join(dir))?;
        }
        fs::write(state.path().join("status"), "")?;
        let apt = Self {
            state,
            architecture,
        };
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

    fn command(&self, program: &str) -> Command {
        let state = self.state.path().display();
        let mut command = Command::new(program);
        command.current_dir(self.state.path());
        for option in [
            format!("Dir::State={state}"),
            format!("Dir::State::status={state}/status"),
            format!("Dir::Cache={state}"),
            format!("APT::Architecture={}", self.architecture),
            format!("APT::Architectures={}", self.architecture),
            "APT::Sandbox::User=root".into(),
            "Acquire::Languages=none".into(),
            "Acquire::Retries=3".into(),
            "Debug::NoLocking=true".into(),
        ] {
            command.arg("-o").arg(option);
        }
        command
    }
}
