// SPDX-License-Identifier: GPL-2.0

//! `/dev/spi-simB-trace`: a record of all that happens on a bus.

use crate::{
    fifo::Fifo,
    uapi::{Event, Kind},
};
use ext::chardev::{self, Events, File, PollTable};
use kernel::{
    new_poll_condvar,
    prelude::*,
    sizes::SZ_4M,
    sync::{new_mutex, poll::PollCondVar, Arc, Mutex},
    uaccess::UserSliceWriter,
};

struct Recording {
    events: Fifo,
    /// Events that were dropped since the last one in the queue.
    lost: u32,
}

impl Recording {
    fn report_loss(&mut self) {
        let mut event = Event::new(Kind::Lost, 0);
        event.value = self.lost;
        if self.lost != 0 && self.events.push(&event, &[]) {
            self.lost = 0;
        }
    }
}

#[derive(Default)]
struct State {
    recording: Option<Recording>,
    bus_is_gone: bool,
}

#[pin_data]
pub(crate) struct Capture {
    #[pin]
    state: Mutex<State>,
    #[pin]
    readable: PollCondVar,
}

impl Capture {
    pub(crate) fn new() -> Result<Arc<Self>> {
        let this = pin_init!(Self {
            state <- new_mutex!(State::default()),
            readable <- new_poll_condvar!(),
        });
        Arc::pin_init(this, GFP_KERNEL)
    }

    pub(crate) fn record(&self, event: &Event, payload: &[&[u8]]) {
        if let Some(recording) = &mut self.state.lock().recording {
            // After a loss, recording resumes once the reader has made some room.
            if recording.lost != 0 || !recording.events.push(event, payload) {
                recording.lost = recording.lost.saturating_add(1);
            }
            self.readable.notify_all();
        }
    }

    pub(crate) fn shut_down(&self) {
        self.state.lock().bus_is_gone = true;
        self.readable.notify_all();
    }
}

pub(crate) struct CaptureFile(Arc<Capture>);

impl Drop for CaptureFile {
    fn drop(&mut self) {
        self.0.state.lock().recording = None;
    }
}

#[vtable]
impl chardev::Operations for CaptureFile {
    type Device = Capture;

    fn open(capture: Arc<Capture>, _: &File) -> impl PinInit<Self, Error> {
        Fifo::new(SZ_4M).and_then(|events| {
            match &mut capture.state.lock().recording {
                Some(_) => return Err(EBUSY),
                vacant => *vacant = Some(Recording { events, lost: 0 }),
            }
            Ok(Self(capture))
        })
    }

    fn read(&self, file: &File, mut buffer: UserSliceWriter) -> Result<usize> {
        let mut state = self.0.state.lock();
        loop {
            let bus_is_gone = state.bus_is_gone;
            let recording = state.recording.as_mut().ok_or(EBADF)?;
            if !recording.events.is_empty() || buffer.is_empty() || bus_is_gone {
                let count = recording.events.pop(&mut buffer)?;
                recording.report_loss();
                return Ok(count);
            }
            if file.is_nonblocking() {
                return Err(EAGAIN);
            }
            if self.0.readable.wait_interruptible(&mut state) {
                return Err(ERESTARTSYS);
            }
        }
    }

    fn poll<'file>(&'file self, table: &PollTable<'_, 'file>) -> Events {
        table.wait_on(&self.0.readable);
        let state = self.0.state.lock();
        let queued = (state.recording.as_ref()).is_some_and(|r| !r.events.is_empty());
        Events::READABLE.when(queued) | Events::HANGUP.when(state.bus_is_gone)
    }
}
