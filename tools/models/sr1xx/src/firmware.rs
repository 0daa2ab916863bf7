// SPDX-License-Identifier: GPL-2.0

//! Enough of the UCI firmware to start up and to range with one peer.

use crate::{
    bench::{Bench, Fault},
    config::Config,
};
use std::{collections::VecDeque, mem, time::Duration};

type Queue = VecDeque<Vec<u8>>;

const COMMAND: u8 = 0x20;
const RESPONSE: u8 = 0x40;
const NOTIFICATION: u8 = 0x60;
const MORE_FRAGMENTS: u8 = 0x10;

const OK: u8 = 0x00;
const REJECTED: u8 = 0x01;
const SYNTAX_ERROR: u8 = 0x03;
const BAD_PARAMETER: u8 = 0x04;
const UNKNOWN_GROUP: u8 = 0x07;
const UNKNOWN_OPCODE: u8 = 0x08;
const RETRY: u8 = 0x0a;
const NO_SUCH_SESSION: u8 = 0x11;
const DUPLICATE_SESSION: u8 = 0x12;
const ALREADY_ACTIVE: u8 = 0x13;
const NOT_CONFIGURED: u8 = 0x15;
const RECEIVE_TIMEOUT: u8 = 0x21;

const DEVICE_INIT: u8 = 0;
const DEVICE_READY: u8 = 1;
const DEVICE_ACTIVE: u8 = 2;

const HANDLE: [u8; 4] = [1, 0, 0, 0];

/// Four versions, then a name, a firmware version and a boot mode. The values are invented.
const DEVICE_INFO: &[u8] = b"\x00\x02\x00\x02\x00\x02\x00\x02\x00\x10\
    \x00\x06SR100T\x01\x03\x46\x41\x06\x63\x01\x01";

/// Three items: the versions of the PHY and of the MAC, and the channels. The values are invented.
const CAPABILITIES: &[u8] = b"\x00\x03\x02\x04\x01\x01\x02\x00\x03\x04\x01\x01\x02\x00\x0e\x01\x0f";

/// Rounds that the host does not collect are dropped beyond this many packets.
const BACKLOG: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
enum SessionState {
    Init = 0,
    Deinit = 1,
    Active = 2,
    Idle = 3,
}

struct Session {
    state: SessionState,
    peer: [u8; 2],
    interval_ms: u32,
    round: u32,
    next_round: Duration,
}

#[derive(Default)]
pub struct Firmware {
    config: Config,
    session: Option<Session>,
    fragments: Vec<u8>,
    /// The notifications that follow the response being made.
    notifications: Vec<Vec<u8>>,
}

fn packet(first: u8, opcode: u8, payload: &[u8]) -> Vec<u8> {
    [&[first, opcode, 0, payload.len() as u8], payload].concat()
}

fn device_status(state: u8) -> Vec<u8> {
    packet(NOTIFICATION, 0x01, &[state])
}

impl Firmware {
    pub fn boot(queue: &mut Queue) -> Self {
        queue.push_back(device_status(DEVICE_INIT));
        Self::default()
    }

    pub fn obey(&mut self, bench: &mut Bench, queue: &mut Queue, now: Duration, input: Vec<u8>) {
        let (group, opcode) = (input[0] & 0x0f, input[1] & 0x3f);
        match input[0] & 0xe0 {
            _ if bench.settings.echo => return queue.push_back(input),
            COMMAND => self.fragments.extend(&input[4..]),
            0 => return,
            _ => return bench.violation("the host sent a response or a notification"),
        }
        if input[0] & MORE_FRAGMENTS != 0 {
            return;
        }
        let payload = mem::take(&mut self.fragments);
        if bench.strikes(Fault::Retry) {
            return queue.push_back(packet(NOTIFICATION, 0x07, &[RETRY]));
        }
        let response = self.command(now, group, opcode, &payload);
        bench.stats.antennas = self.config.antennas();
        let response = response.unwrap_or_else(|status| vec![status]);
        queue.push_back(packet(RESPONSE | group, opcode, &response));
        queue.extend(self.notifications.drain(..));
    }

    fn command(
        &mut self,
        now: Duration,
        group: u8,
        opcode: u8,
        payload: &[u8],
    ) -> Result<Vec<u8>, u8> {
        match (group, opcode) {
            // Board configuration
            (0xe, 0x00) if payload.len() == 2 => self.notify(device_status(DEVICE_READY)),
            // Reset, after which the secure element reports that it is bound and locked
            (0x0, 0x00) if payload.len() == 1 => {
                (self.config, self.session) = (Config::default(), None);
                self.notify(device_status(DEVICE_READY));
                self.notify(packet(NOTIFICATION | 0xe, 0x06, &[2]));
            }
            (0x0, 0x02) => return Ok(DEVICE_INFO.into()),
            (0x0, 0x03) => return Ok(CAPABILITIES.into()),
            (0x0, 0x04) => return self.configure_core(payload),
            // A session's vendor parameters, none of which is refused
            (0xf, 0x00) => return self.session(payload).map(|_| vec![OK, 0]),
            // Reading OTP memory
            (0xa, 0x01) => self.notify(packet(NOTIFICATION | 0xa, 0x01, &[OK, 3, 0, 0, 0])),
            (0x1, 0x00) if payload.len() == 5 => return self.init_session(),
            (0x1, 0x01) => {
                if self.session(payload)?.state == SessionState::Active {
                    self.stop(payload)?;
                }
                self.enter(SessionState::Deinit);
                self.session = None;
            }
            (0x1, 0x03) => return self.configure(payload),
            (0x1, 0x05) => return Ok(vec![OK, self.session.is_some().into()]),
            (0x1, 0x06) => return Ok(vec![OK, self.session(payload)?.state as u8]),
            (0x2, 0x00) => self.start(now, payload)?,
            (0x2, 0x01) => self.stop(payload)?,
            (0xe | 0x0 | 0x1, 0x00) => return Err(SYNTAX_ERROR),
            // Calibration and the other vendor settings, which change nothing here
            (0xe | 0xf, _) => {}
            (0x0..=0x2 | 0xa | 0xc, _) => return Err(UNKNOWN_OPCODE),
            _ => return Err(UNKNOWN_GROUP),
        }
        Ok(vec![OK])
    }

    fn notify(&mut self, packet: Vec<u8>) {
        self.notifications.push(packet);
    }

    /// The session whose handle `payload` starts with.
    fn session(&mut self, payload: &[u8]) -> Result<&mut Session, u8> {
        let session = self.session.as_mut();
        session
            .filter(|_| payload.starts_with(&HANDLE))
            .ok_or(NO_SUCH_SESSION)
    }

    fn enter(&mut self, state: SessionState) {
        if let Some(session) = &mut self.session {
            session.state = state;
        }
        let payload = [&HANDLE[..], &[state as u8, 0]].concat();
        self.notify(packet(NOTIFICATION | 0x1, 0x02, &payload));
    }

    fn configure_core(&mut self, payload: &[u8]) -> Result<Vec<u8>, u8> {
        let refused = self.config.set(payload).ok_or(SYNTAX_ERROR)?;
        let status = if refused.is_empty() {
            OK
        } else {
            BAD_PARAMETER
        };
        let mut response = vec![status, refused.len() as u8];
        for tag in refused {
            response.extend(tag.iter().chain(&[BAD_PARAMETER]));
        }
        Ok(response)
    }

    fn init_session(&mut self) -> Result<Vec<u8>, u8> {
        if self.session.is_some() {
            return Err(DUPLICATE_SESSION);
        }
        self.session = Some(Session {
            state: SessionState::Init,
            peer: [0; 2],
            interval_ms: 200,
            round: 0,
            next_round: Duration::ZERO,
        });
        self.enter(SessionState::Init);
        Ok([&[OK][..], &HANDLE].concat())
    }

    fn configure(&mut self, payload: &[u8]) -> Result<Vec<u8>, u8> {
        let session = self.session(payload)?;
        let (&count, mut items) = payload[HANDLE.len()..].split_first().ok_or(SYNTAX_ERROR)?;
        for _ in 0..count {
            let (&[tag, length], rest) = items.split_first_chunk().ok_or(SYNTAX_ERROR)?;
            let (value, rest) = rest.split_at_checked(length.into()).ok_or(SYNTAX_ERROR)?;
            match (tag, value) {
                (0x04, [5 | 6 | 8 | 9]) => {}
                (0x07, &[low, high]) => session.peer = [low, high],
                (0x09, &[a, b, c, d]) if value != [0; 4] => {
                    session.interval_ms = u32::from_le_bytes([a, b, c, d]);
                }
                (0x04 | 0x07 | 0x09, _) => return Ok(vec![BAD_PARAMETER, 1, tag, BAD_PARAMETER]),
                _ => {}
            }
            items = rest;
        }
        if !items.is_empty() {
            return Err(SYNTAX_ERROR);
        }
        if session.state == SessionState::Init {
            self.enter(SessionState::Idle);
        }
        Ok(vec![OK, 0])
    }

    fn start(&mut self, now: Duration, payload: &[u8]) -> Result<(), u8> {
        let session = self.session(payload)?;
        match session.state {
            SessionState::Idle => session.next_round = now + session.interval(),
            SessionState::Active => return Err(ALREADY_ACTIVE),
            _ => return Err(NOT_CONFIGURED),
        }
        self.notify(device_status(DEVICE_ACTIVE));
        self.enter(SessionState::Active);
        Ok(())
    }

    fn stop(&mut self, payload: &[u8]) -> Result<(), u8> {
        if self.session(payload)?.state != SessionState::Active {
            return Err(REJECTED);
        }
        self.enter(SessionState::Idle);
        self.notify(device_status(DEVICE_READY));
        Ok(())
    }

    pub fn deadline(&self) -> Option<Duration> {
        let session = self.session.as_ref()?;
        (session.state == SessionState::Active).then_some(session.next_round)
    }

    /// Reports a round of ranging if one is due.
    pub fn advance(&mut self, bench: &Bench, queue: &mut Queue, now: Duration) {
        let is_due = self.deadline().is_some_and(|at| at <= now);
        if let Some(session) = self.session.as_mut().filter(|_| is_due) {
            if queue.len() < BACKLOG {
                queue.push_back(session.range_data(bench));
            }
            session.round = session.round.wrapping_add(1);
            session.next_round = now + session.interval();
        }
    }
}

impl Session {
    fn interval(&self) -> Duration {
        Duration::from_millis(self.interval_ms.into())
    }

    fn range_data(&self, bench: &Bench) -> Vec<u8> {
        let settings = &bench.settings;
        let mut data = [0; 56];
        let mut put = |at: usize, bytes: &[u8]| data[at..][..bytes.len()].copy_from_slice(bytes);
        put(0, &self.round.to_le_bytes());
        put(4, &HANDLE);
        put(9, &self.interval_ms.to_le_bytes());
        // Two-way ranging, and one measurement.
        put(13, &[1]);
        put(24, &[1]);
        put(25, &self.peer);
        put(29, &settings.distance_cm.to_le_bytes());
        if settings.distance_cm == u16::MAX {
            put(27, &[RECEIVE_TIMEOUT]);
        } else {
            for (at, degrees) in [(31, settings.azimuth), (34, settings.elevation)] {
                put(at, &(i16::from(degrees) * 128).to_le_bytes());
                put(at + 2, &[100]);
            }
        }
        packet(NOTIFICATION | 0x2, 0x00, &data)
    }
}
