// SPDX-License-Identifier: GPL-2.0

//! Writes the cpio archives that make up a guest's file system.
//!
//! The kernel unpacks concatenated archives in order, so a large one can be cached and small
//! ones appended. Every file is dated 0, which tells it from the files that a guest changes.

use std::collections::HashSet;
use std::fs;
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use walkdir::WalkDir;

const DIRECTORY: u32 = 0o040000;
const FILE: u32 = 0o100000;
const SYMLINK: u32 = 0o120000;

/// The top-level directories that are links into `/usr`.
pub const MERGED: [&str; 3] = ["bin", "lib", "sbin"];

#[derive(Default)]
pub struct Archive {
    bytes: Vec<u8>,
    directories: HashSet<PathBuf>,
}

impl Archive {
    pub fn add_file(&mut self, path: &str, permissions: u32, data: &[u8]) -> Result<()> {
        self.add(path.as_ref(), FILE | permissions, data)
    }

    pub fn add_symlink(&mut self, path: &str, target: &str) -> Result<()> {
        self.add(path.as_ref(), SYMLINK | 0o777, target.as_bytes())
    }

    pub fn add_directory(&mut self, path: &str) -> Result<()> {
        self.add(path.as_ref(), DIRECTORY | 0o755, &[])
    }

    /// Adds the host's file or directory `source` as `path`.
    pub fn add_tree(&mut self, path: &str, source: &Path) -> Result<()> {
        self.add_filtered(path, source, |_| true)
    }

    /// Adds the part of the host's directory `source` for whose relative paths `keep` holds.
    pub fn add_filtered(
        &mut self,
        path: &str,
        source: &Path,
        keep: impl Fn(&Path) -> bool,
    ) -> Result<()> {
        let source = source
            .canonicalize()
            .with_context(|| source.display().to_string())?;
        let tree = WalkDir::new(&source).sort_by_file_name().into_iter();
        for entry in tree.filter_entry(|entry| entry.path().strip_prefix(&source).is_ok_and(&keep))
        {
            let entry = entry?;
            let kind = entry.file_type();
            let data = if kind.is_symlink() {
                fs::read_link(entry.path())?
                    .into_os_string()
                    .into_encoded_bytes()
            } else if kind.is_file() {
                fs::read(entry.path()).with_context(|| entry.path().display().to_string())?
            } else if kind.is_dir() {
                Vec::new()
            } else {
                continue;
            };
            let path = Path::new(path).join(entry.path().strip_prefix(&source)?);
            self.add(&path, entry.metadata()?.mode(), &data)?;
        }
        Ok(())
    }

    pub fn finish(self) -> Result<Vec<u8>> {
        Ok(cpio::newc::trailer(self.bytes)?)
    }

    fn add(&mut self, path: &Path, mode: u32, data: &[u8]) -> Result<()> {
        let mut path: PathBuf = path
            .strip_prefix("/")
            .unwrap_or(path)
            .components()
            .collect();
        let is_directory = mode & 0o170000 == DIRECTORY;
        // The kernel would replace the link with a directory.
        let is_the_link = !is_directory && path.components().count() == 1;
        if MERGED.iter().any(|link| path.starts_with(link)) && !is_the_link {
            path = Path::new("usr").join(path);
        }
        let Some(parent) = path.parent() else {
            return Ok(());
        };
        if is_directory && !self.directories.insert(path.clone()) {
            return Ok(());
        }
        self.add(parent, DIRECTORY | 0o755, &[])?;

        let name = path
            .to_str()
            .with_context(|| format!("{path:?} is not UTF-8"))?;
        let size = data
            .len()
            .try_into()
            .with_context(|| format!("{name} is too large"))?;
        let mut entry = cpio::NewcBuilder::new(name)
            .mode(mode)
            .write(&mut self.bytes, size);
        entry.write_all(data)?;
        entry.finish()?;
        Ok(())
    }
}
