// SPDX-License-Identifier: GPL-2.0

//! `make check-kernels`.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};
use lab::host::{self, Checked};
use lab::release::{self, Release};
use lab::{Kernel, Modules, Offer};

pub fn run() -> Result<()> {
    let (earlier, offer) = (Offer::recorded(), Offer::ask()?);
    let mut releases = offer.supported()?;
    if let Some(earlier) =
        earlier.filter(|earlier| earlier.supported().is_ok_and(|r| r != releases))
    {
        host::progress(format!(
            "Debian's offer has changed from {} to {}",
            versions(&earlier.supported()?),
            versions(&releases)
        ));
    }
    // With no supported series left, this is what a new user gets.
    let chosen = Offer::chosen()?;
    if !releases.contains(&&chosen) {
        releases.push(&chosen);
    }

    let known = release::known()?;
    let mut failed = Vec::new();
    for release in releases {
        host::progress(format!("Compiling against Linux {release}"));
        match compile(release, *release == chosen) {
            Err(error) => {
                eprintln!("{error:#}");
                failed.push(release);
            }
            Ok(()) if known.iter().any(|name| name == release.name()) => {}
            Ok(()) => host::progress(format!(
                "Linux {release} is new. If `KERNEL_RELEASE={release} make test` passes, \
                 add it to scripts/releases"
            )),
        }
    }
    ensure!(
        failed.is_empty(),
        "our code does not compile against {}",
        versions(&failed)
    );
    host::progress("Our code compiles against every release on offer");
    Ok(())
}

fn versions(releases: &[&Release]) -> String {
    Vec::from_iter(releases.iter().map(|release| &*release.version)).join(", ")
}

/// Makes the objects. Linking them would take the kernel's list of symbols, and so its build.
///
/// `make lint` does not see the code that `check.config` switches on, hence `with_lints`.
fn compile(release: &Release, with_lints: bool) -> Result<()> {
    let kernel = Kernel::headers_of(release)?;
    let output = kernel.output_dir("check");
    let _lock = host::lock(&output)?;
    let lints: &[&str] = if with_lints {
        &["CLIPPY=1", "KRUSTFLAGS=-Dwarnings"]
    } else {
        &[]
    };
    let make = |mut make: Command, goals: &[&str]| {
        let made = make.arg("--keep-going").args(lints).args(goals).run();
        made.map_err(|_| kernel.explain_failure())
    };

    let modules = Modules {
        build: output.join("modules"),
    };
    make(Modules::make(&kernel, &modules.build), &["rust/"])?;
    let drivers = ["drivers/", "samples/", "tools/testing/modules/"];
    make(Modules::make(&kernel, &modules.build), &drivers)?;

    fs::write(modules.build.join("Module.symvers"), "")?;
    let template = host::checkout().join(Path::new("samples/template"));
    let third_party = modules.make_third_party(&kernel, &template, &output.join("template"))?;
    make(third_party, &["my_chip.o"])
}
