// SPDX-License-Identifier: GPL-2.0

//! Handlers for target controllers that answer frames of one fixed length.
//!
//! A handler with other needs implements [`Driver`] itself, around an [`AsyncMessage`].

use crate::{
    AsyncMessage, Completed, Completion, Device, Driver, Handle, IdTable, Message, Next, Transfer,
};
use core::marker::PhantomData;
use kernel::{
    device::{Bound, Core},
    prelude::*,
    sync::aref::ARef,
};

/// A controller that fails every message at once must not keep a CPU busy for ever.
const MAX_FAILURES_IN_A_ROW: u16 = 8;
/// `EMSGSIZE` is usually the host's fault, but is also how some controllers refuse a long frame.
const MAX_SHORT_FRAMES_IN_A_ROW: u16 = 1000;

/// What a target does with each frame. [`Listener`] makes a driver of it.
///
/// Apart from [`new`](Self::new), the methods may run in an interrupt handler and must not sleep.
pub trait Handler: Send + Sized + 'static {
    /// The name of the driver.
    const NAME: &'static CStr;

    /// The names that choose this handler, in the device tree or in sysfs.
    const ID_TABLE: IdTable<()>;

    /// The length and the directions of a frame.
    const FRAME: Transfer;

    /// Makes the handler for one controller.
    fn new(device: &Device) -> Result<Self>;

    /// Takes a frame that has arrived whole. It is empty if [`FRAME`](Self::FRAME) only sends.
    fn receive(&mut self, frame: &[u8]) {
        let _ = frame;
    }

    /// Fills in what the host will read next. It is empty if [`FRAME`](Self::FRAME) only receives.
    fn prepare(&mut self, reply: &mut [u8]) {
        let _ = reply;
    }
}

struct Rearm<T> {
    handler: T,
    device: ARef<Device>,
    failures: u16,
}

impl<T: Handler> Completion for Rearm<T> {
    fn complete(&mut self, message: &mut Completed<'_>, result: Result) -> Next {
        match result {
            Ok(()) => {
                self.failures = 0;
                self.handler.receive(message.rx(0).unwrap_or_default());
            }
            Err(error) if error == EINTR => {}
            Err(error) => {
                self.failures += 1;
                let limit = match error == EMSGSIZE {
                    true => MAX_SHORT_FRAMES_IN_A_ROW,
                    false => MAX_FAILURES_IN_A_ROW,
                };
                if self.failures >= limit {
                    dev_err!(self.device, "no longer listening, after {error:?}\n");
                    self.failures = 0;
                    return Next::Stop;
                }
            }
        }
        self.handler.prepare(message.tx_mut(0).unwrap_or_default());
        Next::Resubmit
    }
}

/// The [`Driver`] for a [`Handler`]. It keeps a frame armed from probe to unbind, through short
/// frames and system sleep.
pub struct Listener<T>(PhantomData<T>);

impl<T: Handler> Driver for Listener<T> {
    type IdInfo = ();
    type Data<'bound> = AsyncMessage;

    const NAME: Option<&'static CStr> = Some(T::NAME);
    const SPI_ID_TABLE: Option<IdTable<()>> = Some(T::ID_TABLE);

    fn probe<'bound>(
        dev: &'bound Device<Core<'_>>,
        bus: Handle,
        _: Option<&'bound ()>,
    ) -> impl PinInit<AsyncMessage, Error> + 'bound {
        if !dev.is_on_target() {
            // A host would finish each frame at once, and so never stop.
            dev_err!(dev, "{} needs a target controller\n", T::NAME);
            return Err(ENODEV);
        }
        let mut handler = T::new(dev)?;
        let mut message = Message::with_transfers(&[T::FRAME])?;
        handler.prepare(message.tx_mut(0)?);
        let rearm = Rearm {
            handler,
            device: dev.into(),
            failures: 0,
        };
        let frame = AsyncMessage::new(&bus, message, rearm)?;
        frame.submit()?;
        Ok(frame)
    }

    fn suspend<'bound>(_: &'bound Device<Bound>, frame: Pin<&AsyncMessage>) -> Result {
        // The result is that of the aborted frame.
        let _ = frame.cancel();
        Ok(())
    }

    fn resume<'bound>(_: &'bound Device<Bound>, frame: Pin<&AsyncMessage>) -> Result {
        frame.submit()
    }
}
