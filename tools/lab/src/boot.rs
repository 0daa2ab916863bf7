// SPDX-License-Identifier: GPL-2.0

//! The description of one boot.

use std::fmt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use anyhow::Result;

use crate::board::Board;

/// Whose driver is loaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Stack {
    /// Ours.
    Rust,
    /// The kernel's.
    C,
    /// Neither.
    None,
}

impl fmt::Display for Stack {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Rust => "rust",
            Self::C => "c",
            Self::None => "none",
        })
    }
}

/// Hardware that is modelled outside QEMU.
pub trait Peripheral: Send + Sync {
    /// Starts the model for one boot, with its sockets in `dir`, and adds it to QEMU's command
    /// line. The result is dropped once QEMU has gone.
    fn start(&self, dir: &Path, qemu: &mut Command) -> Result<Box<dyn Send>>;
}

/// What to boot, and how.
#[derive(Clone)]
pub struct Boot {
    pub(crate) board: Board,
    pub(crate) controller: Stack,
    pub(crate) spidev: Stack,
    pub(crate) overlays: Vec<String>,
    pub(crate) board_setup: bool,
    pub(crate) cpus: u32,
    pub(crate) memory: u32,
    pub(crate) icount: bool,
    pub(crate) interactive: bool,
    pub(crate) flash: Vec<u8>,
    pub(crate) files: Vec<(String, Vec<u8>)>,
    pub(crate) share: Option<PathBuf>,
    pub(crate) root: Option<PathBuf>,
    pub(crate) image: Option<PathBuf>,
    pub(crate) packages: &'static [&'static str],
    pub(crate) kernel_arguments: Vec<String>,
    pub(crate) qemu_options: Vec<String>,
    pub(crate) peripherals: Vec<Arc<dyn Peripheral>>,
}

impl Boot {
    /// The board as `make vm` starts it: two CPUs if it has them, our drivers, and its usual devices.
    pub fn new(board: Board) -> Self {
        let flash = board
            .hardware()
            .flash_select
            .map(|_| format!("{board}-flash-spidev"));
        Self {
            board,
            controller: Stack::Rust,
            spidev: Stack::Rust,
            overlays: flash.into_iter().collect(),
            board_setup: true,
            cpus: if board == Board::Mcimx6ulEvk { 1 } else { 2 },
            memory: board.hardware().memory,
            icount: false,
            interactive: false,
            flash: Vec::new(),
            files: Vec::new(),
            share: None,
            root: None,
            image: None,
            packages: &[],
            kernel_arguments: Vec::new(),
            qemu_options: Vec::new(),
            peripherals: Vec::new(),
        }
    }

    /// The board.
    pub fn board(&self) -> Board {
        self.board
    }

    /// Chooses both the controller driver and spidev.
    pub fn stack(self, stack: Stack) -> Self {
        self.controller(stack).spidev(stack)
    }

    /// Chooses the controller driver. On `virt`, chooses the protocol drivers.
    pub fn controller(self, controller: Stack) -> Self {
        Self { controller, ..self }
    }

    /// Chooses spidev.
    pub fn spidev(self, spidev: Stack) -> Self {
        Self { spidev, ..self }
    }

    /// Applies these overlays from `dts/`, named without directory or extension, in place of the
    /// one that describes the flash chip.
    pub fn overlays(self, names: &[&str]) -> Self {
        let overlays = names.iter().map(|name| name.to_string()).collect();
        Self { overlays, ..self }
    }

    /// Leaves out the flash chip's overlay, the board's own (`dts/lab/BOARD.dtso`) and the
    /// board's start-up script.
    pub fn bare(self) -> Self {
        Self {
            board_setup: false,
            ..self.overlays(&[])
        }
    }

    /// Sets the number of CPUs, from 1 to 4.
    pub fn cpus(self, cpus: u32) -> Self {
        Self { cpus, ..self }
    }

    /// Sets the size of the memory, in MiB. `raspi3b` takes only its own.
    pub fn memory(self, memory: u32) -> Self {
        Self { memory, ..self }
    }

    /// Runs one CPU at one instruction per guest nanosecond.
    pub fn icount(self) -> Self {
        Self {
            icount: true,
            ..self.cpus(1)
        }
    }

    /// Connects the console to the user's terminal.
    pub fn interactive(self) -> Self {
        Self {
            interactive: true,
            ..self
        }
    }

    /// Sets the first bytes of the flash chip. The rest is erased.
    pub fn flash(self, contents: impl Into<Vec<u8>>) -> Self {
        Self {
            flash: contents.into(),
            ..self
        }
    }

    /// Adds a file to the guest, faster than [`Guest::put`](crate::Guest::put) can.
    pub fn file(mut self, path: &str, contents: impl Into<Vec<u8>>) -> Self {
        self.files.push((path.into(), contents.into()));
        self
    }

    /// Copies a directory to `/share`.
    pub fn share(self, dir: impl Into<PathBuf>) -> Self {
        Self {
            share: Some(dir.into()),
            ..self
        }
    }

    /// Copies a directory over the guest's root.
    pub fn root(self, dir: impl Into<PathBuf>) -> Self {
        Self {
            root: Some(dir.into()),
            ..self
        }
    }

    /// Boots another kernel than the lab's. Its modules must come with [`Self::root`].
    pub fn image(self, file: impl Into<PathBuf>) -> Self {
        Self {
            image: Some(file.into()),
            ..self
        }
    }

    /// Adds Debian packages that other guests do without.
    pub fn packages(self, packages: &'static [&'static str]) -> Self {
        Self { packages, ..self }
    }

    /// Adds to the kernel's command line.
    pub fn kernel_argument(mut self, argument: &str) -> Self {
        self.kernel_arguments.push(argument.into());
        self
    }

    /// Attaches a model that runs beside QEMU.
    pub fn peripheral(mut self, peripheral: impl Peripheral + 'static) -> Self {
        self.peripherals.push(Arc::new(peripheral));
        self
    }

    /// Adds to QEMU's command line.
    pub fn qemu_options(mut self, options: &[&str]) -> Self {
        self.qemu_options
            .extend(options.iter().map(|option| option.to_string()));
        self
    }
}
