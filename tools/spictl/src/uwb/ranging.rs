// SPDX-License-Identifier: GPL-2.0

//! A session of double-sided two-way ranging with one peer.

use super::uci::{Id, PATIENCE, Uci};
use anyhow::{Context, Result, bail, ensure};
use std::{
    fmt,
    time::{Duration, Instant},
};

const INIT: Id = (0x1, 0x00);
const DEINIT: Id = (0x1, 0x01);
const STATUS: Id = (0x1, 0x02);
const CONFIGURE: Id = (0x1, 0x03);
const START: Id = (0x2, 0x00);
const RANGE_DATA: Id = (0x2, 0x00);
const STOP: Id = (0x2, 0x01);

const STATE_DEINIT: u8 = 1;
const STATE_ACTIVE: u8 = 2;
const STATE_IDLE: u8 = 3;

/// How soon Ctrl-C is noticed.
const GLANCE: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub struct Config {
    /// Milliseconds between rounds
    #[arg(short, long, default_value_t = 200, value_name = "MS")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    interval: u32,

    /// Radio channel
    #[arg(long, default_value_t = 9)]
    channel: u8,

    /// Session id, which the peer must share
    #[arg(long, default_value_t = 0x1234_5678, value_name = "ID")]
    session: u32,

    /// Own short address, in hex [default: 1111, or 2222 as responder]
    #[arg(long, value_parser = short_address, value_name = "HEX")]
    address: Option<u16>,

    /// The peer's short address, in hex [default: 2222, or 1111 as responder]
    #[arg(long, value_parser = short_address, value_name = "HEX")]
    peer: Option<u16>,

    /// Answer a peer that controls the session and starts each round
    #[arg(long)]
    responder: bool,
}

fn short_address(text: &str) -> Result<u16, &'static str> {
    u16::from_str_radix(text.trim_start_matches("0x"), 16).or(Err("expected up to 4 hex digits"))
}

impl Config {
    /// A count, and then a tag, a length and a value for each parameter.
    fn items(&self) -> Vec<u8> {
        let leads = [u8::from(!self.responder)];
        let (address, peer) = match self.responder {
            false => (0x1111, 0x2222),
            true => (0x2222, 0x1111),
        };
        let items: [(u8, &[u8]); 10] = [
            (0x00, &leads), // controller
            (0x11, &leads), // initiator
            (0x03, &[0]),   // one to one
            (0x01, &[2]),   // double-sided, deferred
            (0x22, &[1]),   // scheduled by time
            (0x04, &[self.channel]),
            (0x05, &[1]), // one controlee
            (0x06, &self.address.unwrap_or(address).to_le_bytes()),
            (0x07, &self.peer.unwrap_or(peer).to_le_bytes()),
            (0x09, &self.interval.to_le_bytes()),
        ];
        let encoded = items.map(|(tag, value)| [&[tag, value.len() as u8], value].concat());
        [vec![items.len() as u8], encoded.concat()].concat()
    }
}

pub struct Session<'a, 'radio> {
    uci: &'a mut Uci<'radio>,
    handle: [u8; 4],
    /// A responder hears nothing until its peer starts.
    silence_limit: Option<Duration>,
}

impl<'a, 'radio> Session<'a, 'radio> {
    pub fn start(uci: &'a mut Uci<'radio>, config: &Config) -> Result<Self> {
        let id = config.session.to_le_bytes();
        let response = uci.command(INIT, &[&id[..], &[0]].concat());
        let response = response.context("cannot create the session")?;
        let interval = Duration::from_millis(config.interval.into());
        let mut session = Self {
            uci,
            // UCI 1.x has no handles, and uses the id.
            handle: response.first_chunk().copied().unwrap_or(id),
            silence_limit: (!config.responder).then_some(PATIENCE + 2 * interval),
        };
        (session.advance(CONFIGURE, &config.items(), STATE_IDLE))
            .context("cannot configure the session")?;
        (session.advance(START, &[], STATE_ACTIVE)).context("cannot start ranging")?;
        Ok(session)
    }

    fn advance(&mut self, command: Id, arguments: &[u8], state: u8) -> Result<()> {
        self.uci
            .command(command, &[&self.handle, arguments].concat())?;
        self.uci
            .expect(STATUS, &[&self.handle[..], &[state]].concat())
    }

    /// Waits for a round's results. `None` once `interrupted` is true.
    pub fn next_round(
        &mut self,
        interrupted: impl Fn() -> bool,
    ) -> Result<Option<Vec<Measurement>>> {
        let start = Instant::now();
        while !interrupted() {
            match self.uci.notification(Instant::now() + GLANCE)? {
                Some(data) if data.id == RANGE_DATA => {
                    let round = Measurement::parse(&data.payload);
                    return round.context("malformed range data").map(Some);
                }
                Some(status) if status.id == STATUS => match status.payload[..] {
                    [_, _, _, _, state, reason, ..] if state != STATE_ACTIVE => {
                        bail!("the chip ended the session, with reason {reason:#04x}")
                    }
                    _ => {}
                },
                _ => ensure!(
                    self.silence_limit
                        .is_none_or(|limit| start.elapsed() < limit),
                    "the chip has stopped reporting"
                ),
            }
        }
        Ok(None)
    }

    pub fn end(mut self) -> Result<()> {
        self.advance(STOP, &[], STATE_IDLE)
            .and_then(|()| self.advance(DEINIT, &[], STATE_DEINIT))
            .context("cannot end the session")
    }
}

/// One peer in one round. A status other than 0 leaves out the figures.
#[derive(serde::Serialize)]
pub struct Measurement {
    round: u32,
    peer: String,
    status: u8,
    #[serde(flatten)]
    position: Option<Position>,
}

#[derive(serde::Serialize)]
struct Position {
    distance_m: f64,
    azimuth_deg: f64,
    elevation_deg: f64,
}

impl Measurement {
    pub const HEADING: &str = "ROUND  PEER  DISTANCE  AZIMUTH  ELEVATION";

    fn parse(data: &[u8]) -> Option<Vec<Self>> {
        const TWO_WAY: u8 = 1;
        const RECORD: usize = 31;
        let (head, records) = data.split_first_chunk::<25>()?;
        let round = u32::from_le_bytes(*head.first_chunk()?);
        let address_length = if head[15] == 0 { 2 } else { 8 };
        let records = records.get(..RECORD * usize::from(head[24]))?;
        let parse = |record: &[u8]| {
            let (address, fields) = record.split_at(address_length);
            let pair = |at: usize| [fields[at], fields[at + 1]];
            let degrees = |at| f64::from(i16::from_le_bytes(pair(at))) / 128.0;
            let digits: Vec<_> = address
                .iter()
                .rev()
                .map(|byte| format!("{byte:02x}"))
                .collect();
            Self {
                round,
                peer: digits.concat(),
                status: fields[0],
                position: (fields[0] == 0).then(|| Position {
                    distance_m: f64::from(u16::from_le_bytes(pair(2))) / 100.0,
                    azimuth_deg: degrees(4),
                    elevation_deg: degrees(7),
                }),
            }
        };
        (head[13] == TWO_WAY).then(|| records.chunks(RECORD).map(parse).collect())
    }
}

impl fmt::Display for Measurement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:5}  {}  ", self.round, self.peer)?;
        match &self.position {
            Some(at) => write!(
                f,
                "{:6.2} m  {:+7.1}  {:+9.1}",
                at.distance_m, at.azimuth_deg, at.elevation_deg
            ),
            None => write!(f, "missed, status {:#04x}", self.status),
        }
    }
}
