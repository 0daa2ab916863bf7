// SPDX-License-Identifier: GPL-2.0

//! The protocol driver's side of an offload.

use super::{Capabilities, Trigger, TriggerKind};
use crate::{Device, Handle, Message};
use core::ptr;
use ext::dma::{Channel, Direction, Queue};
use kernel::{
    device::Bound,
    devres,
    error::{from_err_ptr, to_result},
    prelude::*,
    sync::{new_mutex, Arc, Mutex},
};

/// # Invariants
///
/// Both pointers are managed resources of the device, which have not been released.
struct Claim {
    offload: *mut bindings::spi_offload,
    trigger: *mut bindings::spi_offload_trigger,
    kind: TriggerKind,
    /// The message that is loaded and triggered, and its optimised C form.
    running: Option<(Message, *mut bindings::spi_message)>,
}

// SAFETY: Any thread may use an offload and its trigger.
unsafe impl Send for Claim {}

impl Claim {
    fn stop(&mut self) -> Option<Message> {
        let (message, raw) = self.running.take()?;
        // SAFETY: By the invariant the device still has its driver, so its controller is there.
        // This undoes `Offload::start`, and `message` has kept `raw` valid.
        unsafe {
            bindings::spi_offload_trigger_disable(self.offload, self.trigger);
            bindings::spi_unoptimize_message(raw);
        }
        Some(message)
    }

    fn configure(&self, trigger: Trigger) -> Result<bindings::spi_offload_trigger_config> {
        // The kernel's PWM trigger divides by the low half.
        if let Trigger::Periodic {
            frequency_hz: 0 | 0x1_0000_0000..,
            ..
        } = trigger
        {
            return Err(EINVAL);
        }
        (trigger.kind() == self.kind)
            .then(|| trigger.to_raw())
            .ok_or(EINVAL)
    }
}

#[pin_data]
struct Shared {
    bus: Handle,
    #[pin]
    claim: Mutex<Option<Claim>>,
    tx: Option<Arc<Queue>>,
    rx: Option<Arc<Queue>>,
}

/// Ends the use of the managed resources, just before they are released.
struct Teardown(Arc<Shared>);

impl Drop for Teardown {
    fn drop(&mut self) {
        // Under the lock, so that a call of `stop` returns only when the hardware has stopped.
        let mut claim = self.0.claim.lock();
        drop(claim.take().and_then(|mut claim| claim.stop()));
        drop(claim);
        let streams = [&self.0.tx, &self.0.rx].into_iter().flatten();
        streams.for_each(|queue| queue.close());
    }
}

/// An offload of a device's controller, with its trigger and its streams.
///
/// Clones may be kept anywhere and for any time. Unbinding stops the offload and its streams, and
/// every call then fails with `ESHUTDOWN`. The calls sleep.
///
/// ```
/// # use ext::dma::Block;
/// # use spi::offload::{Capabilities, Offload, Trigger, TriggerKind};
/// # fn stream(dev: &spi::Device<kernel::device::Bound>, bus: &Handle) -> Result {
/// let offload = Offload::new(dev, bus, Capabilities::RX_STREAM, TriggerKind::DataReady)?;
/// let samples = offload.rx_stream()?;
/// samples.submit(Block::new(4096)?)?;
/// let read = Transfer::write(2).bits_per_word(16).rx_stream();
/// offload.start(Message::with_transfers(&[read])?, Trigger::DataReady)?;
/// let block = samples.wait()?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Offload(Arc<Shared>);

impl Offload {
    /// Takes an offload that can do what `needs` lists, and the trigger that its provider's
    /// `trigger-sources` names, until `dev` is unbound.
    ///
    /// Fails with `ENODEV` if the controller has none for this device, and with `EPROBE_DEFER`
    /// if the trigger has no driver yet.
    #[inline(never)]
    pub fn new(
        dev: &Device<Bound>,
        bus: &Handle,
        needs: Capabilities,
        kind: TriggerKind,
    ) -> Result<Self> {
        if !ptr::eq(dev.as_raw(), bus.device().as_raw()) {
            return Err(EINVAL);
        }
        let owner = ext::raw_device(dev.as_ref());
        let config = bindings::spi_offload_config {
            capability_flags: (needs | Capabilities::TRIGGER).0,
        };
        // SAFETY: The device is bound, so it can have managed resources and its controller is
        // there. What these calls return is valid until the device is unbound.
        let (offload, trigger) = unsafe {
            let offload =
                from_err_ptr(bindings::devm_spi_offload_get(owner, dev.as_raw(), &config))?;
            let trigger = bindings::devm_spi_offload_trigger_get(owner, offload, kind as u32);
            (offload, from_err_ptr(trigger)?)
        };
        let stream = |capability, direction| -> Result<_> {
            if !needs.contains(capability) {
                return Ok(None);
            }
            // SAFETY: As above. The queue is dropped in this call, or else `Teardown` closes it
            // before the channel is released. The link keeps its controller until then, except in
            // the last moment of a failed probe, as the safety page says.
            let channel = unsafe {
                Channel::borrowed(from_err_ptr(match direction {
                    Direction::ToDevice => {
                        bindings::devm_spi_offload_tx_stream_request_dma_chan(owner, offload)
                    }
                    Direction::FromDevice => {
                        bindings::devm_spi_offload_rx_stream_request_dma_chan(owner, offload)
                    }
                })?)
            }?;
            // A provider in C has made none.
            channel.link(dev.as_ref())?;
            Queue::new(channel, direction).map(Some)
        };
        let shared = try_pin_init!(Shared {
            bus: bus.clone(),
            claim <- new_mutex!(Some(Claim {
                offload,
                trigger,
                kind,
                running: None,
            })),
            tx: stream(Capabilities::TX_STREAM, Direction::ToDevice)?,
            rx: stream(Capabilities::RX_STREAM, Direction::FromDevice)?,
        });
        let shared = Arc::pin_init(shared, GFP_KERNEL)?;
        // INVARIANT: Managed resources go in reverse order, so this is the first of ours.
        devres::register(dev.as_ref(), Teardown(shared.clone()), GFP_KERNEL)?;
        Ok(Self(shared))
    }

    /// The nearest to `wanted` that the trigger can do. `ENODEV` if the trigger is gone.
    #[inline(never)]
    pub fn validate(&self, wanted: Trigger) -> Result<Trigger> {
        let claim = self.0.claim.lock();
        let claim = claim.as_ref().ok_or(ESHUTDOWN)?;
        let mut config = claim.configure(wanted)?;
        // SAFETY: The trigger is valid by the invariant, and leaves a valid configuration.
        unsafe {
            to_result(bindings::spi_offload_trigger_validate(
                claim.trigger,
                &mut config,
            ))?;
            Trigger::from_raw(&config)
        }
    }

    /// Has the hardware run `message` on every tick of the trigger, until [`stop`](Self::stop).
    ///
    /// Fails with `EBUSY` if it is running already, and with `ENODEV` if the trigger is gone. Most
    /// controllers can do nothing else meanwhile.
    #[inline(never)]
    pub fn start(&self, mut message: Message, trigger: Trigger) -> Result {
        // The bus first, since the other calls may be made with it locked.
        let _bus = self.0.bus.acquire()?;
        let mut claim = self.0.claim.lock();
        let claim = Option::as_mut(&mut claim).ok_or(ESHUTDOWN)?;
        if claim.running.is_some() {
            return Err(EBUSY);
        }
        let mut config = claim.configure(trigger)?;
        // SAFETY: We hold the bus. `message` is not touched again until `raw` is unoptimised, here
        // or in `Claim::stop`. The offload and the trigger are valid by the invariant.
        let raw = unsafe {
            let raw = message.link(self.0.bus.binding())?;
            (*raw).offload = claim.offload;
            to_result(bindings::spi_optimize_message(
                self.0.bus.device().as_raw(),
                raw,
            ))?;
            let status =
                bindings::spi_offload_trigger_enable(claim.offload, claim.trigger, &mut config);
            to_result(status).inspect_err(|_| bindings::spi_unoptimize_message(raw))?;
            raw
        };
        claim.running = Some((message, raw));
        Ok(())
    }

    /// Stops the hardware, and returns the message if it was running. The streams keep their
    /// blocks until they are [cleared](Queue::clear).
    #[inline(never)]
    pub fn stop(&self) -> Option<Message> {
        Option::as_mut(&mut self.0.claim.lock())?.stop()
    }

    /// Where transfers with [`tx_stream`](crate::Transfer::tx_stream) get their data.
    /// `EOPNOTSUPP` unless it was among the needs.
    pub fn tx_stream(&self) -> Result<&Queue> {
        self.0.tx.as_deref().ok_or(EOPNOTSUPP)
    }

    /// Where transfers with [`rx_stream`](crate::Transfer::rx_stream) put their data.
    /// `EOPNOTSUPP` unless it was among the needs.
    pub fn rx_stream(&self) -> Result<&Queue> {
        self.0.rx.as_deref().ok_or(EOPNOTSUPP)
    }
}
