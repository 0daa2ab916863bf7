// SPDX-License-Identifier: GPL-2.0

//! What `make KDIR=...` says of a kernel that will not do, before it builds anything.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;

use testing::*;

use super::install;

const CONFIG: &str = "include/config/auto.conf";
const RELEASE: &str = "include/config/kernel.release";

/// A name, a shell command that spoils a copy of the lab's kernel, and what the user must be told.
const FAULTS: &[(&str, &str, &[&str])] = &[
    ("no_directory", "rm -r \"$PWD\"", &["no such directory"]),
    (
        "never_built",
        "rm -r include",
        &["No kernel has been built"],
    ),
    (
        "old_version",
        "echo 6.12.1 >$RELEASE",
        &["Linux 6.12.1, and spi-rs needs 7.3"],
    ),
    ("no_rust", "off RUST", &["CONFIG_RUST is off"]),
    ("no_metadata", "rm rust/libkernel.rmeta", &["Rust metadata"]),
    (
        "macros_of_another_machine",
        "rm rust/libmacros.so; head -c 64 /dev/zero >rust/libmacros.so",
        &["cross-compiled"],
    ),
    (
        "another_rustc",
        "off RUSTC_VERSION_TEXT; on 'RUSTC_VERSION_TEXT=rustc 1.99.0'",
        &["built with rustc 1.99.0, and this is rustc 1."],
    ),
    (
        "no_symbols",
        "rm Module.symvers",
        &["Module.symvers is missing"],
    ),
    (
        "several_at_once",
        "off SPI; off MODULES; on THUMB2_KERNEL=y; on TRIM_UNUSED_KSYMS=y",
        &[
            "CONFIG_SPI is off",
            "CONFIG_MODULES is off",
            "THUMB2",
            "TRIM_UNUSED",
        ],
    ),
];

pub fn plan(suite: &mut Suite) {
    for (name, spoil, expected) in FAULTS {
        suite.host(name, move |lab| {
            let (passed, said) = make(lab, spoil, &[])?;
            ensure!(!passed, "{said}");
            let problems = said.lines().filter(|line| line.starts_with("  - "));
            ensure!(problems.count() == expected.len(), "{said}");
            ensure!(expected.iter().all(|text| said.contains(text)), "{said}");
            Ok(())
        });
    }
    suite.host("missing_tools", |lab| {
        let (passed, said) = make(
            lab,
            ":",
            &["RUSTC=no-rustc", "BINDGEN=no-bindgen", "LLVM=-0"],
        )?;
        let tools = [
            "no-rustc does not run",
            "no-bindgen is not",
            "clang-0 is not",
        ];
        ensure!(
            !passed && tools.iter().all(|text| said.contains(text)),
            "{said}"
        );
        Ok(())
    });
    suite.host("good_kernels_pass", |lab| {
        assert_eq!(make(lab, ":", &["check-kernel"])?, (true, String::new()));
        let outcome = make(lab, "off SPI_SPIDEV; on SPI_SPIDEV=y", &["check-kernel"])?;
        assert_eq!(outcome, (true, String::new()));
        let (passed, said) = make(lab, "echo 7.30.1 >$RELEASE", &["check-kernel"])?;
        ensure!(passed && said.starts_with("warning: "), "{said}");
        Ok(())
    });
    suite.host("each_built_in_rival_draws_a_warning", |lab| {
        for name in rivals(lab)? {
            let spoil = format!("off {name}; on {name}=y");
            let (passed, said) = make(lab, &spoil, &["check-kernel"])?;
            let warning = format!("warning: CONFIG_{name} is built in");
            ensure!(passed && said.starts_with(&warning), "{name}: {said}");
        }
        Ok(())
    });
    suite.host("installing_needs_a_build", |lab| {
        let (passed, said) = make(lab, ":", &["modules_install"])?;
        ensure!(
            !passed && said.contains("not built for this kernel"),
            "{said}"
        );
        Ok(())
    });
    suite.host("a_failed_build_names_the_releases", |lab| {
        let known = lab::release::known()?;
        let dir = tempfile::tempdir()?;
        let kdir = dir.path().join("kernel");
        // It passes the checks, but has no Makefile.
        stand_in(lab, &kdir, "echo 7.3.99 >$RELEASE")?;
        let made = Command::new("make")
            .arg(format!("KDIR={}", kdir.display()))
            .arg(format!("MO={}/output", dir.path().display()))
            .current_dir(host::checkout())
            .output()?;
        let said = String::from_utf8(made.stderr)?;
        ensure!(!made.status.success(), "{said}");
        ensure!(said.contains("did not build for Linux 7.3.99."), "{said}");
        ensure!(known.iter().all(|name| said.contains(name)), "{said}");
        Ok(())
    });
    suite.host("drivers_are_foreseen", drivers_are_foreseen);
}

/// The options behind the kernel's modules that our modprobe.d file passes over.
fn rivals(lab: &Lab) -> Result<Vec<String>> {
    let mut makefiles = String::new();
    for folder in ["spi", "hwmon", "iio/imu/inv_mpu6050"] {
        let makefile = format!("drivers/{folder}/Makefile");
        makefiles += &host::read_text(&lab.kernel.source.join(makefile))?;
    }
    let option_of = |module: &str| {
        let object = format!(" {}.o", module.replace('_', "-"));
        let mut rules = makefiles.lines().filter(|line| line.ends_with(&object));
        let rule = rules.find_map(|line| line.strip_prefix("obj-$(CONFIG_")?.split_once(')'));
        let (option, _) = rule.with_context(|| format!("no option builds {module}"))?;
        // It has no prompt, and follows the other.
        Ok(option.replace("SPI_PXA2XX_PCI", "SPI_PXA2XX"))
    };
    let mut options = Vec::new();
    for (module, listed) in install::catalogue()?
        .into_iter()
        .flat_map(|entry| entry.rivals)
    {
        let option: Result<String> = option_of(&module);
        assert_eq!(option?, listed, "the option of {module}");
        options.extend((module != "spidev").then_some(listed));
    }
    ensure!(!options.is_empty(), "the file names no module");
    Ok(options)
}

/// The files of the lab's kernel that the checks read, after `spoil`.
fn stand_in(lab: &Lab, dir: &Path, spoil: &str) -> Result<()> {
    fs::create_dir_all(dir.join("include/config"))?;
    fs::create_dir(dir.join("rust"))?;
    for file in [CONFIG, RELEASE] {
        fs::copy(lab.kernel.build.join(file), dir.join(file))?;
    }
    for file in [
        "Module.symvers",
        "rust/libkernel.rmeta",
        "rust/libmacros.so",
    ] {
        symlink(lab.kernel.build.join(file), dir.join(file))?;
    }
    let script = format!(
        "off() {{ sed -i \"/^CONFIG_$1=/d\" {CONFIG}; }}; on() {{ echo \"CONFIG_$1\" >>{CONFIG}; }}
         {spoil}"
    );
    let mut sh = Command::new("sh");
    sh.args(["-ec", &script])
        .env("RELEASE", RELEASE)
        .current_dir(dir)
        .run()
}

/// Whether `make` passed, and what it said.
fn make(lab: &Lab, spoil: &str, arguments: &[&str]) -> Result<(bool, String)> {
    let dir = tempfile::tempdir()?;
    let [kdir, output, root] = ["kernel", "output", "root"].map(|name| dir.path().join(name));
    stand_in(lab, &kdir, spoil)?;
    let made = Command::new("make")
        .arg(format!("KDIR={}", kdir.display()))
        .arg(format!("MO={}", output.display()))
        .arg(format!("INSTALL_MOD_PATH={}", root.display()))
        .args(arguments)
        .current_dir(host::checkout())
        .output()?;
    ensure!(made.stdout.is_empty() && !output.exists(), "a build began");
    Ok((made.status.success(), String::from_utf8(made.stderr)?))
}

/// DKMS has to know the modules before it builds them.
fn drivers_are_foreseen(lab: &Lab) -> Result<()> {
    let script = || Command::new(host::checkout().join("scripts/list-modules"));
    let order = host::read_text(&lab.modules.build.join("modules.order"))?;
    let built = order.lines().filter(|path| path.starts_with("drivers/"));
    let mut built: Vec<_> = built.filter_map(|path| path.strip_suffix(".o")).collect();
    let foreseen = script().arg(&lab.kernel.build).read()?;
    let mut foreseen: Vec<_> = foreseen.lines().collect();
    built.sort();
    foreseen.sort();
    assert_eq!(foreseen, built);

    let dir = tempfile::tempdir()?;
    stand_in(lab, dir.path(), "off OF_OVERLAY")?;
    let left_out = script().arg("--left-out").arg(dir.path()).read()?;
    assert_eq!(
        left_out,
        "Left out: of_overlay_rs, which needs OF_OVERLAY\n"
    );
    Ok(())
}
