// SPDX-License-Identifier: GPL-2.0

//! A running guest.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, ErrorKind, Lines, Seek, Write};
use std::path::PathBuf;
use std::time::Duration;
use std::{fmt, mem, thread};

use anyhow::{Context, Result, anyhow, bail, ensure};
use lab_agent::Kind;
use serde_json::{Value, json};

use crate::qemu::Qemu;
use crate::{Board, Boot, Lab, Stack, host, kernel_log, leaks};

/// How long a command may take, unless the caller says otherwise.
pub const TIME_LIMIT: Duration = Duration::from_secs(180);

/// How long the host waits for a guest that should have answered.
const PATIENCE: Duration = Duration::from_secs(120);

/// How many times longer every time limit is on the debug kernel.
const DEBUG_SLOWNESS: u32 = 10;

/// What a command did.
#[derive(Debug)]
pub struct Output {
    /// The exit status; 128 plus the signal's number if a signal ended it.
    pub status: i32,
    /// The standard output.
    pub stdout: String,
    /// The standard error.
    pub stderr: String,
}

impl fmt::Display for Output {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "exit status {}\n{}{}",
            self.status, self.stdout, self.stderr
        )
    }
}

/// How a guest stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// It turned itself off.
    PowerOff,
    /// It reset itself.
    Reboot,
}

/// A running guest. Dropping it ends QEMU.
///
/// Commands run in `sh`, with `BOARD`, `CONTROLLER`, `SPIDEV` and `LAB_SLOWNESS` in their
/// environment. What a command leaves in the background keeps running.
///
/// # Panics
///
/// Dropping it panics if [`Self::finish`] would have failed, so that no leak goes unnoticed.
pub struct Guest<'lab> {
    lab: &'lab Lab,
    qemu: Qemu,
    board: Board,
    controller: Stack,
    spidev: Stack,
    alive: bool,
    ended: bool,
    debug: bool,
    needs_leak_scan: bool,
    unread_log: String,
    unchecked_log: String,
}

impl<'lab> Guest<'lab> {
    pub(crate) fn start(lab: &'lab Lab, boot: &Boot, qemu: Qemu) -> Result<Self> {
        let config = host::read_text(&lab.kernel.build.join(".config"))?;
        let mut guest = Self {
            lab,
            qemu,
            board: boot.board,
            controller: Stack::None,
            spidev: Stack::None,
            alive: true,
            ended: false,
            debug: config.contains("CONFIG_DEBUG_KMEMLEAK=y"),
            needs_leak_scan: false,
            unread_log: String::new(),
            unchecked_log: String::new(),
        };
        let (greeting, _) = guest
            .receive(Some(PATIENCE * guest.slowness()))
            .context("the guest did not boot")?;
        ensure!(greeting == Kind::Ready, "the agent began with {greeting:?}");

        let mut started = guest.switch(boot.controller, boot.spidev);
        if started.is_ok() && boot.board_setup {
            let script = "/etc/boards/$BOARD";
            let command = format!("if [ -e {script} ]; then STACK=$CONTROLLER sh -e {script}; fi");
            started = guest.sh(&command).map(drop);
        }
        if let Err(error) = started {
            let log = kernel_log::tail(&guest.kernel_log().unwrap_or_default(), 20);
            bail!("the board did not start: {error:#}\nkernel log:\n{log}");
        }
        guest.needs_leak_scan = guest.debug;
        Ok(guest)
    }

    /// Ends the guest. On the debug kernel, fails if kernel memory has leaked.
    pub fn finish(mut self) -> Result<()> {
        self.last_leak_scan()
    }

    /// Ends a guest that has already failed, or leaks on purpose, without a leak scan.
    pub fn abandon(mut self) {
        self.needs_leak_scan = false;
    }

    /// Runs `work` and ends the guest. If `work` fails, no leak scan hides the reason.
    pub fn run_and_finish<T>(mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let outcome = work(&mut self);
        self.needs_leak_scan &= outcome.is_ok();
        self.finish().and(outcome)
    }

    /// Fails if kmemleak finds memory that nothing refers to. It needs the debug kernel.
    pub fn scan_for_leaks(&mut self) -> Result<()> {
        leaks::check(&self.sh(leaks::SCAN)?)?;
        self.sh(leaks::CHECKS_ARE_ON).map(drop)
    }

    fn last_leak_scan(&mut self) -> Result<()> {
        if mem::take(&mut self.needs_leak_scan) && self.alive {
            self.scan_for_leaks()?;
            kernel_log::check(&self.unchecked_kernel_log()?)?;
        }
        Ok(())
    }

    /// Whether it runs the debug kernel.
    pub fn is_debug(&self) -> bool {
        self.debug
    }

    /// The factor by which its time limits are stretched, for a kernel that is slower.
    pub fn slowness(&self) -> u32 {
        if self.debug { DEBUG_SLOWNESS } else { 1 }
    }

    /// The lab that booted this guest.
    pub fn lab(&self) -> &'lab Lab {
        self.lab
    }

    /// The board that it runs on.
    pub fn board(&self) -> Board {
        self.board
    }

    /// Whether it still takes commands.
    pub fn is_alive(&self) -> bool {
        self.alive
    }

    /// Unloads the controller driver and spidev, and loads these.
    pub fn switch(&mut self, controller: Stack, spidev: Stack) -> Result<()> {
        (self.controller, self.spidev) = (controller, spidev);
        self.sh(&format!("spi-stack {controller} {spidev}"))
            .map(drop)
    }

    /// Runs commands, each of which must succeed (`set -e -o pipefail`), and returns their
    /// standard output.
    pub fn sh(&mut self, script: &str) -> Result<String> {
        let output = self.run(&format!("set -e -o pipefail; {script}"))?;
        ensure!(output.status == 0, "`{script}`: {output}");
        Ok(output.stdout)
    }

    /// Runs a command that may fail.
    pub fn run(&mut self, command: &str) -> Result<Output> {
        self.run_within(command, TIME_LIMIT)
    }

    /// Runs a command that may fail. It is an error if it takes longer than `limit` by the
    /// guest's clock, times [`Self::slowness`].
    pub fn run_within(&mut self, command: &str, limit: Duration) -> Result<Output> {
        let (mut stdout, mut stderr) = (Vec::new(), Vec::new());
        let status = self.stream(command, Some(limit), &mut stdout, &mut stderr);
        let [stdout, stderr] = [stdout, stderr].map(|text| String::from_utf8_lossy(&text).into());
        match status {
            Ok(status) => Ok(Output {
                status,
                stdout,
                stderr,
            }),
            Err(error) => bail!("`{command}`: {error:#}\n{stdout}{stderr}"),
        }
    }

    /// Runs a command, passes its output on as it comes, and returns its exit status.
    pub fn stream(
        &mut self,
        command: &str,
        limit: Option<Duration>,
        stdout: &mut dyn Write,
        stderr: &mut dyn Write,
    ) -> Result<i32> {
        let limit = limit.map(|limit| limit * self.slowness());
        self.send_command(command, limit)?;
        self.collect(limit, stdout, stderr)
    }

    /// Writes a file in the guest.
    pub fn put(&mut self, path: &str, contents: impl AsRef<[u8]>) -> Result<()> {
        self.send(Kind::Stdin, contents.as_ref())?;
        self.sh(&format!("cat >{}", quote(path))).map(drop)
    }

    /// Reads a file in the guest.
    pub fn get(&mut self, path: &str) -> Result<Vec<u8>> {
        let (mut contents, mut stderr) = (Vec::new(), Vec::new());
        let command = format!("cat {}", quote(path));
        let status = self.stream(&command, Some(TIME_LIMIT), &mut contents, &mut stderr)?;
        ensure!(status == 0, "{}", String::from_utf8_lossy(&stderr));
        Ok(contents)
    }

    /// The kernel's messages since the last call, without timestamps.
    pub fn kernel_log(&mut self) -> Result<String> {
        self.fetch_kernel_log()?;
        Ok(mem::take(&mut self.unread_log))
    }

    /// Like [`Self::kernel_log`], but counted on its own: the messages that nobody has yet
    /// passed to [`kernel_log::check`].
    pub fn unchecked_kernel_log(&mut self) -> Result<String> {
        self.fetch_kernel_log()?;
        Ok(mem::take(&mut self.unchecked_log))
    }

    /// The file on the host that holds the flash chip's contents, up to date.
    pub fn flash_image(&mut self) -> Result<PathBuf> {
        if !self.ended {
            // Stopping completes the writes that are under way.
            self.qmp("stop", json!({}))?;
            self.qmp("cont", json!({}))?;
        }
        Ok(self.qemu.flash_image())
    }

    /// The contents of [`Self::flash_image`].
    pub fn flash(&mut self) -> Result<Vec<u8>> {
        Ok(fs::read(self.flash_image()?)?)
    }

    /// Returns the QEMU trace events that match one of `patterns`, such as `m25p80_*`, and happen
    /// during `action`.
    pub fn trace(
        &mut self,
        patterns: &[&str],
        action: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<Vec<String>> {
        Ok(self
            .trace_lines(patterns, action)?
            .collect::<Result<_, _>>()?)
    }

    /// Like [`Self::trace`], for more events than should be in memory at once.
    pub fn trace_lines(
        &mut self,
        patterns: &[&str],
        action: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<Lines<BufReader<File>>> {
        let enable = |guest: &mut Self, enable: bool| {
            for name in patterns {
                let events = guest.qmp("trace-event-get-state", json!({ "name": name }))?;
                ensure!(events != json!([]), "QEMU has no trace event {name}");
                guest.qmp(
                    "trace-event-set-state",
                    json!({ "name": name, "enable": enable }),
                )?;
            }
            Ok(())
        };
        let mut log = File::open(self.qemu.trace_log())?;
        log.seek(io::SeekFrom::End(0))?;
        enable(self, true)?;
        let result = action(self);
        result.and(enable(self, false))?;
        Ok(BufReader::new(log).lines())
    }

    /// Sends QEMU a QMP command.
    pub fn qmp(&mut self, command: &str, arguments: Value) -> Result<Value> {
        self.qemu.qmp.execute(command, arguments)
    }

    /// Runs a command that should power the guest off or reboot it, and waits for that.
    pub fn run_to_end(&mut self, command: &str) -> Result<End> {
        self.last_leak_scan()?;
        self.send_command(command, None)?;
        self.wait_for_end()
    }

    /// Waits for the guest to power off or reboot. A panic is an error.
    pub fn wait_for_end(&mut self) -> Result<End> {
        self.alive = false;
        let reason = self.qemu.qmp.wait_for_shutdown(PATIENCE * self.slowness());
        self.ended = reason.is_ok();
        kernel_log::check(&self.console())?;
        match reason.context("the guest did not stop")?.as_str() {
            "guest-shutdown" => Ok(End::PowerOff),
            "guest-reset" => Ok(End::Reboot),
            other => bail!("QEMU stopped because of {other}"),
        }
    }

    /// All that has appeared on the console: the kernel's warnings and worse.
    pub fn console(&self) -> String {
        self.qemu.console()
    }

    fn fetch_kernel_log(&mut self) -> Result<()> {
        if self.alive {
            let mut log = Vec::new();
            self.send(Kind::KernelLog, &[])?;
            self.collect(Some(Duration::ZERO), &mut log, &mut io::sink())?;
            let log = String::from_utf8_lossy(&log);
            self.unread_log += &log;
            self.unchecked_log += &log;
        }
        Ok(())
    }

    fn send_command(&mut self, command: &str, limit: Option<Duration>) -> Result<()> {
        let milliseconds = u32::try_from(limit.map_or(0, |limit| limit.as_millis().max(1)))?;
        let (controller, spidev) = (self.controller, self.spidev);
        let slowness = self.slowness();
        let script = format!(
            "export CONTROLLER={controller} SPIDEV={spidev} LAB_SLOWNESS={slowness}; {command}"
        );
        self.send(
            Kind::Run,
            &[&milliseconds.to_le_bytes(), script.as_bytes()].concat(),
        )
    }

    fn collect(
        &mut self,
        limit: Option<Duration>,
        stdout: &mut dyn Write,
        stderr: &mut dyn Write,
    ) -> Result<i32> {
        loop {
            match self.receive(limit.map(|limit| limit + PATIENCE))? {
                (Kind::Stdout, data) => stdout.write_all(&data).and_then(|()| stdout.flush())?,
                (Kind::Stderr, data) => stderr.write_all(&data)?,
                (Kind::Exit, status) if status.len() == 1 => return Ok(status[0].into()),
                (Kind::TimedOut, _) => bail!("killed after {:?}", limit.unwrap_or_default()),
                (kind, _) => return Err(self.lost(io::Error::other(format!("stray {kind:?}")))),
            }
        }
    }

    fn send(&mut self, kind: Kind, payload: &[u8]) -> Result<()> {
        ensure!(self.alive, "the guest is no longer running");
        self.qemu.agent.set_write_timeout(Some(PATIENCE))?;
        lab_agent::send(&self.qemu.agent, kind, payload).map_err(|error| self.lost(error))
    }

    fn receive(&mut self, limit: Option<Duration>) -> Result<(Kind, Vec<u8>)> {
        self.qemu.agent.set_read_timeout(limit)?;
        lab_agent::receive(&self.qemu.agent).map_err(|error| self.lost(error))
    }

    fn lost(&mut self, error: io::Error) -> anyhow::Error {
        self.alive = false;
        let what = match error.kind() {
            ErrorKind::WouldBlock => "hangs".into(),
            ErrorKind::UnexpectedEof | ErrorKind::BrokenPipe | ErrorKind::ConnectionReset => {
                "has stopped".into()
            }
            _ => format!("cannot be understood ({error})"),
        };
        anyhow!(
            "the guest {what}; its console ends with:\n{}",
            kernel_log::tail(&self.console(), 80)
        )
    }
}

impl Drop for Guest<'_> {
    fn drop(&mut self) {
        if !thread::panicking() {
            if let Err(error) = self.last_leak_scan() {
                panic!("{error:#}");
            }
        }
    }
}

/// Makes one word of `text` for the shell.
pub fn quote(text: &str) -> String {
    format!("'{}'", text.replace('\'', r"'\''"))
}
