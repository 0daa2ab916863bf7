// SPDX-License-Identifier: GPL-2.0

//! The system calls on `/dev/srxxx`.

use crate::{chip::Chip, hbci, ioctl, signals::Framing, uci, MAX_PACKET};
use ext::{
    chardev::{user_memory, Events, File, Operations, PollTable},
    ratelimit::RateLimit,
};
use kernel::{
    prelude::*,
    sync::{
        atomic::{Atomic, Relaxed},
        Arc, CondVarTimeoutResult,
    },
    time::{Instant, Monotonic},
    uaccess::{UserSlice, UserSliceReader},
};

ext::module_param! {
    /// Off by default, since it overruns the buffer of a program that means what it says.
    static READ_PAST_COUNT: bool = false;
    name: "read_past_count",
    description: "a UCI read of 4 bytes returns the whole packet, as older NXP programs expect",
    mode: 0o644,
}

static HINTS: RateLimit = RateLimit::new();

/// An open file. All that a program can see is the chip's state.
pub(crate) struct Radio {
    chip: Arc<Chip>,
    /// Programs that need [`READ_PAST_COUNT`] try again at once, for ever.
    has_hinted: Atomic<bool>,
}

/// What a call of `read` found when it began.
struct Read {
    framing: Framing,
    aborts: u32,
    nonblocking: bool,
    start: Instant<Monotonic>,
}

/// Where the next packet is.
enum Packet {
    InChip,
    InInbox { len: usize },
}

impl Radio {
    fn hint_at_parameter(&self) {
        if !self.has_hinted.load(Relaxed) && HINTS.allows() {
            self.has_hinted.store(true, Relaxed);
            dev_warn!(
                self.chip.bus,
                "a packet does not fit a read of 4 bytes: NXP's older programs need \
                 sr1xx_rs.read_past_count=1\n"
            );
        }
    }

    fn wait_for_packet(&self, read: &Read) -> Result<Packet> {
        let signals = &self.chip.signals;
        let mut state = signals.lock();
        let mut expired = false;
        loop {
            state.check_powered()?;
            if core::mem::take(&mut state.abort_pending) || state.aborts != read.aborts {
                return Err(ECANCELED);
            }
            // A UCI reader must not take the answers of a download that began after it.
            if state.framing != read.framing {
                return Err(EIO);
            }
            if let Some(len) = state.undelivered {
                return Ok(Packet::InInbox { len });
            }
            if self.chip.has_output(&state)? {
                return Ok(Packet::InChip);
            }
            match read.framing {
                _ if read.nonblocking => return Err(EAGAIN),
                _ if expired => return Err(EIO),
                Framing::Uci if signals.changed.wait_interruptible(&mut state) => {
                    return Err(ERESTARTSYS)
                }
                Framing::Uci => (),
                Framing::Hbci => {
                    match signals.sleep(&mut state, hbci::ANSWER_LIMIT - read.start.elapsed()) {
                        CondVarTimeoutResult::Signal { .. } => return Err(ERESTARTSYS),
                        CondVarTimeoutResult::Timeout => expired = true,
                        CondVarTimeoutResult::Woken { .. } => (),
                    }
                }
            }
        }
    }
}

#[vtable]
impl Operations for Radio {
    type Device = Chip;

    fn open(chip: Arc<Chip>, _: &File) -> impl PinInit<Self, Error> {
        Ok(Self {
            chip,
            has_hinted: Atomic::new(false),
        })
    }

    fn read_to(&self, file: &File, address: UserPtr, count: usize) -> Result<usize> {
        let chip = &self.chip;
        let state = chip.signals.lock();
        state.check_powered()?;
        let read = Read {
            framing: state.framing,
            aborts: state.aborts,
            nonblocking: file.is_nonblocking(),
            start: Instant::now(),
        };
        drop(state);
        match count {
            0 => return Ok(0),
            len if len > MAX_PACKET && read.framing == Framing::Hbci => return Err(EINVAL),
            _ => (),
        }

        let mut inbox = match read.nonblocking {
            true => chip.inbox.try_lock().ok_or(EAGAIN)?,
            false => chip.inbox.lock_interruptible().ok_or(ERESTARTSYS)?,
        };
        let len = loop {
            match (self.wait_for_packet(&read)?, read.framing) {
                (Packet::InInbox { len }, _) => break len,
                (Packet::InChip, Framing::Uci) => chip.fetch_packet(&mut inbox)?,
                (Packet::InChip, Framing::Hbci) => {
                    chip.fetch_answer(inbox.get_mut(..count).ok_or(EINVAL)?)?
                }
            }
            // A chip can offer a packet and withdraw it for as long as it likes.
            if ext::task::is_killed() {
                return Err(EINTR);
            }
        };

        let asks_for_header = read.framing == Framing::Uci && count == uci::HEADER_LEN;
        let fits = len <= count || (asks_for_header && READ_PAST_COUNT.get());
        if !fits && asks_for_header {
            self.hint_at_parameter();
        }
        let copied = match inbox.get(..len) {
            Some(packet) if fits => UserSlice::new(address, len).writer().write_slice(packet),
            _ => Err(EMSGSIZE),
        };
        if copied.is_ok() {
            chip.signals.lock().undelivered = None;
        }
        drop(inbox);
        // Another file may have been turned away from the inbox, and be waiting for an event.
        chip.signals.changed.notify_all();
        copied.map(|()| len)
    }

    fn write(&self, _: &File, data: UserSliceReader) -> Result<usize> {
        if !(1..=MAX_PACKET).contains(&data.len()) {
            return Err(ENOBUFS);
        }
        let mut packet = KVec::new();
        data.read_all(&mut packet, user_memory())?;
        self.chip.send(&packet)?;
        Ok(packet.len())
    }

    fn ioctl(&self, _: &File, command: u32, argument: usize) -> Result<isize> {
        ioctl::handle(&self.chip, command, argument)
    }

    fn poll<'file>(&'file self, table: &PollTable<'_, 'file>) -> Events {
        let signals = &self.chip.signals;
        table.wait_on(&signals.changed);
        let state = signals.lock();
        match self.chip.has_output(&state) {
            Ok(offered) => {
                let readable = offered || state.undelivered.is_some() || state.abort_pending;
                Events::WRITABLE | Events::READABLE.when(readable)
            }
            Err(error) => Events::ERROR | Events::HANGUP.when(error == ESHUTDOWN),
        }
    }
}
