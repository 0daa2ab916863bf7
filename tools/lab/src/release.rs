// SPDX-License-Identifier: GPL-2.0

//! A release of Linux as Debian packages it, and its source.

use std::fmt;
use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;

use crate::apt::Apt;
use crate::cache;
use crate::host::{self, Checked};

/// One version of Debian's kernel packages.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Release {
    /// Debian's version, such as `7.3.8-1~bpo13+1`.
    pub version: String,
    /// What `uname -r` says under Debian's arm64 binary of it, if there is one.
    pub binary: Option<String>,
}

impl Release {
    /// Upstream's version, such as `7.3.8`.
    pub fn name(&self) -> &str {
        self.version.split('-').next().unwrap_or_default()
    }

    /// The name of a cache entry that holds something of exactly this release.
    pub(crate) fn cache_name(&self, kind: &str) -> String {
        let key = cache::key([&self.version]);
        format!("{kind}-{}-{key:.8}", self.name().replace('~', "-"))
    }

    /// The source tree, which is fetched if it is not in the cache.
    pub fn source(&self) -> Result<PathBuf> {
        cache::entry(&self.cache_name("linux"), |dir| {
            host::progress(format!("Fetching the source of Linux {self}"));
            let [major, minor] = series(self.name());
            let package = format!("linux-source-{major}.{minor}");
            let unpacked = tempfile::tempdir()?;
            let exactly = format!("{package}={}", self.version);
            Apt::update("arm64")?.unpack(&[&exactly], unpacked.path())?;
            Command::new("tar")
                .args(["--strip-components=1", "--no-same-owner", "-xf"])
                .arg(unpacked.path().join(format!("usr/src/{package}.tar.xz")))
                .current_dir(dir)
                .run()
        })
    }
}

impl fmt::Display for Release {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// The releases that spi-rs is known to work with. The lab is tested on the first.
pub fn known() -> Result<Vec<String>> {
    let text = host::read_text(&host::checkout().join("scripts/releases"))?;
    let lines = text.lines().filter(|line| !line.starts_with('#'));
    Ok(lines.map(String::from).collect())
}

/// The first two numbers of a release's name.
pub(crate) fn series(name: &str) -> [u32; 2] {
    let mut numbers = name.split(|c: char| !c.is_ascii_digit());
    [(); 2].map(|()| numbers.next().and_then(|n| n.parse().ok()).unwrap_or(0))
}
