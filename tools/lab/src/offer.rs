// SPDX-License-Identifier: GPL-2.0

//! The releases of Linux that Debian offers, and the lab's choice among them.

use std::path::PathBuf;
use std::sync::Mutex;
use std::time::Duration;
use std::{env, fs};

use anyhow::{Context, Result};

use crate::apt::Apt;
use crate::host;
use crate::release::{self, Release, series};

/// For this long, a run trusts the offer that an earlier one saw.
const LIFETIME: Duration = Duration::from_secs(24 * 60 * 60);

/// The releases on offer. Those of one series are in order, the newest first.
#[derive(Debug, PartialEq)]
pub struct Offer(Vec<Release>);

impl Offer {
    /// Asks Debian, and records the answer for later runs.
    pub fn ask() -> Result<Self> {
        let apt = Apt::update("arm64")?;
        let binaries = apt.versions("^linux-modules-[0-9][^-]*-arm64$")?;
        let sources = apt.versions("^linux-source-[0-9]")?;
        let releases = sources.into_iter().map(|(_, version)| {
            let package = binaries.iter().find(|(_, found)| *found == version);
            let binary = package.map(|(name, _)| name.replace("linux-modules-", ""));
            Release { version, binary }
        });
        let offer = Self(releases.collect());

        let record = tempfile::NamedTempFile::new_in(host::cache_dir())?;
        fs::write(&record, offer.to_text())?;
        record.persist(Self::record())?;
        Ok(offer)
    }

    /// The offer as it was last seen.
    pub fn recorded() -> Option<Self> {
        Some(Self::parse(&fs::read_to_string(Self::record()).ok()?))
    }

    /// The releases of the series that spi-rs is written for, the newest first.
    pub fn supported(&self) -> Result<Vec<&Release>> {
        let known = release::known()?;
        let is_supported = |release: &&Release| {
            let mut known = known.iter();
            known.any(|name| series(name) == series(release.name()))
        };
        Ok(self.0.iter().filter(is_supported).collect())
    }

    /// The release that the lab uses: `KERNEL_RELEASE`, or the tested one, or the likeliest to work.
    pub fn chosen() -> Result<Release> {
        static CHOSEN: Mutex<Option<Release>> = Mutex::new(None);
        let mut chosen = CHOSEN.lock().expect("choosing a release panicked");
        if chosen.is_none() {
            *chosen = Some(Self::choose_and_tell()?);
        }
        chosen.clone().context("no release")
    }

    /// The chosen release, and then the other supported ones unless the user has named it.
    pub(crate) fn candidates() -> Result<Vec<Release>> {
        let chosen = Self::chosen()?;
        let offer = Self::recorded().filter(|_| named_by_user().is_none());
        let others = offer.as_ref().map_or(Ok(Vec::new()), Self::supported)?;
        let others = others.into_iter().filter(|other| **other != chosen);
        Ok([&chosen].into_iter().chain(others).cloned().collect())
    }

    fn choose_and_tell() -> Result<Release> {
        let offer = Self::current()?;
        if let Some(name) = named_by_user() {
            let found = offer.named(&name).cloned();
            return found.with_context(|| {
                format!("KERNEL_RELEASE={name}: Debian offers {}", offer.names())
            });
        }
        let known = release::known()?;
        let tested = known.first().context("scripts/releases is empty")?;
        let release = offer.choose(tested).with_context(|| {
            format!(
                "Debian offers neither Linux {tested} nor a later one, only {}.\n\
                 Give the lab a source tree with KERNEL_SRC=dir.",
                offer.names()
            )
        })?;
        if release.name() != tested {
            host::progress(format!(
                "The lab was tested on Linux {tested}, which Debian no longer offers. \
                 Taking {release}"
            ));
        }
        Ok(release.clone())
    }

    fn current() -> Result<Self> {
        let age = fs::metadata(Self::record()).and_then(|file| file.modified());
        let is_recent = age.is_ok_and(|time| time.elapsed().is_ok_and(|age| age < LIFETIME));
        match Self::recorded() {
            Some(offer) if is_recent => Ok(offer),
            Some(offer) => Ok(Self::ask().unwrap_or_else(|_| {
                host::progress("Debian's archive does not answer. Going by its last offer");
                offer
            })),
            None => Self::ask(),
        }
    }

    /// The kernel's Rust API drifts with each series, so the nearest one is the likeliest to work.
    fn choose(&self, tested: &str) -> Option<&Release> {
        let later = self.0.iter().filter(|r| series(r.name()) >= series(tested));
        self.named(tested)
            .or_else(|| later.min_by_key(|release| series(release.name())))
    }

    fn named(&self, name: &str) -> Option<&Release> {
        self.0.iter().find(|release| release.name() == name)
    }

    fn names(&self) -> String {
        Vec::from_iter(self.0.iter().map(Release::name)).join(", ")
    }

    fn record() -> PathBuf {
        host::cache_dir().join("kernels-on-offer")
    }

    fn to_text(&self) -> String {
        let line = |release: &Release| {
            let binary = release.binary.as_deref().unwrap_or_default();
            [&release.version, " ", binary, "\n"].concat()
        };
        self.0.iter().map(line).collect()
    }

    fn parse(text: &str) -> Self {
        let release = |line: &str| {
            let mut words = line.split_whitespace().map(String::from);
            Some(Release {
                version: words.next()?,
                binary: words.next(),
            })
        };
        Self(text.lines().filter_map(release).collect())
    }
}

fn named_by_user() -> Option<String> {
    env::var("KERNEL_RELEASE")
        .ok()
        .filter(|name| !name.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn choice(offer: &str) -> Option<String> {
        let offer = Offer::parse(&offer.replace(' ', "\n"));
        offer.choose("7.3.8").map(|release| release.version.clone())
    }

    #[test]
    fn the_tested_release_is_taken_while_it_is_on_offer() {
        let offer = "7.4.1-1 7.3.12-1 7.3.8-2 7.3.8-1 7.3.4-1";
        assert_eq!(choice(offer).as_deref(), Some("7.3.8-2"));
    }

    #[test]
    fn otherwise_the_newest_of_the_nearest_series() {
        let offer = "7.10.1-1 7.2.9-1 7.4.6-1 7.4.1-1";
        assert_eq!(choice(offer).as_deref(), Some("7.4.6-1"));
        let offer = format!("{offer} 7.3.12-1 7.3.4-1");
        assert_eq!(choice(&offer).as_deref(), Some("7.3.12-1"));
        assert_eq!(choice("7.2.12-1 6.12.122-1"), None);
    }

    #[test]
    fn a_record_reads_back() {
        let text = "7.3.8-1~bpo13+1 7.3.8+deb13-arm64\n7.3.4-1 \n";
        assert_eq!(Offer::parse(text).to_text(), text);
    }

    #[test]
    fn each_upload_has_its_own_cache_entries() {
        let Offer(releases) = Offer::parse("7.3.8-2\n7.3.8-1\n");
        let [second, first] = [0, 1].map(|at| releases[at].cache_name("linux"));
        assert!(first.starts_with("linux-7.3.8-") && first != second);
    }
}
