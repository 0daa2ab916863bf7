// SPDX-License-Identifier: GPL-2.0

//! One chip, as its open files, its interrupt and the driver core share it.
//!
//! The chip wakes for the first reading or stream, and sleeps when the last file is closed.

use crate::{
    chip::{Chip, Values},
    config::Config,
    stream::{FileId, Stream},
    uapi::Stats,
};
use ext::{
    chardev::InterruptibleMutex,
    irq::{self, IrqReturn},
    new_interruptible_mutex,
};
use kernel::{
    new_mutex, new_poll_condvar,
    prelude::*,
    sync::{poll::PollCondVar, Arc, Mutex},
};

#[pin_data]
pub(crate) struct Sensor {
    #[pin]
    pub(crate) state: Mutex<State>,
    /// A change holds `state` for up to half a second, so callers queue here, where a signal helps.
    #[pin]
    pub(crate) configuring: InterruptibleMutex<()>,
    /// Notified when samples arrive, and when a stream ends.
    #[pin]
    pub(crate) changed: PollCondVar,
    /// Apart from `state`, which is held for long, because `open` runs under a global lock.
    #[pin]
    files: Mutex<Files>,
}

#[derive(Default)]
struct Files {
    open: usize,
    next_id: FileId,
}

pub(crate) struct State {
    chip: Chip,
    /// Unmasked only while the FIFO runs.
    irq: Option<irq::Registration>,
    config: Config,
    power: Power,
    stream: Option<Stream>,
    /// Those of the latest stream that has stopped.
    stats: Stats,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Power {
    Asleep,
    /// Sampling with `State::config`.
    Awake,
    /// A transfer failed, so the registers may hold anything.
    Unknown,
    /// Unbound or shut down, for good.
    Gone,
}

impl Sensor {
    pub(crate) fn new(chip: Chip) -> Result<Arc<Self>> {
        let state = State {
            chip,
            irq: None,
            config: Config::DEFAULT,
            power: Power::Asleep,
            stream: None,
            stats: Stats::default(),
        };
        let sensor = pin_init!(Self {
            state <- new_mutex!(state),
            configuring <- new_interruptible_mutex!(()),
            changed <- new_poll_condvar!(),
            files <- new_mutex!(Files::default()),
        });
        Arc::pin_init(sensor, GFP_KERNEL)
    }

    pub(crate) fn set_irq(&self, irq: irq::Registration) {
        self.state.lock().irq = Some(irq);
    }

    pub(crate) fn open(&self) -> FileId {
        let mut files = self.files.lock();
        files.open += 1;
        files.next_id += 1;
        files.next_id
    }

    pub(crate) fn close(&self, file: FileId) {
        let mut state = self.state.lock();
        // The file goes whether or not the chip hears of it.
        let _ = state.stop(file);
        let is_last = {
            let mut files = self.files.lock();
            files.open -= 1;
            files.open == 0
        };
        if is_last {
            state.sleep();
        }
    }

    pub(crate) fn suspend(&self) {
        let mut state = self.state.lock();
        state.drain();
        state.sleep();
    }

    pub(crate) fn resume(&self) {
        self.state.lock().resume_stream();
        self.changed.notify_all();
    }

    /// Puts the chip to sleep, and fails every call from now on.
    pub(crate) fn remove(&self) {
        let mut state = self.state.lock();
        state.sleep();
        state.power = Power::Gone;
        state.stream = None;
        let irq = state.irq.take();
        // Freeing the interrupt waits for the handler, which takes the lock.
        drop(state);
        drop(irq);
        self.changed.notify_all();
    }
}

impl irq::ThreadedHandler for Sensor {
    fn handle_threaded(&self) -> IrqReturn {
        self.state.lock().drain();
        self.changed.notify_all();
        IrqReturn::Handled
    }
}

impl State {
    pub(crate) fn check_present(&self) -> Result {
        match self.power {
            Power::Gone => Err(ESHUTDOWN),
            _ => Ok(()),
        }
    }

    /// Runs `steps`, which leave the chip awake and configured unless they fail.
    fn make_awake(&mut self, steps: impl FnOnce(&Chip) -> Result) -> Result {
        self.power = Power::Unknown;
        steps(&self.chip)?;
        self.power = Power::Awake;
        Ok(())
    }

    fn wake(&mut self) -> Result {
        let config = self.config;
        match self.power {
            Power::Awake => Ok(()),
            Power::Asleep | Power::Unknown => self.make_awake(|chip| chip.wake(&config)),
            Power::Gone => Err(ESHUTDOWN),
        }
    }

    /// No caller could do more about a failure than report it.
    fn sleep(&mut self) {
        if matches!(self.power, Power::Asleep | Power::Gone) {
            return;
        }
        self.irq.iter().for_each(irq::Registration::mask);
        self.power = match self.chip.sleep() {
            Ok(()) => Power::Asleep,
            Err(error) => {
                dev_warn!(self.chip.device(), "cannot put it to sleep: {:?}\n", error);
                Power::Unknown
            }
        };
    }

    pub(crate) fn latest(&mut self) -> Result<Values> {
        self.wake()?;
        self.chip.latest()
    }

    pub(crate) fn config(&self) -> Config {
        self.config
    }

    pub(crate) fn set_config(&mut self, config: Config) -> Result {
        self.check_present()?;
        if self.stream.is_some() {
            return Err(EBUSY);
        }
        if self.power == Power::Awake && config != self.config {
            self.make_awake(|chip| chip.configure(&config))?;
        }
        self.config = config;
        Ok(())
    }

    pub(crate) fn stats(&self) -> Stats {
        let stream = self.stream.as_ref();
        stream.map_or(self.stats, |stream| stream.queue.stats())
    }

    pub(crate) fn stream_of(&mut self, file: FileId) -> Option<&mut Stream> {
        self.stream.as_mut().filter(|stream| stream.owner == file)
    }

    pub(crate) fn start(&mut self, file: FileId) -> Result {
        self.check_present()?;
        if self.irq.is_none() {
            return Err(EOPNOTSUPP);
        }
        if self.stream.is_some() {
            return Err(EBUSY);
        }
        self.wake()?;
        self.stream = Some(Stream::start(&self.chip, file, self.config.period())?);
        self.irq.iter().for_each(irq::Registration::unmask);
        Ok(())
    }

    pub(crate) fn stop(&mut self, file: FileId) -> Result {
        self.check_present()?;
        let stream = self.stream.take_if(|stream| stream.owner == file);
        self.stats = stream.ok_or(EINVAL)?.queue.stats();
        self.irq.iter().for_each(irq::Registration::mask);
        self.chip.stop_fifo()
    }

    fn drain(&mut self) {
        let running = self.stream.as_mut().filter(|it| it.failure.is_none());
        // A handler that was already on its way can come after `suspend`.
        if let (Some(stream), Power::Awake) = (running, self.power) {
            if let Err(error) = stream.drain(&self.chip) {
                self.fail_stream(error);
            }
        }
    }

    fn resume_stream(&mut self) {
        if self.stream.as_ref().is_none_or(|it| it.failure.is_some()) {
            return;
        }
        let resumed = self.wake().and_then(|()| {
            let stream = self.stream.as_mut();
            stream.map_or(Ok(()), |stream| stream.resume(&self.chip))
        });
        match resumed {
            Ok(()) => self.irq.iter().for_each(irq::Registration::unmask),
            Err(error) => self.fail_stream(error),
        }
    }

    fn fail_stream(&mut self, error: Error) {
        dev_err!(self.chip.device(), "the stream has ended: {:?}\n", error);
        // The chip cannot be told to release a level interrupt.
        self.irq.iter().for_each(irq::Registration::mask);
        self.power = Power::Unknown;
        if let Some(stream) = &mut self.stream {
            stream.failure = Some(error);
        }
    }
}
