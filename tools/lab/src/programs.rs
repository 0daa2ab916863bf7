// SPDX-License-Identifier: GPL-2.0

//! Cross-builds the programs that go into a guest's `/usr/bin`.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result};
use serde_json::Value;

use crate::cache;
use crate::host::{self, Checked};
use crate::initramfs::Archive;
use crate::kernel::Kernel;

const RUST_TARGET: &str = "aarch64-unknown-linux-gnu";

/// What a C program's name ends with, for each target.
const C_TARGETS: [(&str, &str); 2] = [("", "aarch64-linux-gnu"), ("-32", "arm-linux-gnueabihf")];

pub fn install(kernel: &Kernel, archive: &mut Archive) -> Result<()> {
    host::progress("Building the guest's programs");
    install_crates(archive)?;
    install_c_programs(kernel, archive)
}

/// The workspace's packages that have `guest = true` under `[package.metadata.lab]`.
fn install_crates(archive: &mut Archive) -> Result<()> {
    let metadata = host::cargo()
        .args(["metadata", "--no-deps", "--format-version=1"])
        .read()?;
    let metadata: Value = serde_json::from_str(&metadata)?;
    let mut cargo = host::cargo();
    cargo.args(["build", "-q", "--profile=guest", "--target", RUST_TARGET]);
    for package in metadata["packages"]
        .as_array()
        .context("cargo lists no packages")?
    {
        if package["metadata"]["lab"]["guest"] == true {
            cargo.arg("-p").args(package["name"].as_str());
        }
    }
    // Static programs start sooner under emulation.
    let flags = "-Clinker=clang -Clink-arg=--target=aarch64-linux-gnu -Clink-arg=-fuse-ld=lld \
                 -Ctarget-feature=+crt-static";
    let output = cargo
        .arg("--message-format=json-render-diagnostics")
        .env("RUSTFLAGS", flags)
        .stderr(Stdio::inherit())
        .output()?;
    anyhow::ensure!(
        output.status.success(),
        "the guest's programs did not build"
    );
    for message in serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Value>() {
        if let Some(program) = message?["executable"].as_str().map(Path::new) {
            archive.add_tree(&format!("/usr/bin/{}", host::stem(program)), program)?;
        }
    }
    Ok(())
}

/// The kernel's SPI tools and the tests' C files, each as a 64-bit and a 32-bit program.
fn install_c_programs(kernel: &Kernel, archive: &mut Archive) -> Result<()> {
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
            for (suffix, target) in C_TARGETS {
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
