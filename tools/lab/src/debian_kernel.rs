// SPDX-License-Identifier: GPL-2.0

//! Debian's own arm64 kernel, from its binary packages.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail};

use crate::apt::Apt;
use crate::host::{self, Checked};
use crate::release::Release;
use crate::{Offer, cache};

/// A binary kernel that our modules can be built for.
#[derive(Clone)]
pub struct DebianKernel {
    /// The release that it was built from.
    pub release: Release,
    /// What `uname -r` says.
    pub name: String,
    /// Its package of headers: what `KDIR` would be on a board.
    pub headers: PathBuf,
}

impl DebianKernel {
    /// That of the lab's release, or else of another that is supported. The error says what is
    /// wrong with each.
    pub fn choose() -> Result<Self> {
        let mut reasons = String::new();
        for release in Offer::candidates()? {
            match Self::of(&release) {
                Ok(kernel) => return Ok(kernel),
                Err(error) => reasons += &format!("\nLinux {release}: {error:#}"),
            }
        }
        bail!("Debian offers no binary kernel that will do.{reasons}")
    }

    /// Fetches the headers, and checks them as a build on a board would.
    fn of(release: &Release) -> Result<Self> {
        let name = release.binary.clone().context("it has no arm64 binary")?;
        let dir = cache::entry(&release.cache_name("debian-headers"), |dir| {
            let apt = Apt::update_with_native("arm64")?;
            apt.command(script("fetch-headers"))
                .args([name.as_ref(), release.version.as_ref(), dir])
                .run()
        })?;
        let headers = dir.join("build");
        let mut check = Command::new(script("check-kernel"));
        let verdict = check.arg(&headers).output()?;
        if !verdict.status.success() {
            bail!("{}", String::from_utf8_lossy(&verdict.stderr).trim_end());
        }
        Ok(Self {
            release: release.clone(),
            name,
            headers,
        })
    }

    /// The headers with their Rust metadata, which is made if it is not in the cache.
    pub(crate) fn completed_headers(&self) -> Result<PathBuf> {
        let script = script("complete-headers");
        let key = cache::key([fs::read(&script)?]);
        let name = format!("{}-{key:.8}", self.release.cache_name("debian-build"));
        let dir = host::cache_dir().join(name);
        Command::new(script)
            .args([&self.headers, &dir])
            .env("KERNEL_SRC", self.release.source()?)
            .run()?;
        Ok(dir)
    }

    /// What the packages install as `/lib/modules/RELEASE`: the image, the trees and the modules.
    pub fn files(&self) -> Result<PathBuf> {
        let dir = cache::entry(&self.release.cache_name("debian-image"), |dir| {
            host::progress(format!("Fetching Debian's kernel {}", self.name));
            let packages = ["base", "binary-unsigned", "modules"]
                .map(|kind| format!("linux-{kind}-{}={}", self.name, self.release.version));
            Apt::update("arm64")?.unpack(&packages.each_ref().map(String::as_str), dir)
        })?;
        Ok(dir.join("usr/lib/modules").join(&self.name))
    }

    /// The modules in `debian.modules`, unpacked for the guest's `modprobe`.
    pub(crate) fn guest_modules(&self) -> Result<Vec<PathBuf>> {
        let files = self.files()?;
        let list = host::read_text(&host::checkout().join("tools/lab/kernel/debian.modules"))?;
        let kind = format!("debian-modules-{:.8}", cache::key([&list]));
        let dir = cache::entry(&self.release.cache_name(&kind), |dir| {
            let wanted = Vec::from_iter(list.lines().filter(|line| !line.starts_with('#')));
            for module in with_dependencies(&files.join("kernel"), &wanted)? {
                let unpacked = File::create(dir.join(host::stem(&module)))?;
                let mut xz = Command::new("xz");
                xz.arg("-dc").arg(module).stdout(unpacked).read()?;
            }
            Ok(())
        })?;
        host::files_under(&dir)
    }
}

fn script(name: &str) -> PathBuf {
    host::checkout().join("scripts").join(name)
}

/// The compressed modules under `dir` whose paths start with one of `wanted`, and those they need.
fn with_dependencies(dir: &Path, wanted: &[&str]) -> Result<BTreeSet<PathBuf>> {
    let all = host::files_with_extension(dir, "xz")?;
    let is_wanted = |module: &&PathBuf| {
        let path = module.strip_prefix(dir).unwrap_or(module).to_string_lossy();
        wanted.iter().any(|start| path.starts_with(start))
    };
    let mut pending = Vec::from_iter(all.iter().filter(is_wanted));
    let mut found = BTreeSet::new();
    while let Some(module) = pending.pop() {
        if found.insert(module.clone()) {
            let mut modinfo = Command::new("modinfo");
            let names = modinfo.arg("--field=depends").arg(module).read()?;
            for name in names.trim().split_terminator(',') {
                let file = format!("{name}.ko.xz");
                pending.extend(all.iter().find(|module| module.ends_with(&file)));
            }
        }
    }
    Ok(found)
}
