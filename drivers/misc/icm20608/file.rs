// SPDX-License-Identifier: GPL-2.0

//! The system calls on `/dev/icm20608`.

use crate::{
    sensor::Sensor,
    stream::FileId,
    uapi::{self, Reading, Sample},
    LEGACY_READ,
};
use ext::{
    chardev::{self, Events, File, InterruptibleMutex, PollTable},
    new_interruptible_mutex,
};
use kernel::{
    ioctl::_IOC_SIZE,
    prelude::*,
    sync::Arc,
    uaccess::{UserSlice, UserSliceWriter},
};

/// How many samples cross the stack at a time.
const BATCH: usize = 16;

#[pin_data]
pub(crate) struct Client {
    sensor: Arc<Sensor>,
    id: FileId,
    /// Keeps the head of the queue in place while it is copied out. A page fault there can take
    /// for ever, so the sensor's lock, which the interrupt and unbind need, is not held.
    #[pin]
    copying: InterruptibleMutex<()>,
}

impl Client {
    fn read_stream(&self, file: &File, mut buffer: UserSliceWriter) -> Result<usize> {
        if buffer.len() < size_of::<Sample>() {
            return Err(EINVAL);
        }
        loop {
            match self.copy_samples(&mut buffer)? {
                0 => (),
                copied => return Ok(copied),
            }
            let mut state = self.sensor.state.lock();
            state.check_present()?;
            let Some(stream) = state.stream_of(self.id) else {
                // Another thread has stopped the stream. Its reader must not get a `Reading`.
                return Ok(0);
            };
            if !stream.queue.is_empty() {
                continue;
            }
            if let Some(error) = stream.failure {
                return Err(error);
            }
            if file.is_nonblocking() {
                return Err(EAGAIN);
            }
            if self.sensor.changed.wait_interruptible(&mut state) {
                return Err(ERESTARTSYS);
            }
        }
    }

    /// Returns the number of bytes. Samples leave the queue only once they have been copied.
    fn copy_samples(&self, buffer: &mut UserSliceWriter) -> Result<usize> {
        let _copying = self.copying.lock_interruptible().ok_or(ERESTARTSYS)?;
        let mut batch = [Sample::default(); BATCH];
        let (mut count, mut copied) = (0, 0);
        loop {
            let room = buffer.len() / size_of::<Sample>();
            count = match self.sensor.state.lock().stream_of(self.id) {
                Some(stream) => {
                    stream.queue.consume(count);
                    stream.queue.peek(&mut batch).min(room)
                }
                None => 0,
            };
            let bytes = batch.get(..count).unwrap_or_default().as_bytes();
            match buffer.write_slice(bytes) {
                Ok(()) if count > 0 => copied += bytes.len(),
                Err(error) if copied == 0 => return Err(error),
                _ => return Ok(copied),
            }
        }
    }
}

#[vtable]
impl chardev::Operations for Client {
    type Device = Sensor;

    fn open(sensor: Arc<Sensor>, _: &File) -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            id: sensor.open(),
            sensor,
            copying <- new_interruptible_mutex!(()),
        })
    }

    fn release(&self) {
        self.sensor.close(self.id);
    }

    fn read(&self, file: &File, mut buffer: UserSliceWriter) -> Result<usize> {
        if buffer.is_empty() {
            return Ok(0);
        }
        let mut state = self.sensor.state.lock();
        if state.stream_of(self.id).is_some() {
            drop(state);
            return self.read_stream(file, buffer);
        }
        if buffer.len() < size_of::<Reading>() {
            return Err(EINVAL);
        }
        let reading: Reading = state.latest()?.map(i32::from);
        drop(state);
        buffer.write_slice(reading.as_bytes())?;
        Ok(match LEGACY_READ.get() {
            true => 0,
            false => size_of::<Reading>(),
        })
    }

    fn ioctl(&self, _: &File, command: u32, argument: usize) -> Result<isize> {
        let user = UserSlice::new(UserPtr::from_addr(argument), _IOC_SIZE(command));
        let state = || {
            let state = self.sensor.state.lock();
            state.check_present().map(|()| state)
        };
        match command {
            uapi::GET_CONFIG => {
                let config = uapi::Config::from(state()?.config());
                user.writer().write_slice(config.as_bytes())?;
            }
            uapi::SET_CONFIG => {
                let mut config = uapi::Config::default();
                user.reader().read_slice(config.as_mut_bytes())?;
                let _turn = self
                    .sensor
                    .configuring
                    .lock_interruptible()
                    .ok_or(ERESTARTNOINTR)?;
                state()?.set_config(config.try_into()?)?;
            }
            uapi::START => {
                let _copying = self.copying.lock_interruptible().ok_or(ERESTARTNOINTR)?;
                state()?.start(self.id)?;
            }
            uapi::STOP => {
                let stopped = state()?.stop(self.id);
                self.sensor.changed.notify_all();
                stopped?;
            }
            uapi::GET_STATS => {
                let stats = state()?.stats();
                user.writer().write_slice(stats.as_bytes())?;
            }
            _ => return Err(ENOTTY),
        }
        Ok(0)
    }

    fn poll<'file>(&'file self, table: &PollTable<'_, 'file>) -> Events {
        table.wait_on(&self.sensor.changed);
        let mut state = self.sensor.state.lock();
        if state.check_present().is_err() {
            return Events::HANGUP | Events::ERROR;
        }
        state.stream_of(self.id).map_or(Events::READABLE, |stream| {
            Events::READABLE.when(stream.is_ready()) | Events::ERROR.when(stream.failure.is_some())
        })
    }
}
