// SPDX-License-Identifier: GPL-2.0

//! The part of a guest's file system that comes from Debian.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use crate::apt::Apt;
use crate::host::{self, Checked};
use crate::initramfs::{Archive, MERGED};
use crate::{Arch, cache};

/// Returns the cached archive of the packages in `guest.packages`, or of others `instead`.
pub fn archive(arch: Arch, instead: Option<&[&str]>) -> Result<PathBuf> {
    let names = arch.names();
    let list = host::read_text(&host::checkout().join("tools/lab/guest.packages"))?;
    let list = list.replace("TRIPLET", names.triplet);
    let lines = list.lines().filter(|line| !line.starts_with('#'));
    let mut words: Vec<_> = lines.flat_map(str::split_whitespace).collect();
    if let Some(packages) = instead {
        // A package that is asked for keeps its own directory, as udev does its rules.
        let is_needed = |word: &str| {
            packages
                .iter()
                .any(|name| word == format!("-usr/lib/{name}"))
        };
        words.retain(|word| word.starts_with('-') && !is_needed(word));
        words.extend(packages);
    }
    let (unwanted, packages): (Vec<&str>, _) = words.iter().partition(|word| word.starts_with('-'));

    let name = format!("guest-{}-{}", names.debian, cache::key(&words));
    let dir = cache::entry(&name, |dir| {
        host::progress("Fetching the guest's programs");
        let root = tempfile::tempdir()?;
        Apt::update(names.debian)?.unpack_with_dependencies(&packages, root.path())?;
        compile_python(root.path(), &root.path().join("usr/lib"), "unchecked-hash")?;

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

/// Compiles the Python under `dir`, which is part of a guest's `root`.
///
/// Compiling a module takes an emulated CPU far longer than loading it. The build root has the
/// guest's Python, and byte code is the same on every architecture.
pub fn compile_python(root: &Path, dir: &Path, invalidation: &str) -> Result<()> {
    Command::new("python3")
        .args([
            "-m",
            "compileall",
            "-qf",
            "--invalidation-mode",
            invalidation,
        ])
        .args(["-p/", "-s"])
        .args([root, dir])
        .read()
        .map(drop)
}
