// SPDX-License-Identifier: GPL-2.0

//! The Kconfig files, which a build outside the kernel tree never parses.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::fs;
use std::process::Command;

use testing::*;

pub fn plan(suite: &mut Suite) {
    suite.host("every_option_can_be_a_module", every_option_can_be_a_module);
}

fn every_option_can_be_a_module(lab: &Lab) -> Result<()> {
    let top = host::checkout().join("Kconfig");
    let mut files = host::files_under(&host::checkout().join("drivers"))?;
    files.retain(|file| file.ends_with("Kconfig"));
    files.push(top.clone());

    let (mut ours, mut needed) = (BTreeSet::new(), BTreeSet::new());
    for file in files {
        for line in host::read_text(&file)?.lines() {
            // An option that must not be built in keeps its "!", and is left undefined.
            let line = line.trim().replace(" != ", "!=");
            let mut words = line.split([' ', '=', '(', ')']);
            let names = match words.next() {
                Some("config" | "menuconfig") => &mut ours,
                Some("depends") => &mut needed,
                _ => continue,
            };
            let is_symbol =
                |word: &&str| word.starts_with(char::is_uppercase) && !word.ends_with('!');
            names.extend(words.filter(is_symbol).map(str::to_owned));
        }
    }

    // Stands in for a kernel that has all that we depend on.
    let mut kernel = String::from("config MODULES\n\tdef_bool y\n\tmodules\n");
    for name in needed.difference(&ours) {
        writeln!(kernel, "config {name}\n\tdef_bool y")?;
    }
    writeln!(kernel, "source \"{}\"", top.display())?;
    let dir = tempfile::tempdir()?;
    fs::write(dir.path().join("Kconfig"), kernel)?;
    Command::new(lab.kernel.build.join("scripts/kconfig/conf"))
        .args(["--allmodconfig", "Kconfig"])
        .current_dir(&dir)
        .read()?;

    let config = host::read_text(&dir.path().join(".config"))?;
    for name in ours {
        ensure!(config.contains(&format!("CONFIG_{name}=m\n")), "no {name}");
    }
    Ok(())
}
