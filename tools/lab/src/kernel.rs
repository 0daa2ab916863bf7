// SPDX-License-Identifier: GPL-2.0

//! The kernel that the guests run: its source, its configuration and its build.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs};

use anyhow::{Context, Result, ensure};

use crate::host::{self, Checked};
use crate::{Arch, Offer, cache};

const ARM64_IMAGE: &str = "arch/arm64/boot/Image";

/// A kernel configuration, as `KERNEL=` names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Flavour {
    /// Optimised, without sanitizers.
    Release,
    /// With sanitizers, lock checking and fault injection.
    Debug,
}

impl Flavour {
    /// What the flavour adds to the name of a build directory.
    fn suffix(self) -> &'static str {
        match self {
            Self::Release => "",
            Self::Debug => "-debug",
        }
    }
}

/// A built kernel.
pub struct Kernel {
    /// The source tree.
    pub source: PathBuf,
    /// The build directory: what `KDIR` would be.
    pub build: PathBuf,
    /// What it runs on.
    pub arch: Arch,
    /// Whether it has the sanitizers.
    pub flavour: Flavour,
}

impl Kernel {
    /// Takes the arm64 kernel from `KERNEL_BUILD`, or builds it from `KERNEL_SRC` or Debian's
    /// source.
    pub fn get(flavour: Flavour) -> Result<Self> {
        Self::get_for(Arch::Arm64, flavour)
    }

    /// Like [`Self::get`], for any architecture. The x86-64 kernel is built with gcc, and only as
    /// far as it takes to link modules.
    pub fn get_for(arch: Arch, flavour: Flavour) -> Result<Self> {
        ensure!(
            arch == Arch::Arm64 || flavour == Flavour::Release,
            "only the arm64 boards have a debug kernel: on 32-bit ARM, Rust excludes KASAN"
        );
        if let (Arch::Arm64, Some(build)) = (arch, users_directory("KERNEL_BUILD", ARM64_IMAGE)?) {
            return Ok(Self {
                source: Self::source()?,
                build,
                arch,
                flavour,
            });
        }
        let fragments: &[&str] = match (arch, flavour) {
            (Arch::Arm64, Flavour::Release) => &["common", "arm64"],
            (Arch::Arm64, Flavour::Debug) => &["common", "arm64", "debug"],
            (Arch::Armhf, _) => &["common", "arm"],
            (Arch::Amd64, _) => &["x86", "x86-drivers"],
        };
        let goals: &[&str] = match arch {
            Arch::Arm64 => &["Image", "modules"],
            Arch::Armhf => &["zImage", "modules"],
            Arch::Amd64 => &["modules"],
        };
        Self::cached(arch, flavour, fragments, goals)
    }

    /// The headers and Rust crates of an x86-64 kernel that has only what the library needs.
    /// Modules can be compiled against it, but not linked.
    pub fn bare() -> Result<Self> {
        let goals = ["modules_prepare"];
        Self::cached(
            Arch::Amd64,
            Flavour::Release,
            &["x86", "x86-modular"],
            &goals,
        )
    }

    fn cached(arch: Arch, flavour: Flavour, fragments: &[&str], goals: &[&str]) -> Result<Self> {
        let source = Self::source()?;
        let may_change = !source.starts_with(host::cache_dir());
        let options = options(fragments)?;

        // Each flavour is built in one tree, so that a new configuration builds incrementally. Its
        // users get a copy, which later builds do not disturb.
        let mut inputs = vec![source.display().to_string()];
        let compiler = if arch == Arch::Amd64 { "gcc" } else { "clang" };
        for tool in [compiler, "rustc", "bindgen"] {
            inputs.push(Command::new(tool).arg("--version").read()?);
        }
        let (kind, suffix) = (arch.names().kernel, flavour.suffix());
        let name = format!("kernel-{kind}{suffix}-{}", cache::key(inputs));
        let tree = Self {
            source,
            build: host::cache_dir().join(&name),
            arch,
            flavour,
        };

        let build = if may_change {
            let _lock = host::lock(&tree.build)?;
            tree.compile(&options, goals)?;
            let mut products = host::files_with_extension(&tree.build, "ko")?;
            products.push(match arch {
                Arch::Amd64 => tree.build.join("rust/libkernel.rmeta"),
                _ => tree.image(),
            });
            let products: Result<Vec<_>, _> = products.iter().map(fs::read).collect();
            let name = format!("{name}-{}", cache::key(products?));
            cache::entry(&name, |dir| tree.copy_products(dir, &name))?
        } else {
            let name = format!("{name}-{}", cache::key(&options));
            cache::entry(&name, |dir| {
                let _lock = host::lock(&tree.build)?;
                tree.compile(&options, goals)?;
                tree.copy_products(dir, &name)
            })?
        };
        Ok(Self { build, ..tree })
    }

    /// The source tree of the kernel that [`Self::get`] returns, without building it.
    pub fn source() -> Result<PathBuf> {
        if let Some(build) = users_directory("KERNEL_BUILD", ARM64_IMAGE)? {
            return Ok(build.join("source").canonicalize().unwrap_or(build));
        }
        users_directory("KERNEL_SRC", "rust/kernel/lib.rs")?
            .map_or_else(|| Offer::chosen()?.source(), Ok)
    }

    /// The bootable image.
    pub fn image(&self) -> PathBuf {
        self.build.join(match self.arch {
            Arch::Arm64 => ARM64_IMAGE,
            // QEMU would load the plain image at an address that it cannot run from.
            Arch::Armhf => "arch/arm/boot/zImage",
            Arch::Amd64 => "arch/x86/boot/bzImage",
        })
    }

    /// What `uname -r` says.
    pub fn release(&self) -> Result<String> {
        Ok(
            host::read_text(&self.build.join("include/config/kernel.release"))?
                .trim()
                .into(),
        )
    }

    /// A directory in this checkout for things that are made from this kernel.
    pub fn output_dir(&self, name: &str) -> PathBuf {
        let key = cache::key([self.build.as_os_str().as_encoded_bytes()]);
        host::build_dir().join(key).join(name)
    }

    /// `make` in the build directory, with the lab's architecture and toolchain.
    pub fn make(&self) -> Command {
        self.make_in(&self.build)
    }

    fn make_in(&self, dir: &Path) -> Command {
        let mut make = Command::new("make");
        make.arg("-C").arg(dir).arg(format!("-j{}", host::cpus()));
        make.arg("--no-print-directory");
        make.arg(format!("ARCH={}", self.arch.names().kernel));
        if self.arch != Arch::Amd64 {
            make.arg("LLVM=1");
        }
        make
    }

    fn compile(&self, options: &[String], goals: &[&str]) -> Result<()> {
        host::progress(format!(
            "Building the {}{} kernel (5 to 20 minutes on two cores the first time)",
            self.arch.names().kernel,
            self.flavour.suffix()
        ));
        let make = || {
            let mut make = self.make_in(&self.source);
            make.arg(format!("O={}", self.build.display()));
            make
        };
        let config = self.build.join(".config");
        make().arg("tinyconfig").read()?;
        fs::write(
            &config,
            host::read_text(&config)? + &options.join("\n") + "\n",
        )?;
        make().arg("olddefconfig").read()?;
        let ignored = ignored_options(options, &host::read_text(&config)?);
        ensure!(
            ignored.is_empty(),
            "these options did not take effect:\n{}",
            ignored.join("\n")
        );

        let mut child = make().args(goals).stdout(Stdio::piped()).spawn()?;
        let start = Instant::now();
        let mut next_report = Duration::ZERO;
        for line in BufReader::new(child.stdout.take().context("no pipe")?).lines() {
            let line = line?;
            if start.elapsed() >= next_report {
                let seconds = start.elapsed().as_secs();
                eprintln!("  {:2}:{:02} {line}", seconds / 60, seconds % 60);
                next_report = start.elapsed() + Duration::from_secs(20);
            }
        }
        ensure!(child.wait()?.success(), "the kernel did not build");
        Ok(())
    }

    /// Copies what it takes to boot and to build modules, for use as the cache entry `name`.
    fn copy_products(&self, dir: &Path, name: &str) -> Result<()> {
        let archive = tempfile::NamedTempFile::new()?;
        Command::new("tar")
            .args([
                "--exclude=*.o",
                "--exclude=*.a",
                "--exclude=.*.cmd",
                "--exclude=.tmp_*",
            ])
            .arg("-cf")
            .args([archive.path(), "-C".as_ref(), &self.build, ".".as_ref()])
            .run()?;
        Command::new("tar")
            .arg("-xf")
            .arg(archive.path())
            .current_dir(dir)
            .run()?;

        // The generated Makefile names its own directory.
        let makefile = dir.join("Makefile");
        let home = host::cache_dir().join(name);
        let text = host::read_text(&makefile)?;
        let text = text.replace(&*self.build.to_string_lossy(), &home.to_string_lossy());
        Ok(fs::write(makefile, text)?)
    }
}

fn users_directory(variable: &str, landmark: &str) -> Result<Option<PathBuf>> {
    let Some(dir) = env::var_os(variable).filter(|dir| !dir.is_empty()) else {
        return Ok(None);
    };
    let dir = PathBuf::from(dir);
    ensure!(
        dir.join(landmark).exists(),
        "{variable}={} has no {landmark}",
        dir.display()
    );
    Ok(Some(dir.canonicalize()?))
}

/// The settings in the configuration fragments, without their comments.
fn options(fragments: &[&str]) -> Result<Vec<String>> {
    let mut options = Vec::new();
    for fragment in fragments {
        let file = format!("tools/lab/kernel/{fragment}.config");
        let text = host::read_text(&host::checkout().join(file))?;
        let is_setting = |line: &&str| line.trim_start_matches("# ").starts_with("CONFIG_");
        options.extend(text.lines().filter(is_setting).map(String::from));
    }
    options.sort();
    Ok(options)
}

fn ignored_options<'a>(options: &'a [String], config: &str) -> Vec<&'a str> {
    let holds = |option: &str| match option.strip_suffix(" is not set") {
        Some(name) => !config.contains(&format!("\n{}=", name.trim_start_matches("# "))),
        None => config.lines().any(|line| line == option),
    };
    options
        .iter()
        .map(String::as_str)
        .filter(|option| !holds(option))
        .collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn options_that_kconfig_overrode_are_found() {
        let options = [
            "CONFIG_A=y",
            "CONFIG_B=m",
            "# CONFIG_C is not set",
            "# CONFIG_D is not set",
        ];
        let options = options.map(String::from);
        let ignored = super::ignored_options(&options, "#\nCONFIG_A=y\nCONFIG_B=y\nCONFIG_C=y\n");
        assert_eq!(ignored, ["CONFIG_B=m", "# CONFIG_C is not set"]);
    }
}
