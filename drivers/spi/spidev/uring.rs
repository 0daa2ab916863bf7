// SPDX-License-Identifier: GPL-2.0

//! Extended messages through io_uring.
//!
//! A [`Request`] is in one place at a time: idle in the [`Pool`], with the thread that submits it,
//! in the [`Queue`], with the [`Sender`], or with io_uring on the way back to its submitter's task.
//!
//! On a host the sender runs each message as a blocking call would. On a target, where the next
//! frame may come at once, each message is asynchronous and its completion submits the next.

mod pool;
mod queue;
mod sender;

use crate::{describe::Describe, extended::Listing, limit::Size, port::Port, uapi};
use core::mem;
use ext::chardev::{
    read_user,
    uring::{Command, Finish, Id},
};
use kernel::{
    new_mutex,
    prelude::*,
    sync::{
        atomic::{Acquire, Atomic},
        Arc, Mutex,
    },
};
use pool::Pool;
use queue::{Label, Queue};
use sender::Sender;
use spi::{AsyncMessage, Bus, Completed, Message, Next};

/// One device's side of all the rings that use it.
pub(crate) struct Rings {
    /// The messages that have been accepted and have not ended. Delivering one is up to its
    /// program, which may be stopped, so that does not count.
    unfinished: Arc<Atomic<usize>>,
    /// Only a host has one.
    sender: Option<Sender>,
}

impl Rings {
    pub(crate) fn new(bus: &spi::Handle) -> Result<Self> {
        let is_host = !bus.device().is_on_target();
        Ok(Self {
            unfinished: Arc::new(Atomic::new(0), GFP_KERNEL)?,
            sender: is_host.then(|| Sender::new(bus)).transpose()?,
        })
    }

    /// For a change of settings, which queued messages were not written for.
    pub(crate) fn refuse_if_busy(&self) -> Result {
        (self.unfinished.load(Acquire) == 0)
            .then_some(())
            .ok_or(EBUSY)
    }
}

/// One file's side of all the rings that use it.
#[pin_data]
pub(crate) struct Channel {
    /// Never held while waiting for the bus or for user memory.
    #[pin]
    pool: Mutex<Pool>,
    #[pin]
    queue: Queue,
}

enum Payload {
    Host { message: Message, has_run: bool },
    Target(AsyncMessage),
}

/// A message and what it was built from. It serves again for any listing of the same shape.
struct Request {
    channel: Arc<Channel>,
    payload: Payload,
    listing: Listing,
    size: Size,
    /// Stands for the settings that the message has baked in.
    settings: u64,
    result: Result,
}

impl Channel {
    pub(crate) fn new(port: &Port) -> Result<Arc<Self>> {
        let channel = pin_init!(Self {
            queue <- Queue::new(port.bus.clone(), port.rings.unfinished.clone()),
            pool <- new_mutex!(Pool::default()),
        });
        Arc::pin_init(channel, GFP_KERNEL_ACCOUNT)
    }

    pub(crate) fn issue(this: &Arc<Self>, port: &Port, command: Command<'_>) -> Result<u32> {
        let payload = command.payload();
        match command.operation() {
            uapi::URING_MESSAGE => {
                let message = FromBytes::read_from_bytes(&payload).map_err(|_| EINVAL)?;
                Self::submit(this, port, command, message).map(|()| 0)
            }
            uapi::URING_CANCEL => {
                this.cancel(FromBytes::read_from_bytes(&payload).map_err(|_| EINVAL)?)
            }
            _ => Err(ENOTTY),
        }
    }

    fn submit(
        this: &Arc<Self>,
        port: &Port,
        command: Command<'_>,
        entry: uapi::UringMessage,
    ) -> Result {
        port.check_bound()?;
        if let Some(sender) = &port.rings.sender {
            // The message follows every other setting by itself, when it runs.
            let settings = port.settings.speed_hz().into();
            let request = Self::read(this, port, entry.message, settings)?;
            return (sender.push(this, request, entry.tag, command)).map_err(|request| {
                this.pool.lock().put(request);
                ENOMEM
            });
        }
        // Once the message is armed, the library refuses changes.
        let settings = port.settings.freeze()?;
        let result = Self::read(this, port, entry.message, settings)
            .map(|request| this.queue.arm(request, entry.tag, command));
        port.settings.thaw();
        result
    }

    fn read(this: &Arc<Self>, port: &Port, address: u64, settings: u64) -> Result<KBox<Request>> {
        let mut listing = mem::take(&mut this.pool.lock().spare_listing);
        let request = listing
            .read(uapi::pointer(address), uapi::MESSAGE_REPORT_SPEED)
            .and_then(|()| Self::load(this, port, &listing, settings));
        this.pool.lock().spare_listing = listing;
        request
    }

    /// A request with the data of `listing`, ready for the queue.
    fn load(
        this: &Arc<Self>,
        port: &Port,
        listing: &Listing,
        settings: u64,
    ) -> Result<KBox<Request>> {
        let idle = this.pool.lock().take(listing, settings);
        let mut request = match idle {
            Some(request) => request,
            None => {
                listing.check_timestamps(port.allows_timestamps, EOPNOTSUPP)?;
                // A host's speed may change meanwhile, and the request is filed under the old one.
                let speed_hz = match port.rings.sender {
                    Some(_) => settings.try_into()?,
                    None => port.settings.speed_hz(),
                };
                let size = listing.check(port, speed_hz)?;
                this.queue.reserve()?;
                let mut pool = this.pool.lock();
                // On a target building needs the bus, and the whole ring would wait for the host with it.
                if port.is_waiting_for_host() {
                    return Err(EBUSY);
                }
                pool.charge(size)?;
                drop(pool);
                Request::new(this, port, listing, size, speed_hz, settings)
                    .inspect_err(|_| this.pool.lock().refund(size))?
            }
        };
        match request.fill(listing) {
            Ok(()) => Ok(request),
            Err(error) => {
                this.pool.lock().put(request);
                Err(error)
            }
        }
    }

    fn cancel(&self, which: uapi::UringCancel) -> Result<u32> {
        if which.flags & !uapi::CANCEL_ALL != 0 || which.reserved != 0 {
            return Err(EINVAL);
        }
        let matches = |label: Label| which.flags != 0 || label.tag == which.tag;
        self.queue.cancel(matches)
    }

    /// Ends a command whose ring or task is going away.
    pub(crate) fn abandon(&self, id: Id) {
        self.queue.cancel_if_locked_out(id);
        // If it is not found, it is on its way in or out, and io_uring will ask again.
        if self.queue.cancel(|label| label.id == id) == Err(EALREADY) {
            // It would ask again without a pause, for as long as the message runs.
            self.queue.wait_until_sent(id);
        }
    }

    /// Sleeps until a host's sender has taken the bus for the message that has started, so that a
    /// lock by this file comes after it.
    pub(crate) fn await_started(&self) -> Result {
        self.queue.wait_until_taken()
    }

    /// Frees the idle requests, which refer to the channel. No other is left when a file closes.
    pub(crate) fn close(&self, port: &Port) {
        if let Some(sender) = &port.rings.sender {
            sender.forget(self);
        }
        *self.pool.lock() = Pool::default();
    }
}

impl Request {
    fn new(
        channel: &Arc<Channel>,
        port: &Port,
        listing: &Listing,
        size: Size,
        speed_hz: u32,
        settings: u64,
    ) -> Result<KBox<Self>> {
        let message = listing.build(size, speed_hz)?;
        let payload = if port.bus.device().is_on_target() {
            let notified = channel.clone();
            let completion = move |_: &mut Completed<'_>, result: Result| {
                notified.queue.armed_ended(result);
                Next::Stop
            };
            Payload::Target(AsyncMessage::new(&port.bus, message, completion)?)
        } else {
            Payload::Host {
                message,
                has_run: false,
            }
        };
        let request = Self {
            channel: channel.clone(),
            payload,
            listing: Listing::default(),
            size,
            settings,
            result: Ok(()),
        };
        Ok(KBox::new(request, GFP_KERNEL_ACCOUNT)?)
    }

    fn fill(&mut self, listing: &Listing) -> Result {
        self.listing.copy_from(listing)?;
        for (index, transfer) in listing.transfers().iter().enumerate() {
            let Some(address) = transfer.tx() else {
                continue;
            };
            match &mut self.payload {
                Payload::Host { message, .. } => read_user(address, message.tx_mut(index)?)?,
                Payload::Target(message) => read_user(address, message.buffers()?.tx_mut(index)?)?,
            }
        }
        Ok(())
    }

    /// Runs a host's message. One that comes a second time is worth optimising.
    fn send(&mut self, bus: &mut Bus<'_>) -> Result {
        let Payload::Host { message, has_run } = &mut self.payload else {
            return Err(EINVAL);
        };
        if mem::replace(has_run, true) && !message.is_optimized() {
            bus.optimize(message)?;
        }
        bus.sync(message)
    }

    /// A target's message.
    fn asynchronous(&self) -> Result<&AsyncMessage> {
        match &self.payload {
            Payload::Host { .. } => Err(EINVAL),
            Payload::Target(message) => Ok(message),
        }
    }

    fn deliver(&mut self) -> Result<u32> {
        self.result?;
        match &mut self.payload {
            Payload::Host { message, .. } => self.listing.deliver(message)?,
            Payload::Target(message) => self.listing.deliver(&*message.buffers()?)?,
        }
        Ok(self.size.total().try_into()?)
    }
}

impl Finish for Request {
    fn finish(mut this: KBox<Self>, in_submitter: bool) -> Result<u32> {
        if let Ok(message) = this.asynchronous() {
            // The completion that sent the request here may not have returned yet.
            message.settle();
        }
        let result = match in_submitter {
            true => this.deliver(),
            false => Err(ECANCELED),
        };
        let channel = this.channel.clone();
        channel.pool.lock().put(this);
        result
    }
}
