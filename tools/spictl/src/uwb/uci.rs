// SPDX-License-Identifier: GPL-2.0

//! UCI commands and notifications, and the firmware's start-up.

use anyhow::{Context, Result, bail};
use rustix::{
    event::{PollFd, PollFlags, Timespec, poll},
    io::Errno,
};
use spi_rs_uapi::sr1xx::{MAX_PACKET, Radio};
use std::{
    collections::VecDeque,
    io::ErrorKind,
    time::{Duration, Instant},
};

/// A group and an opcode.
pub type Id = (u8, u8);

const RESET: Id = (0x0, 0x00);
const DEVICE_STATUS: Id = (0x0, 0x01);
const DEVICE_INFO: Id = (0x0, 0x02);
const GENERIC_ERROR: Id = (0x0, 0x07);
const BOARD_CONFIG: Id = (0xe, 0x00);

const COMMAND: u8 = 1;
const RESPONSE: u8 = 2;
const NOTIFICATION: u8 = 3;
const MORE_FRAGMENTS: u8 = 0x10;

const DEVICE_READY: u8 = 0x01;
const DEVICE_ERROR: u8 = 0xff;

const ATTEMPTS: u32 = 5;
pub const PATIENCE: Duration = Duration::from_secs(3);

pub struct Message {
    kind: u8,
    pub id: Id,
    pub payload: Vec<u8>,
}

pub struct Uci<'a> {
    radio: &'a Radio,
    fragments: Vec<u8>,
    /// Those that came between a command and its response.
    notifications: VecDeque<Message>,
}

impl<'a> Uci<'a> {
    pub fn new(radio: &'a Radio) -> Self {
        Self {
            radio,
            fragments: Vec::new(),
            notifications: VecDeque::new(),
        }
    }

    fn packet(&self, deadline: Instant) -> Result<Option<Vec<u8>>> {
        while let Some(left) = deadline.checked_duration_since(Instant::now()) {
            let mut watched = [PollFd::new(self.radio, PollFlags::IN)];
            match poll(&mut watched, Some(&Timespec::try_from(left)?)) {
                Err(Errno::INTR) => continue,
                polled => polled?,
            };
            match self.radio.receive(MAX_PACKET) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                packet => return Ok(Some(packet.context("cannot read from the chip")?)),
            }
        }
        Ok(None)
    }

    fn message(&mut self, deadline: Instant) -> Result<Option<Message>> {
        while let Some(packet) = self.packet(deadline)? {
            let Some((&[first, opcode, ..], payload)) = packet.split_first_chunk::<4>() else {
                continue;
            };
            let (kind, id) = (first >> 5, (first & 0x0f, opcode & 0x3f));
            if kind != RESPONSE && kind != NOTIFICATION {
                continue;
            }
            self.fragments.extend(payload);
            if first & MORE_FRAGMENTS != 0 {
                continue;
            }
            let payload = std::mem::take(&mut self.fragments);
            match (kind, id, payload.first()) {
                (NOTIFICATION, DEVICE_STATUS, Some(&DEVICE_ERROR)) => bail!("the firmware failed"),
                (NOTIFICATION, GENERIC_ERROR, Some(0x54)) => bail!("the chip is too hot"),
                (NOTIFICATION, GENERIC_ERROR, Some(0x59)) => bail!("the chip's battery is low"),
                _ => return Ok(Some(Message { kind, id, payload })),
            }
        }
        Ok(None)
    }

    /// The next notification, if it comes by `deadline`.
    pub fn notification(&mut self, deadline: Instant) -> Result<Option<Message>> {
        if let Some(early) = self.notifications.pop_front() {
            return Ok(Some(early));
        }
        loop {
            match self.message(deadline)? {
                Some(late_response) if late_response.kind == RESPONSE => {}
                message => return Ok(message),
            }
        }
    }

    /// Discards notifications up to one with this id whose payload starts with `start`.
    pub fn expect(&mut self, id: Id, start: &[u8]) -> Result<()> {
        let deadline = Instant::now() + PATIENCE;
        while let Some(message) = self.notification(deadline)? {
            if message.id == id && message.payload.starts_with(start) {
                return Ok(());
            }
        }
        bail!("nothing from the chip for {PATIENCE:?}")
    }

    /// Runs a command, and returns what follows the status in its response.
    pub fn command(&mut self, id: Id, payload: &[u8]) -> Result<Vec<u8>> {
        let header = [(COMMAND << 5) | id.0, id.1, 0, payload.len().try_into()?];
        for _ in 0..ATTEMPTS {
            let sent = self.radio.send(&[&header, payload].concat());
            sent.context("cannot write to the chip")?;
            let deadline = Instant::now() + PATIENCE / ATTEMPTS;
            while let Some(message) = self.message(deadline)? {
                match (message.kind, message.id, &message.payload[..]) {
                    (RESPONSE, other, _) if other != id => {}
                    (RESPONSE, _, [0, rest @ ..]) => return Ok(rest.into()),
                    (RESPONSE, _, refusal) => bail!("the chip refuses with {refusal:02x?}"),
                    // A chip that was asleep asks for the command again.
                    (_, GENERIC_ERROR, [0x03 | 0x0a | 0x58, ..]) => break,
                    _ => self.notifications.push_back(message),
                }
            }
        }
        bail!("no response in {ATTEMPTS} attempts")
    }

    pub fn await_boot(&mut self) -> Result<()> {
        self.expect(DEVICE_STATUS, &[])
    }

    /// Makes the firmware ready for sessions, and says what it is.
    pub fn start_up(&mut self, board: [u8; 2]) -> Result<String> {
        for (id, payload, step) in [
            (BOARD_CONFIG, &board[..], "cannot configure the board"),
            (RESET, &[0], "cannot reset the chip"),
        ] {
            self.command(id, payload)
                .and_then(|_| self.expect(DEVICE_STATUS, &[DEVICE_READY]))
                .context(step)?;
        }
        let info = self.command(DEVICE_INFO, &[]);
        Ok(describe(&info.context("cannot identify the chip")?))
    }
}

/// Picks the name and the version out of the items that follow four versions and a length.
fn describe(info: &[u8]) -> String {
    let (mut name, mut version) = (String::from("SR1xx"), String::new());
    let mut items = info.get(9..).unwrap_or_default();
    while let Some((&[tag, length], rest)) = items.split_first_chunk() {
        let Some((value, rest)) = rest.split_at_checked(length.into()) else {
            break;
        };
        match (tag, value) {
            (0, _) => {
                let text = value.iter().take_while(|&&byte| byte != 0);
                name = text
                    .flat_map(|byte| byte.escape_ascii())
                    .map(char::from)
                    .collect();
            }
            (1, [major, minor, rc]) => version = format!(", firmware {major:x}.{minor:x}.{rc:x}"),
            _ => {}
        }
        items = rest;
    }
    name + &version
}
