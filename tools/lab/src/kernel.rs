// SPDX-License-Identifier: GPL-2.0

//! The kernel that the guests run: its source, its configuration and its build.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs};

use anyhow::{Context, Result, anyhow, ensure};

use crate::host::{self, Checked};
use crate::release::Release;
use crate::{Arch, DebianKernel, Offer, cache, kconfig, modules_in};

const HEADERS_ONLY: &[&str] = &["modules_prepare"];

const ARM64_IMAGE: &str = "arch/arm64/boot/Image";

/// A kernel configuration, as `KERNEL=` names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Flavour {
    /// Optimised, without sanitizers.
    Release,
    /// With sanitizers, lock checking and fault injection.
    Debug,
    /// Debian's own binary, unmodified.
    Debian,
}

impl Flavour {
    /// This one, or the lab's own kernel if Debian's cannot be had. It says so then.
    pub fn or_fallback(self, arch: Arch) -> Self {
        if self != Self::Debian {
            return self;
        }
        let Err(error) = Kernel::choose_debians(arch) else {
            return self;
        };
        host::progress(format!("{error:#}"));
        host::progress("Falling back to the lab's own kernel");
        Self::Release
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
    /// Its packages, if it is Debian's binary.
    pub debian: Option<DebianKernel>,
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
        if flavour == Flavour::Debian {
            let debian = Self::choose_debians(arch)?;
            return Ok(Self {
                source: debian.release.source()?,
                build: debian.completed_headers()?,
                arch,
                flavour,
                debian: Some(debian),
            });
        }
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
                debian: None,
            });
        }
        let fragments: &[&str] = match (arch, flavour) {
            (Arch::Arm64, Flavour::Debug) => &["common", "arm64", "debug"],
            (Arch::Arm64, _) => &["common", "arm64"],
            (Arch::Armhf, _) => &["common", "arm"],
            (Arch::Amd64, _) => &["x86", "x86-drivers"],
        };
        let goals: &[&str] = match arch {
            Arch::Arm64 => &["Image", "modules"],
            Arch::Armhf => &["zImage", "modules"],
            Arch::Amd64 => &["modules"],
        };
        let suffix = if flavour == Flavour::Debug {
            "-debug"
        } else {
            ""
        };
        let kernel = Self::cached(Self::source()?, arch, suffix, fragments, goals)?;
        Ok(Self { flavour, ..kernel })
    }

    fn choose_debians(arch: Arch) -> Result<DebianKernel> {
        ensure!(
            arch == Arch::Arm64,
            "Debian's kernel has Rust on the arm64 boards only"
        );
        for variable in ["KERNEL_SRC", "KERNEL_BUILD"] {
            let is_unset = env::var_os(variable).is_none_or(|value| value.is_empty());
            ensure!(is_unset, "{variable} asks for another kernel than Debian's");
        }
        DebianKernel::choose()
    }

    /// The headers and Rust crates of an x86-64 kernel that has only what the library needs.
    /// Modules can be compiled against it, but not linked.
    pub fn bare() -> Result<Self> {
        let fragments = ["x86", "x86-modular"];
        Self::cached(Self::source()?, Arch::Amd64, "", &fragments, HEADERS_ONLY)
    }

    /// Like [`Self::bare`], for an arm64 kernel of one release that has all that our code can use.
    pub fn headers_of(release: &Release) -> Result<Self> {
        let (source, fragments) = (release.source()?, ["common", "arm64", "check"]);
        Self::cached(source, Arch::Arm64, "-headers", &fragments, HEADERS_ONLY)
    }

    fn cached(
        source: PathBuf,
        arch: Arch,
        suffix: &str,
        fragments: &[&str],
        goals: &[&str],
    ) -> Result<Self> {
        let may_change = !source.starts_with(host::cache_dir());
        let options = kconfig::options(fragments)?;

        // Each flavour is built in one tree, so that a new configuration builds incrementally. Its
        // users get a copy, which later builds do not disturb.
        let mut inputs = vec![source.display().to_string()];
        let compiler = if arch == Arch::Amd64 { "gcc" } else { "clang" };
        for tool in [compiler, "rustc", "bindgen"] {
            inputs.push(Command::new(tool).arg("--version").read()?);
        }
        let kind = format!("{}{suffix}", arch.names().kernel);
        let name = format!("kernel-{kind}-{}", cache::key(inputs));
        let tree = Self {
            source,
            build: host::cache_dir().join(&name),
            arch,
            flavour: Flavour::Release,
            debian: None,
        };

        let build = if may_change {
            let _lock = host::lock(&tree.build)?;
            tree.compile(&kind, &options, goals)?;
            let mut products = host::files_with_extension(&tree.build, "ko")?;
            products.push(match arch {
                Arch::Amd64 => tree.build.join("rust/libkernel.rmeta"),
                _ => tree.image()?,
            });
            let products: Result<Vec<_>, _> = products.iter().map(fs::read).collect();
            let name = format!("{name}-{}", cache::key(products?));
            cache::entry(&name, |dir| tree.copy_products(dir, &name))?
        } else {
            let name = format!("{name}-{}", cache::key(&options));
            cache::entry(&name, |dir| {
                let _lock = host::lock(&tree.build)?;
                tree.compile(&kind, &options, goals)?;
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
    pub fn image(&self) -> Result<PathBuf> {
        if let Some(debian) = &self.debian {
            return Ok(debian.files()?.join("vmlinuz.unsigned"));
        }
        Ok(self.build.join(match self.arch {
            Arch::Arm64 => ARM64_IMAGE,
            // QEMU would load the plain image at an address that it cannot run from.
            Arch::Armhf => "arch/arm/boot/zImage",
            Arch::Amd64 => "arch/x86/boot/bzImage",
        }))
    }

    /// The kernel's own modules, and the directory that has `modules.builtin` and the like.
    pub(crate) fn modules(&self) -> Result<(Vec<PathBuf>, PathBuf)> {
        match &self.debian {
            Some(debian) => Ok((debian.guest_modules()?, debian.files()?)),
            None => Ok((modules_in(&self.build)?, self.build.clone())),
        }
    }

    /// The error for modules that did not build: this kernel's release, and those known to work.
    pub fn explain_failure(&self) -> anyhow::Error {
        let mut script = Command::new(host::checkout().join("scripts/explain-failure"));
        let said = script.arg(&self.build).read();
        said.map_or_else(|error| error, |text| anyhow!("{}", text.trim_end()))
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
        if self.debian.is_some() {
            // As in scripts/kernel.mk.
            make.arg("DTC_INCLUDE=$(objtree)/dtc-include");
        } else if self.arch != Arch::Amd64 {
            make.arg("LLVM=1");
        }
        make
    }

    fn compile(&self, kind: &str, options: &[String], goals: &[&str]) -> Result<()> {
        host::progress(if goals == HEADERS_ONLY {
            "Generating the kernel's headers and Rust crates (2 minutes, the first time)".into()
        } else {
            format!("Building the {kind} kernel (5 to 20 minutes on two cores the first time)")
        });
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
        let ignored = kconfig::ignored_options(options, &host::read_text(&config)?);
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
