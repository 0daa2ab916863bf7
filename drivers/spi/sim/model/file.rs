// SPDX-License-Identifier: GPL-2.0

//! `/dev/spi-simB.C`: the model's end of the channel.

use super::{Channel, Request, Session, State, MAX_AWAITED};
use crate::{
    fifo::{self, Fifo},
    uapi::{self, Command, Event},
};
use ext::{
    chardev::{self, user_memory, Events, File, InterruptibleMutex, PollTable},
    new_interruptible_mutex,
};
use kernel::{
    fmt,
    prelude::*,
    sync::Arc,
    uaccess::{UserSliceReader, UserSliceWriter},
};

/// User memory is copied under these locks alone, which the host never takes.
#[pin_data]
struct Turns {
    #[pin]
    reading: InterruptibleMutex<()>,
    /// Has the payload of the command that is being written.
    #[pin]
    writing: InterruptibleMutex<KVVec<u8>>,
}

pub(crate) struct ModelFile {
    channel: Arc<Channel>,
    turns: Pin<KBox<Turns>>,
}

impl ModelFile {
    fn attach(channel: Arc<Channel>) -> Result<Self> {
        let payload = KVVec::zeroed(uapi::MAX_TRANSFER, user_memory())?;
        let turns = pin_init!(Turns {
            reading <- new_interruptible_mutex!(()),
            writing <- new_interruptible_mutex!(payload),
        });
        let turns = KBox::pin_init(turns, user_memory())?;
        let session = Session {
            events: Fifo::new(4 * uapi::MAX_TRANSFER)?,
            request: None,
            lengths: KVec::with_capacity(MAX_AWAITED, user_memory())?,
            miso: KVVec::zeroed(uapi::MAX_TRANSFER, user_memory())?,
            busy: false,
            stalled: false,
            overrun: false,
        };
        let mut state = channel.state.lock();
        if state.session.is_some() {
            return Err(EBUSY);
        }
        state.session = Some(session);
        for (number, line) in (0..).zip(state.lines) {
            if line.from_host == Some(true) {
                let event = Event::line(channel.chip_select, number, true);
                channel.send(&mut state, &event, &[]);
            }
        }
        if let Some(select) = state.selected {
            channel.send(&mut state, &select, &[]);
        }
        drop(state);
        Ok(Self { channel, turns })
    }

    fn session(state: &mut State) -> Result<&mut Session> {
        match state.bus_is_gone {
            true => Err(ESHUTDOWN),
            false => state.session().ok_or(EOVERFLOW),
        }
    }

    /// A model that asks for more has dealt with all that it has read.
    fn note_idle(&self, session: &mut Session) {
        if session.events.is_empty() && session.busy {
            (session.busy, session.stalled) = (false, false);
            self.channel.to_host.notify_all();
        }
    }

    fn malformed(&self, what: fmt::Arguments<'_>) -> Error {
        self.channel.complain(fmt!("sent {what}"));
        EINVAL
    }

    fn deliver(&self, buffer: &mut UserSliceWriter) -> Result<usize> {
        let _reading = self.turns.reading.lock_interruptible().ok_or(ERESTARTSYS)?;
        fifo::deliver(buffer, |count, piece| {
            let state = &mut *self.channel.state.lock();
            let session = Self::session(state)?;
            if count != 0 {
                (session.busy, session.stalled) = (true, false);
                if !session.events.has_room_for(uapi::MAX_TRANSFER) {
                    self.channel.to_host.notify_all();
                }
            }
            Ok(session.events.advance(count, piece))
        })
    }

    fn obey(&self, room: &mut [u8], data: &mut UserSliceReader) -> Result {
        Self::session(&mut self.channel.state.lock())?;
        if data.len() < Command::SIZE {
            return Err(self.malformed(fmt!("a command of only {} bytes", data.len())));
        }
        let command = Command::read(data)?;
        let Command { id, value, len, .. } = command;
        if len > data.len() {
            return Err(self.malformed(fmt!("{} of {len} announced bytes", data.len())));
        }
        // One that is too long for this is the wrong length for any command.
        let payload = room.get_mut(..len).unwrap_or_default();
        data.read_slice(payload)?;

        let state = &mut *self.channel.state.lock();
        let session = Self::session(state)?;
        match command.kind {
            uapi::COMMAND_REPLY => self.reply(session, &command, payload),
            uapi::COMMAND_SET_LINE | uapi::COMMAND_STAY_AWAKE if len != 0 => {
                Err(self.malformed(fmt!("a payload with a command that takes none")))
            }
            uapi::COMMAND_SET_LINE if id >= uapi::LINES.into() || value > 1 => {
                Err(self.malformed(fmt!("level {value} for line {id}")))
            }
            uapi::COMMAND_SET_LINE => {
                self.channel
                    .change_line(state, id as u8, |line| line.from_chip = value != 0);
                Ok(())
            }
            uapi::COMMAND_STAY_AWAKE => {
                ext::freezer::exempt_current();
                Ok(())
            }
            kind => Err(self.malformed(fmt!("the unknown command {kind}"))),
        }
    }

    /// A bad reply leaves the transfer waiting for a good one.
    fn reply(&self, session: &mut Session, reply: &Command, payload: &[u8]) -> Result {
        let &Command { id, value, len, .. } = reply;
        let awaited = session.awaited_len().zip(session.request.as_mut());
        let Some((awaited_len, request)) = awaited.filter(|(_, request)| request.id == id) else {
            self.channel
                .complain(fmt!("answered transfer {id}, which is not waiting"));
            return Err(ESTALE);
        };
        let (outcome, expected) = match (value, uapi::transfer_error(value)) {
            (0, _) => (Ok(()), awaited_len),
            (_, Some(error)) => (Err(error), 0),
            (_, None) => return Err(self.malformed(fmt!("the bad errno {value}"))),
        };
        if len != expected {
            return Err(self.malformed(fmt!("a reply of {len} bytes, not {expected}")));
        }
        let room = session
            .miso
            .get_mut(request.offset..request.offset + payload.len());
        room.ok_or(EMSGSIZE)?.copy_from_slice(payload);
        *request = Request {
            id: id.wrapping_add(1),
            answered: request.answered + 1,
            offset: request.offset + awaited_len,
            outcome: request.outcome.and(outcome),
        };
        if session.awaited_len().is_none() {
            self.channel.to_host.notify_all();
        }
        Ok(())
    }
}

impl Drop for ModelFile {
    fn drop(&mut self) {
        let mut state = self.channel.state.lock();
        state.session = None;
        for number in 0..uapi::LINES {
            self.channel
                .change_line(&mut state, number, |line| line.from_chip = false);
        }
        self.channel.to_host.notify_all();
    }
}

#[vtable]
impl chardev::Operations for ModelFile {
    type Device = Channel;

    fn open(channel: Arc<Channel>, _: &File) -> impl PinInit<Self, Error> {
        Self::attach(channel)
    }

    fn read(&self, file: &File, mut buffer: UserSliceWriter) -> Result<usize> {
        loop {
            let mut state = self.channel.state.lock();
            let session = Self::session(&mut state)?;
            self.note_idle(session);
            if buffer.is_empty() {
                return Ok(0);
            }
            if !session.events.is_empty() {
                drop(state);
                match self.deliver(&mut buffer)? {
                    // Another thread was quicker.
                    0 => continue,
                    count => return Ok(count),
                }
            }
            if file.is_nonblocking() {
                return Err(EAGAIN);
            }
            if self.channel.to_model.wait_interruptible(&mut state) {
                return Err(ERESTARTSYS);
            }
        }
    }

    /// Commands before a bad one take effect, and the count that is returned says so.
    fn write(&self, _: &File, mut data: UserSliceReader) -> Result<usize> {
        let total = data.len();
        let mut room = self.turns.writing.lock_interruptible().ok_or(ERESTARTSYS)?;
        while !data.is_empty() {
            let done = total - data.len();
            match self.obey(&mut room, &mut data) {
                Ok(()) if ext::task::is_killed() => return Ok(total - data.len()),
                Ok(()) => {}
                Err(error) if done == 0 => return Err(error),
                Err(_) => return Ok(done),
            }
        }
        Ok(total)
    }

    fn poll<'file>(&'file self, table: &PollTable<'_, 'file>) -> Events {
        table.wait_on(&self.channel.to_model);
        let mut state = self.channel.state.lock();
        let Ok(session) = Self::session(&mut state) else {
            return Events::ERROR | Events::HANGUP;
        };
        self.note_idle(session);
        Events::READABLE.when(!session.events.is_empty()) | Events::WRITABLE
    }
}
