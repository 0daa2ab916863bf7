// SPDX-License-Identifier: GPL-2.0

//! Cross-builds the programs that go into a guest's `/usr/bin`.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Context, Result};
use serde_json::Value;

use crate::host::{self, Checked};
use crate::initramfs::Archive;
use crate::kernel::Kernel;
use crate::{Arch, Purpose, cache};

/// All that the demo runs, beside Debian's programs.
const FOR_THE_DEMO: [&str; 2] = ["lab-agent", "spictl"];

/// The workspace's packages that have `guest = true` under `[package.metadata.lab]`.
pub fn install_crates(arch: Arch, purpose: Purpose, archive: &mut Archive) -> Result<()> {
    host::progress("Building the guest's programs");
    let metadata = host::cargo()
        .args(["metadata", "--no-deps", "--format-version=1"])
        .read()?;
    let metadata: Value = serde_json::from_str(&metadata)?;
    let packages = metadata["packages"].as_array();
    let packages: Vec<_> = packages
        .context("cargo lists no packages")?
        .iter()
        .filter(|package| package["metadata"]["lab"]["guest"] == true)
        .filter_map(|package| package["name"].as_str())
        .filter(|name| purpose != Purpose::Demo || FOR_THE_DEMO.contains(name))
        .collect();
    for program in cross_build(arch, &packages)? {
        archive.add_tree(&format!("/usr/bin/{}", host::stem(&program)), &program)?;
    }
    Ok(())
}

/// Builds packages of the workspace, and returns their programs. These are static, and so start
/// sooner under emulation and run on any distribution.
pub fn cross_build(arch: Arch, packages: &[&str]) -> Result<Vec<PathBuf>> {
    let names = arch.names();
    let mut cargo = host::cargo();
    cargo.args(["build", "-q", "--profile=guest", "--target", names.rust]);
    cargo.args(packages.iter().flat_map(|package| ["-p", package]));
    let mut flags = format!(
        "-Clinker=clang -Clink-arg=--target={} -Clink-arg=-fuse-ld=lld \
         -Ctarget-feature=+crt-static",
        names.triplet
    );
    if arch == Arch::Armhf {
        // This variable hides `tools/.cargo/config.toml`, which says why.
        flags += " --cfg=io_uring_skip_arch_check";
    }
    let output = cargo
        .arg("--message-format=json-render-diagnostics")
        .env("RUSTFLAGS", flags)
        .stderr(Stdio::inherit())
        .output()?;
    anyhow::ensure!(
        output.status.success(),
        "the guest's programs did not build"
    );
    let mut programs = Vec::new();
    for message in serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Value>() {
        programs.extend(message?["executable"].as_str().map(PathBuf::from));
    }
    Ok(programs)
}

/// The kernel's SPI tools and the tests' C files, each as a native and a 32-bit program.
pub fn install_c_programs(kernel: &Kernel, archive: &mut Archive) -> Result<()> {
    let dir = kernel.output_dir("programs");
    let include = dir.join("include");
    if !include.join("linux/spi").exists() {
        fs::create_dir_all(include.join("linux"))?;
        symlink(
            kernel.source.join("include/uapi/linux/spi"),
            include.join("linux/spi"),
        )?;
    }
    let uapi = host::checkout().join("rust/uapi");
    let tests = host::checkout().join("tools/testing/guest");
    let mut headers = Vec::new();
    for dir in [&uapi, &tests] {
        for header in host::files_with_extension(dir, "h")? {
            headers.extend(fs::read(header)?);
        }
    }

    for (sources, warnings) in [
        (kernel.source.join("tools/spi"), &["-w"][..]),
        (tests, &["-Wall", "-Wextra", "-Werror"]),
    ] {
        for source in host::files_with_extension(&sources, "c")? {
            let key = cache::key([&fs::read(&source)?, &headers]);
            for (suffix, arch) in [("", kernel.arch), ("-32", Arch::Armhf)] {
                let target = arch.names().triplet;
                let name = host::stem(&source) + suffix;
                let program = dir.join(format!("{name}.{key}"));
                if !program.exists() {
                    Command::new("clang")
                        .args(["-target", target, "-O2", "-static", "-s", "-fuse-ld=lld"])
                        .args(warnings)
                        .arg("-I")
                        .arg(&include)
                        .arg("-I")
                        .arg(&uapi)
                        .arg("-o")
                        .args([&program, &source])
                        .run()?;
                }
                archive.add_tree(&format!("/usr/bin/{name}"), &program)?;
            }
        }
    }
    Ok(())
}
