// SPDX-License-Identifier: GPL-2.0

//! `spictl overlay`, the client of `/dev/of-overlay`.

use crate::{modprobe, output, sysfs};
use anyhow::{Context, Result, anyhow, bail, ensure};
use std::{
    fs::File,
    io::{self, Read, Write},
    path::{Path, PathBuf},
};

const DEVICE: &str = "/dev/of-overlay";
const MODULE: &str = "of_overlay_rs";
const LIBRARY: &str = "/lib/firmware/spi-rs";
const EXTENSION: &str = ".dtbo";

/// More than the loader takes, so that it does the refusing, but an end to a file like `/dev/zero`.
const READ_LIMIT: u64 = 4 << 20;

/// Apply and remove device-tree overlays
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Apply an overlay
    Add {
        /// A .dtbo file, or the name of one in /lib/firmware/spi-rs
        overlay: PathBuf,
        /// What to call it [default: the file's name without .dtbo]
        #[arg(long)]
        name: Option<String>,
    },
    /// Remove an overlay, and the devices that it brought
    Remove {
        /// Its name, or the file that it was added from
        #[arg(required_unless_present = "all")]
        overlay: Option<PathBuf>,
        /// Remove all, newest first
        #[arg(long, conflicts_with = "overlay")]
        all: bool,
    },
    /// Show the applied overlays, oldest first
    List {
        /// Show those in /lib/firmware/spi-rs instead
        #[arg(long)]
        available: bool,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

pub fn run(args: Args) -> Result<()> {
    match args.action {
        Action::Add { overlay, name } => {
            let name = name.unwrap_or_else(|| name_of(&overlay));
            add(&overlay, &name).with_context(|| format!("cannot add overlay '{name}'"))
        }
        Action::Remove {
            overlay: Some(overlay),
            ..
        } => remove(&overlay),
        Action::Remove { overlay: None, .. } => {
            let names = applied()?;
            names
                .iter()
                .rev()
                .try_for_each(|name| remove(name.as_ref()))
        }
        Action::List {
            available: in_library,
            json,
        } => {
            let names = if in_library { available()? } else { applied()? };
            if json {
                output::json(&names)
            } else {
                output::lines(names)
            }
        }
    }
}

fn name_of(file: &Path) -> String {
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    let name = name.strip_suffix(EXTENSION).unwrap_or(&name);
    // Any file name has to give a name that the loader accepts.
    name.replace(
        |c: char| !c.is_ascii_alphanumeric() && !"-.,+@".contains(c),
        "_",
    )
}

fn add(overlay: &Path, name: &str) -> Result<()> {
    ensure!(!name.contains('\n'), "a name is a single line");
    let path = locate(overlay)?;
    let mut blob = Vec::new();
    File::open(&path)
        .and_then(|file| file.take(READ_LIMIT).read_to_end(&mut blob))
        .with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(
        !is_source(&path, &blob),
        "{0} is device-tree source; compile it with: dtc -O dtb -o {1} {0}\n\
         (source that has #include lines goes through cpp first)",
        path.display(),
        path.with_extension("dtbo").display()
    );

    let loader = match open_loader()? {
        Some(loader) => loader,
        None => {
            modprobe::load(MODULE).with_context(|| {
                format!("cannot load {MODULE}; that takes root, and 'make modules_install'")
            })?;
            open_loader()?.with_context(|| format!("{DEVICE} is missing; mount devtmpfs"))?
        }
    };
    send(
        loader,
        &[format!("add {name}\n").as_bytes(), &blob].concat(),
    )
}

fn locate(overlay: &Path) -> Result<PathBuf> {
    let is_name = overlay.components().count() == 1;
    if !is_name || overlay.is_file() {
        return Ok(overlay.to_owned());
    }
    let path = Path::new(LIBRARY).join(name_of(overlay) + EXTENSION);
    if path.exists() {
        return Ok(path);
    }
    match available()?.as_slice() {
        [] => bail!("there is no such file, and no overlay is installed in {LIBRARY}"),
        names => bail!("there is no such file; {LIBRARY} has {}", names.join(", ")),
    }
}

fn is_source(path: &Path, contents: &[u8]) -> bool {
    let is_compiled = contents.starts_with(&[0xd0, 0x0d, 0xfe, 0xed]);
    let extension = path.extension().and_then(|extension| extension.to_str());
    !is_compiled
        && (matches!(extension, Some("dts" | "dtso" | "dtsi"))
            || String::from_utf8_lossy(contents).contains("/dts-v1/"))
}

fn remove(overlay: &Path) -> Result<()> {
    let names = applied()?;
    let exact = names.iter().find(|name| overlay == Path::new(name));
    let name = exact.cloned().unwrap_or_else(|| name_of(overlay));
    match open_loader()? {
        Some(loader) if names.contains(&name) => send(loader, format!("remove {name}").as_bytes()),
        _ if names.is_empty() => Err(anyhow!("no overlay is applied, other than at boot")),
        _ => Err(anyhow!("it is not among the applied: {}", names.join(", "))),
    }
    .with_context(|| format!("cannot remove overlay '{name}'"))
}

fn applied() -> Result<Vec<String>> {
    // The loader cannot be unloaded while an overlay is applied.
    let Some(loader) = open_loader()? else {
        return Ok(Vec::new());
    };
    let names = io::read_to_string(loader).with_context(|| format!("cannot read {DEVICE}"))?;
    Ok(names.lines().map(String::from).collect())
}

fn available() -> Result<Vec<String>> {
    let files = sysfs::names_in(LIBRARY.as_ref())?;
    let names = files.iter().filter_map(|file| file.strip_suffix(EXTENSION));
    Ok(names.map(String::from).collect())
}

/// Gives `None` if the module is not loaded.
fn open_loader() -> Result<Option<File>> {
    match File::options().read(true).write(true).open(DEVICE) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
            bail!("only root may use {DEVICE}; try sudo")
        }
        other => other
            .map(Some)
            .with_context(|| format!("cannot open {DEVICE}")),
    }
}

/// The loader takes a command in one write, and has the reason for a failure ready to read.
fn send(mut loader: File, command: &[u8]) -> Result<()> {
    let Err(error) = loader.write_all(command) else {
        return Ok(());
    };
    match io::read_to_string(loader).unwrap_or_default().trim() {
        "" => Err(error.into()),
        reason => bail!("{reason} (os error {})", error.raw_os_error().unwrap_or(0)),
    }
}
