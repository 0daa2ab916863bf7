// SPDX-License-Identifier: GPL-2.0

//! The part of a guest's file system that comes from Debian.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;

use crate::apt::Apt;
use crate::cache;
use crate::host::{self, Checked};
use crate::initramfs::{Archive, MERGED};

/// Returns the cached archive of the packages in `guest.packages`.
pub fn archive() -> Result<PathBuf> {
    let list = host::read_text(&host::checkout().join("tools/lab/guest.packages"))?;
    let lines = list.lines().filter(|line| !line.starts_with('#'));
    let words: Vec<_> = lines.flat_map(str::split_whitespace).collect();
    let (unwanted, packages): (Vec<&str>, _) = words.iter().partition(|word| word.starts_with('-'));

    let dir = cache::entry(&format!("guest-arm64-{}", cache::key(&words)), |dir| {
        host::progress("Fetching the guest's programs");
        let root = tempfile::tempdir()?;
        Apt::update("arm64")?.unpack_with_dependencies(&packages, root.path())?;
        // Compiling a module takes an emulated CPU far longer than loading it. The build root has
        // the guest's Python, and byte code is the same on every architecture.
        Command::new("python3")
            .args([
                "-m",
                "compileall",
                "-q",
                "--invalidation-mode=unchecked-hash",
                "-p/",
                "-s",
            ])
            .args([root.path(), &root.path().join("usr/lib")])
            .read()?;

        let mut archive = Archive::default();
        archive.add_filtered("/", root.path(), |path| {
            let path = path.to_string_lossy();
            !unwanted.iter().any(|start| path.starts_with(&start[1..]))
        })?;
        for name in MERGED {
            archive.add_symlink(name, &format!("usr/{name}"))?;
        }
        Ok(fs::write(dir.join("root.cpio"), archive.finish()?)?)
    })?;
    Ok(dir.join("root.cpio"))
}
