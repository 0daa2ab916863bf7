// SPDX-License-Identifier: GPL-2.0

//! A protocol driver's way to its chip.

use crate::{binding::Binding, Bus, Device, Lease, Message, Operation, Settings};
use kernel::{device, prelude::*, sync::Arc, time::Delta};

/// The right to talk to a device, which [`Driver::probe`](crate::Driver::probe) receives.
///
/// Clones may be kept anywhere and for any time, in an open file for instance. Once the driver is
/// unbound, every call fails with `ESHUTDOWN`. The calls sleep.
///
/// On a target controller a transfer waits for the host, with no time limit. A signal ends that
/// wait with `EINTR`, and unbinding ends it with `ESHUTDOWN`.
#[derive(Clone)]
pub struct Handle(Arc<Binding>);

impl Handle {
    pub(crate) fn new(binding: Arc<Binding>) -> Self {
        Self(binding)
    }

    #[inline]
    pub(crate) fn binding(&self) -> &Arc<Binding> {
        &self.0
    }

    #[inline]
    pub(crate) fn acquire(&self) -> Result<Bus<'_>> {
        Bus::acquire(self, false)
    }

    /// The device. Its settings can still be read after unbind, but its firmware node may be gone.
    #[inline]
    pub fn device(&self) -> &Device {
        self.0.device()
    }

    /// Whether the driver is still bound. That may change at any moment.
    #[inline]
    pub fn is_bound(&self) -> bool {
        !self.0.is_revoked()
    }

    /// Changes the device's settings, between two messages.
    ///
    /// If the controller cannot do as asked, this fails, usually with `EINVAL`, and the old
    /// settings stay. A speed above the controller's highest is lowered to that. Do not call it
    /// with an [`AsyncMessage`](crate::AsyncMessage) queued, which might see half of the change; a
    /// target refuses that with `EBUSY`.
    ///
    /// ```
    /// bus.setup(|settings| settings.mode = settings.mode.with_clock(Mode::MODE_3))?;
    /// ```
    pub fn setup(&self, change: impl FnOnce(&mut Settings)) -> Result {
        self.acquire()?.setup(change)
    }

    /// Sets the controller up for this clock rate, but leaves the device its own for transfers that
    /// name none. Some controllers, such as `spi-pl022`, take their rate from the setup alone.
    pub fn setup_for_speed(&self, speed_hz: u32) -> Result {
        self.acquire()?.setup_for_speed(speed_hz)
    }

    /// Runs a message and waits for it.
    #[inline]
    pub fn sync(&self, message: &mut Message) -> Result {
        self.acquire()?.run(message)
    }

    /// Validates and prepares a message now, so that running it costs less.
    ///
    /// This lasts until the list of transfers changes; the data may change freely. After
    /// [`setup`](Self::setup), the next run optimises the message again by itself.
    pub fn optimize(&self, message: &mut Message) -> Result {
        self.acquire()?.optimize(message)
    }

    /// Runs these steps as one message, through bounce buffers.
    ///
    /// ```
    /// # const START_CONVERSION: u8 = 1;
    /// # let mut sample = [0; 2];
    /// bus.transaction(&mut [
    ///     Operation::Write(&[START_CONVERSION]),
    ///     Operation::Delay(Delay::Micros(20)),
    ///     Operation::Read(&mut sample),
    /// ])?;
    /// ```
    pub fn transaction(&self, operations: &mut [Operation<'_>]) -> Result {
        self.acquire()?.transaction(operations)
    }

    /// Sends `data`.
    pub fn write(&self, data: &[u8]) -> Result {
        self.acquire()?.write(data)
    }

    /// Fills `data` while sending zeros.
    pub fn read(&self, data: &mut [u8]) -> Result {
        self.acquire()?.read(data)
    }

    /// Sends `command` and then fills `reply`, with the chip selected throughout.
    pub fn write_then_read(&self, command: &[u8], reply: &mut [u8]) -> Result {
        self.acquire()?.write_then_read(command, reply)
    }

    /// Waits for the bus as a synchronous message would, and has it while `body` runs.
    ///
    /// This is for a driver that chooses what to send only when its turn has come. The bus is not
    /// locked, so asynchronous messages may still come between those of `body`. Inside, a call on
    /// any `Handle` of this bus fails with `EDEADLK`.
    #[inline]
    pub fn with_bus<R>(&self, body: impl FnOnce(&mut Bus<'_>) -> Result<R>) -> Result<R> {
        body(&mut self.acquire()?)
    }

    /// Whether any driver has locked the bus. That may change at any moment.
    #[inline]
    pub fn is_bus_locked(&self) -> bool {
        // SAFETY: The controller's structure outlives the device. The core too writes this flag
        // without a lock, so it is read as `READ_ONCE` would.
        unsafe { (&raw const (*self.device().raw_controller()).bus_lock_flag).read_volatile() }
    }

    /// Keeps every other device off the bus while `body` runs.
    ///
    /// Inside, use the [`Bus`]: a call on any `Handle` of this bus would wait for itself, and fails
    /// with `EDEADLK` instead. A target has no bus to lock, and gives `EOPNOTSUPP`.
    ///
    /// The kernel's `spi-mux` never ends a message that finds its bus locked, so do not share a bus
    /// with it.
    pub fn with_bus_locked<R>(&self, body: impl FnOnce(&mut Bus<'_>) -> Result<R>) -> Result<R> {
        if self.device().is_on_target() {
            return Err(EOPNOTSUPP);
        }
        body(&mut Bus::acquire(self, true)?)
    }

    /// Keeps every other device off the bus until the result is dropped, for `limit` at most.
    ///
    /// This is for a lock that must outlast a function, and costs a kernel thread. `EINVAL` unless
    /// `limit` is positive and within [`Lease::MAX_TIME`], and `ERESTARTSYS` on a signal while
    /// another lease has the bus. Otherwise it fails as
    /// [`with_bus_locked`](Self::with_bus_locked) does.
    pub fn lock_bus(&self, limit: Delta) -> Result<Lease> {
        Lease::new(self, limit)
    }

    /// Whether the chip-select timing of the [`Settings`] may be in clock cycles. If it is and may
    /// not be, every message fails with `EINVAL`.
    ///
    /// It may not be with a [`Mode::CS_WORD`](crate::Mode::CS_WORD) that the core emulates, and on
    /// most C controllers that run whole messages or select the chip by themselves.
    pub fn has_cs_timing_in_cycles(&self) -> bool {
        self.binding().controller_times_cs || self.device().takes_pauses()
    }

    /// The longest transfer that the controller takes in one piece. The core splits longer ones.
    pub fn max_transfer_size(&self) -> Result<usize> {
        Ok(self.acquire()?.max_transfer_size())
    }

    /// The longest message that the controller takes.
    pub fn max_message_size(&self) -> Result<usize> {
        Ok(self.acquire()?.max_message_size())
    }
}

impl AsRef<device::Device> for Handle {
    #[inline]
    fn as_ref(&self) -> &device::Device {
        self.device().as_ref()
    }
}
