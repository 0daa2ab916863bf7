// SPDX-License-Identifier: GPL-2.0

//! `make vm`.

use std::fs;
use std::io::{self, IsTerminal};
use std::path::{Component, Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, ensure};
use lab::{Board, Boot, End, Flavour, Guest, Lab, Purpose, Stack, host, kernel_log, third_party};

/// A login shell on the console. In a pipeline, `setsid` need not fork and so waits for it.
const SHELL: &str = "true | setsid -c sh -l <>$LAB_CONSOLE >&0 2>&0; true";

/// Puts off `poweroff` and `reboot`, in this shell and in interactive ones.
const KEEP_SHARE: &str = "export ENV=/etc/keep-share.sh; . $ENV; ";

#[derive(clap::Args)]
pub struct Options {
    #[arg(long, default_value = "raspi3b")]
    board: Board,
    /// Whose controller driver and spidev to load.
    #[arg(long, default_value = "rust")]
    stack: Stack,
    /// Whose spidev to load, if not the stack's.
    #[arg(long)]
    spidev: Option<Stack>,
    #[arg(long, default_value = "release")]
    kernel: Flavour,
    /// One CPU, at one instruction per guest nanosecond.
    #[arg(long)]
    icount: bool,
    /// A directory that appears as /share.
    #[arg(long)]
    share: Option<PathBuf>,
    /// A directory with a driver to build, whose modules and overlays the guest gets.
    #[arg(long)]
    driver: Option<PathBuf>,
    /// A command to run in place of the shell.
    #[arg(long)]
    run: Option<String>,
}

pub fn run(options: Options) -> Result<ExitCode> {
    let mut boot = Boot::new(options.board)
        .controller(options.stack)
        .spidev(options.spidev.unwrap_or(options.stack));
    if options.icount {
        boot = boot.icount();
    }
    if let Some(dir) = &options.share {
        ensure!(dir.is_dir(), "SHARE={} is not a directory", dir.display());
        boot = boot.share(dir);
    }
    let command = match options.run {
        None if !io::stdin().is_terminal() => Some(io::read_to_string(io::stdin())?),
        command => command,
    };

    let driver = options
        .driver
        .as_deref()
        .map(third_party::locate)
        .transpose()?;

    let arch = options.board.arch();
    let kernel = options.kernel.or_fallback(arch);
    let lab = Lab::prepare_with(arch, kernel, Purpose::Shell, driver.as_deref())?;
    if lab.driver.claims_the_flash(&lab, options.board)? {
        host::progress("The driver's overlay describes the flash chip, so spidev does not get it");
        boot = boot.overlays(&[]);
    }
    if driver.is_some() {
        let commands = lab.driver.commands().join("; ");
        host::progress(format!("To load the driver in the guest: {commands}"));
    }
    host::progress(format!("Booting {}", options.board));
    let interactive = command.is_none();
    if interactive {
        host::progress("Leave with `exit`, or with Ctrl-A x if the guest hangs");
        boot = boot.interactive();
    }
    let share = options.share.as_deref();
    let status = lab
        .boot(&boot)?
        .run_and_finish(|guest| session(guest, command.as_deref(), share))?;
    Ok(ExitCode::from(status))
}

/// Runs `command`, or else a shell, and returns its exit status.
fn session(guest: &mut Guest, command: Option<&str>, share: Option<&Path>) -> Result<u8> {
    let prelude = share.map_or("", |_| KEEP_SHARE);
    let script = format!("{prelude}{}", command.unwrap_or(SHELL));
    let status = match guest.stream(&script, None, &mut io::stdout(), &mut io::stderr()) {
        Ok(status) => status,
        Err(error) if guest.is_alive() => return Err(error),
        Err(error) => {
            if share.is_some() {
                host::progress("The guest has stopped, so its changes in /share are lost");
            }
            kernel_log::check(&guest.console())?;
            match guest.wait_for_end() {
                Ok(end) => announce(end),
                Err(_) if command.is_none() => {}
                Err(_) => return Err(error),
            }
            return Ok(0);
        }
    };
    let copied = share.map_or(Ok(()), |dir| copy_back(guest, dir));
    kernel_log::check(&guest.unchecked_kernel_log()?)?;
    copied?;
    let last_command = guest.sh("cat /run/last-command 2>/dev/null || true")?;
    if last_command.is_empty() {
        return Ok(status as u8);
    }
    announce(guest.run_to_end(&last_command)?);
    Ok(0)
}

fn announce(end: End) {
    host::progress(match end {
        End::PowerOff => "The guest has powered off",
        End::Reboot => "The guest has rebooted, which ends the run",
    });
}

/// Copies the files that the guest made or changed under `/share` to `dir`.
fn copy_back(guest: &mut Guest, dir: &Path) -> Result<()> {
    let changed = guest.sh("cd /share; find . -type f -newer /etc/init -print0")?;
    for name in changed.split_terminator('\0') {
        let inside = |part| matches!(part, Component::CurDir | Component::Normal(_));
        ensure!(
            Path::new(name).components().all(inside),
            "{name} is outside /share"
        );
        let path = dir.join(name);
        fs::create_dir_all(path.parent().unwrap_or(dir))?;
        fs::write(path, guest.get(&format!("/share/{name}"))?)?;
    }
    Ok(())
}
