// SPDX-License-Identifier: GPL-2.0

//! The cache that all checkouts share. An entry is complete or absent, and never changes.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use sha2::{Digest, Sha256};

use crate::host;

/// A short name for a list of inputs.
pub fn key<T: AsRef<[u8]>>(inputs: impl IntoIterator<Item = T>) -> String {
    let mut hash = Sha256::new();
    for input in inputs {
        hash.update(input.as_ref().len().to_le_bytes());
        hash.update(input);
    }
    format!("{:.16x}", hash.finalize())
}

/// Returns the directory `name`. If it is absent, `fill` makes its contents first.
pub fn entry(name: &str, fill: impl FnOnce(&Path) -> Result<()>) -> Result<PathBuf> {
    entry_at(host::cache_dir().join(name), fill)
}

fn entry_at(dir: PathBuf, fill: impl FnOnce(&Path) -> Result<()>) -> Result<PathBuf> {
    if dir.exists() {
        return Ok(dir);
    }
    let _lock = host::lock(&dir)?;
    if !dir.exists() {
        let partial = PathBuf::from(format!("{}.partial", dir.display()));
        if partial.exists() {
            fs::remove_dir_all(&partial)?;
        }
        fs::create_dir(&partial)?;
        fill(&partial)?;
        fs::rename(&partial, &dir)?;
    }
    Ok(dir)
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU32, Ordering};
    use std::thread;
    use std::time::Duration;

    use super::*;

    #[test]
    fn key_tells_where_inputs_end() {
        assert_ne!(key(["ab", "c"]), key(["a", "bc"]));
    }

    #[test]
    fn failed_fill_leaves_nothing_behind() {
        let cache = tempfile::tempdir().unwrap();
        let dir = cache.path().join("entry");
        let failed = entry_at(dir.clone(), |dir| {
            fs::write(dir.join("half"), "")?;
            anyhow::bail!("interrupted")
        });
        assert!(failed.is_err() && !dir.exists());
        entry_at(dir.clone(), |_| Ok(())).unwrap();
        assert!(dir.exists() && !dir.join("half").exists());
    }

    #[test]
    fn concurrent_runs_fill_once() {
        let cache = tempfile::tempdir().unwrap();
        let fills = AtomicU32::new(0);
        let fill = |_: &Path| {
            fills.fetch_add(1, Ordering::Relaxed);
            thread::sleep(Duration::from_millis(50));
            Ok(())
        };
        thread::scope(|scope| {
            for _ in 0..3 {
                scope.spawn(|| entry_at(cache.path().join("entry"), fill).unwrap());
            }
        });
        assert_eq!(fills.into_inner(), 1);
    }
}
