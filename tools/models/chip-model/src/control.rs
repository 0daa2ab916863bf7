// SPDX-License-Identifier: GPL-2.0

//! The socket over which a running model is steered: `/run/spi-sim/B.C`.
//!
//! A client sends lines of words. Each is answered with one line, `ok ANSWER` or `error REASON`.
//! Every model knows `quit`; the rest go to [`Chip::command`](crate::Chip::command).

use crate::Address;
use anyhow::{Context, Result, bail};
use std::{
    fs::{self, DirBuilder},
    io::{BufRead, BufReader, Read, Write},
    os::{
        fd::{AsFd, BorrowedFd},
        unix::{
            fs::DirBuilderExt,
            net::{UnixListener, UnixStream},
        },
    },
    path::PathBuf,
    time::Duration,
};

/// Sends one command to the model at `address`, and returns its answer.
pub fn send(address: Address, command: &str) -> Result<String> {
    let mut stream = UnixStream::connect(address.control_socket())
        .with_context(|| format!("no model is listening for spi{address}"))?;
    writeln!(stream, "{}", command.replace('\n', " "))?;
    let mut line = String::new();
    BufReader::new(stream).read_line(&mut line)?;
    match line.trim_end_matches('\n').split_once(' ') {
        Some(("ok", answer)) => Ok(answer.to_owned()),
        Some((_, reason)) => bail!("{reason}"),
        None => bail!("the model ended without an answer"),
    }
}

pub(crate) struct Listener {
    socket: UnixListener,
    path: PathBuf,
}

impl Listener {
    /// The caller holds the device node, so a socket that is in the way is a dead model's.
    pub(crate) fn bind(address: Address) -> Result<Self> {
        let path = address.control_socket();
        let context = || format!("cannot listen on {}", path.display());
        if let Some(folder) = path.parent() {
            let mut builder = DirBuilder::new();
            builder.recursive(true).mode(0o700);
            builder.create(folder).with_context(context)?;
        }
        let _ = fs::remove_file(&path);
        let socket = UnixListener::bind(&path).with_context(context)?;
        Ok(Self { socket, path })
    }

    pub(crate) fn accept(&self) -> Result<Client> {
        let (stream, _) = self.socket.accept()?;
        // A client that reads no answers must not hold up the bus.
        stream.set_write_timeout(Some(Duration::from_millis(500)))?;
        Ok(Client {
            stream,
            received: Vec::new(),
        })
    }
}

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

pub(crate) struct Client {
    stream: UnixStream,
    received: Vec<u8>,
}

impl Client {
    /// Takes what the client has sent. Returns false once it has gone.
    pub(crate) fn receive(&mut self) -> bool {
        let mut buffer = [0; 4096];
        let count = self.stream.read(&mut buffer).unwrap_or(0);
        self.received.extend(&buffer[..count]);
        count > 0
    }

    pub(crate) fn next_line(&mut self) -> Option<String> {
        let end = self.received.iter().position(|&byte| byte == b'\n')?;
        let line: Vec<u8> = self.received.drain(..=end).collect();
        Some(String::from_utf8_lossy(&line).into_owned())
    }

    /// Returns false if the client is not listening.
    pub(crate) fn answer(&mut self, outcome: Result<String>) -> bool {
        let line = match outcome {
            Ok(answer) => format!("ok {answer}"),
            Err(error) => format!("error {error:#}"),
        };
        let line = line.replace('\n', " ") + "\n";
        self.stream.write_all(line.as_bytes()).is_ok()
    }
}

impl AsFd for Client {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.stream.as_fd()
    }
}
