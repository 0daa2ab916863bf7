// SPDX-License-Identifier: GPL-2.0

//! A Debian system to install packages on.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use lab::host::{self, Checked};
use tempfile::TempDir;

/// The build root, under a layer that takes its changes.
pub struct Throwaway {
    layer: TempDir,
    has_apt: bool,
}

impl Throwaway {
    /// One without a network.
    pub fn new() -> Result<Self> {
        let (layer, has_apt) = (TempDir::new()?, false);
        Ok(Self { layer, has_apt })
    }

    /// One whose apt reaches the build root's package sources.
    pub fn with_apt() -> Result<Self> {
        let system = Self {
            has_apt: true,
            ..Self::new()?
        };
        for file in ["hosts", "resolv.conf", "ssl/certs/ca-certificates.crt"] {
            let copy = system.path("etc").join(file);
            fs::create_dir_all(copy.parent().unwrap_or(&copy))?;
            fs::copy(Path::new("/etc").join(file), copy)?;
        }
        // Its user namespace has one user.
        system.sh(
            r#"echo 'APT::Sandbox::User "root"; APT::Get::Assume-Yes "true";
            APT::Install-Recommends "false"; Acquire::Retries "3";' >/etc/apt/apt.conf.d/tests
            apt-get -qq update --error-on=any"#,
        )?;
        Ok(system)
    }

    /// Where the host sees a file that was written inside, or writes one that is to appear there.
    pub fn path(&self, inside: &str) -> PathBuf {
        self.layer.path().join("changes").join(inside)
    }

    /// Runs commands as root, each of which must succeed, and returns their standard output.
    pub fn sh(&self, script: &str) -> Result<String> {
        Command::new("python3")
            .arg(host::checkout().join("tools/testing/throwaway_root.py"))
            .args(self.has_apt.then_some("--network"))
            .args([&host::build_root(), self.layer.path()])
            .args(["sh", "-ec", script])
            .read()
    }
}
