// SPDX-License-Identifier: GPL-2.0

//! What the host and the agent say to each other over a serial port.
//!
//! The agent starts with [`Kind::Ready`]. It answers each request with any number of
//! [`Kind::Stdout`] and [`Kind::Stderr`] frames, then one [`Kind::Exit`] or [`Kind::TimedOut`].

use std::io::{self, Read, Write};

/// The meaning of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Sets the standard input of the next command.
    Stdin,
    /// Runs a command: its time limit in milliseconds as a `u32` (0 for none), then its text.
    Run,
    /// Asks for the kernel's messages since the last such request.
    KernelLog,
    /// The agent is listening.
    Ready,
    /// Part of the standard output.
    Stdout,
    /// Part of the standard error.
    Stderr,
    /// The exit status, as one byte.
    Exit,
    /// The command was killed at its time limit.
    TimedOut,
}

/// Stands in the kernel log where the ring buffer overflowed.
pub const LOG_OVERFLOW: &str = "lab: kernel messages were lost";

/// Writes one frame: its kind, its length as a little-endian `u32`, and its payload.
pub fn send(mut port: impl Write, kind: Kind, payload: &[u8]) -> io::Result<()> {
    let length = u32::try_from(payload.len()).map_err(io::Error::other)?;
    port.write_all(&[&[kind as u8][..], &length.to_le_bytes(), payload].concat())
}

/// Reads one frame.
pub fn receive(mut port: impl Read) -> io::Result<(Kind, Vec<u8>)> {
    use Kind::*;

    let mut header = [0; 5];
    port.read_exact(&mut header)?;
    let [tag, length @ ..] = header;
    let kind = [Stdin, Run, KernelLog, Ready, Stdout, Stderr, Exit, TimedOut]
        .into_iter()
        .find(|kind| *kind as u8 == tag)
        .ok_or_else(|| io::Error::other(format!("bad frame header {header:02x?}")))?;
    let mut payload = vec![0; u32::from_le_bytes(length) as usize];
    port.read_exact(&mut payload)?;
    Ok((kind, payload))
}
