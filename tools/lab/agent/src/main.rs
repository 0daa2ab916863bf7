// SPDX-License-Identifier: GPL-2.0

//! Serves the host's requests on the serial port that `LAB_PORT` names.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, Write};
use std::os::fd::OwnedFd;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, mem, thread};

use lab_agent::{Kind, LOG_OVERFLOW, receive, send};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{MemfdFlags, Mode, OFlags, memfd_create, open};
use rustix::io::ioctl_fionread;
use rustix::process::{Pid, PidfdFlags, Signal, kill_process_group, pidfd_open};
use rustix::termios::{ControlModes, OptionalActions, tcgetattr, tcsetattr};

fn main() -> io::Result<()> {
    let port = open_port(&env::var("LAB_PORT").map_err(io::Error::other)?)?;
    let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let kmsg = File::from(open("/dev/kmsg", flags, Mode::empty())?);
    let mut stdin = Vec::new();

    send(&port, Kind::Ready, &[])?;
    loop {
        match receive(&port)? {
            (Kind::Stdin, data) => stdin = data,
            (Kind::Run, request) => run(&port, &request, &mem::take(&mut stdin))?,
            (Kind::KernelLog, _) => {
                send(&port, Kind::Stdout, new_messages(&kmsg)?.as_bytes())?;
                send(&port, Kind::Exit, &[0])?;
            }
            (kind, _) => return Err(io::Error::other(format!("{kind:?} is no request"))),
        }
    }
}

fn open_port(path: &str) -> io::Result<File> {
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
    let port = open(path, flags, Mode::empty())?;
    let mut settings = tcgetattr(&port)?;
    settings.make_raw();
    settings.control_modes |= ControlModes::CLOCAL;
    settings.set_speed(921_600)?;
    tcsetattr(&port, OptionalActions::Now, &settings)?;
    Ok(port.into())
}

fn run(port: &File, request: &[u8], input: &[u8]) -> io::Result<()> {
    let (limit, command) = request.split_first_chunk().ok_or(ErrorKind::InvalidData)?;
    let limit = Duration::from_millis(u32::from_le_bytes(*limit).into());
    let deadline = (!limit.is_zero()).then(|| Instant::now() + limit);

    let mut stdin = File::from(memfd_create("stdin", MemfdFlags::CLOEXEC)?);
    stdin.write_all(input)?;
    stdin.rewind()?;
    let spawned = Command::new("/bin/sh")
        .args(["-c", &String::from_utf8_lossy(command)])
        .process_group(0)
        .stdin(stdin)
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn();
    let mut child = match spawned {
        Ok(child) => child,
        Err(error) => {
            send(port, Kind::Stderr, format!("sh: {error}\n").as_bytes())?;
            return send(port, Kind::Exit, &[126]);
        }
    };
    let pid = Pid::from_child(&child);
    let exited = pidfd_open(pid, PidfdFlags::empty())?;
    let mut pipes: Vec<(Kind, File)> = [
        (Kind::Stdout, child.stdout.take().map(OwnedFd::from)),
        (Kind::Stderr, child.stderr.take().map(OwnedFd::from)),
    ]
    .into_iter()
    .filter_map(|(kind, pipe)| Some((kind, pipe?.into())))
    .collect();

    let status = loop {
        let status = child.try_wait()?;
        for (kind, pipe) in &mut pipes {
            let mut data = vec![0; ioctl_fionread(&*pipe)? as usize];
            if !data.is_empty() {
                pipe.read_exact(&mut data)?;
                send(port, *kind, &data)?;
            }
        }
        let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        if status.is_some() || left == Some(Duration::ZERO) {
            break status;
        }
        wait_for_event(&exited, &mut pipes, left)?;
    };

    // What the command left in the background lives on, and must not die of a broken pipe.
    for (_, mut pipe) in pipes {
        thread::spawn(move || io::copy(&mut pipe, &mut io::sink()));
    }
    match status {
        Some(status) => {
            let code = status.code().or(status.signal().map(|signal| 128 + signal));
            send(port, Kind::Exit, &[code.unwrap_or(255) as u8])
        }
        None => {
            kill_process_group(pid, Signal::KILL)?;
            // It may be stuck in the kernel for good.
            thread::spawn(move || child.wait());
            send(port, Kind::TimedOut, &[])
        }
    }
}

/// Sleeps until there is output or the command has exited, and drops the pipes that have ended.
fn wait_for_event(
    exited: &OwnedFd,
    pipes: &mut Vec<(Kind, File)>,
    limit: Option<Duration>,
) -> io::Result<()> {
    let mut fds: Vec<_> = pipes
        .iter()
        .map(|(_, pipe)| PollFd::new(pipe, PollFlags::IN))
        .chain([PollFd::new(exited, PollFlags::IN)])
        .collect();
    let limit = limit.and_then(|limit| Timespec::try_from(limit).ok());
    rustix::io::retry_on_intr(|| poll(&mut fds, limit.as_ref()))?;
    let events: Vec<_> = fds.iter().map(PollFd::revents).collect();
    let mut events = events.into_iter();
    pipes.retain(|_| events.next() != Some(PollFlags::HUP));
    Ok(())
}

fn new_messages(mut kmsg: &File) -> io::Result<String> {
    let mut messages = String::new();
    let mut record = [0; 8192];
    loop {
        match kmsg.read(&mut record) {
            Ok(length) => {
                // "level,sequence,time,flags;text", then lines of properties.
                let record = String::from_utf8_lossy(&record[..length]);
                let first = record.lines().next().unwrap_or_default();
                let text = first.split_once(';').map_or(first, |(_, text)| text);
                messages += &text.replace("\\x0a", "\n").replace("\\x09", "\t");
            }
            Err(error) if error.kind() == ErrorKind::BrokenPipe => messages += LOG_OVERFLOW,
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(messages),
            Err(error) => return Err(error),
        }
        messages.push('\n');
    }
}
