// SPDX-License-Identifier: GPL-2.0

//! Controller drivers, for hosts and targets.
//!
//! A driver implements [`Controller`] and describes its hardware in a [`Config`]. On the platform
//! bus it returns both from [`PlatformDriver::probe`], and this crate registers the controller and
//! its interrupt and takes them down again, in the right order. A controller that borrows nothing
//! from a bound device may hold a [`Registration`] itself.

#[cfg(CONFIG_ARM_AMBA)]
pub mod amba;
#[cfg(CONFIG_I2C = "y")]
pub mod i2c;
#[cfg(CONFIG_PARPORT)]
pub mod parport;
#[cfg(CONFIG_PCI)]
pub mod pci;

mod children;
mod chip_removal;
mod config;
mod dma;
mod in_flight;
mod info;
mod platform;
mod power;
mod registration;
mod shared;
mod states;
mod transfer;

pub use chip_removal::ChipRemoval;
pub use config::{Config, WordSizes};
pub use dma::DmaChannels;
pub use in_flight::InFlight;
pub use info::{MessageInfo, TransferInfo};
pub use platform::{PlatformDriver, PlatformRegistration};
pub use registration::{BoardInfo, Registration};
pub use transfer::Transfer;

use crate::{offload, Device};
use kernel::{prelude::*, sync::Arc};

/// How far a transfer has come.
///
/// A transfer ends when a callback returns `Finished` or an error, and in no other way. The value
/// in `InProgress` is handed to the next callback, which consumes it. So a transfer cannot be
/// finalised twice, and one that nobody finalises runs into its time-out.
#[must_use]
pub enum Status<P> {
    /// Every word has been sent and received.
    Finished,
    /// The hardware is at work, and this is the driver's note of how far it is.
    InProgress(P),
}

/// What the core asks of a chip select. It offers two views, and no bare `bool` to misread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChipSelect {
    line_is_high: bool,
    active_high: bool,
}

impl ChipSelect {
    /// Whether the chip is to listen. For hardware that knows the polarity itself.
    #[inline]
    pub fn is_selected(self) -> bool {
        self.line_is_high == self.active_high
    }

    /// The level to put on the wire. For hardware that drives a plain output.
    #[inline]
    pub fn line_is_high(self) -> bool {
        self.line_is_high
    }
}

/// The hardware of one SPI bus, behind the core's message queue.
///
/// For each message the core calls [`prepare_message`](Self::prepare_message), selects the chip,
/// calls [`transfer_one`](Self::transfer_one) for each transfer that has data, deselects the chip,
/// calls [`handle_err`](Self::handle_err) if need be, and then
/// [`unprepare_message`](Self::unprepare_message). Delays between transfers are its business too.
///
/// The callbacks that take a device run one at a time, with the hardware powered, and may sleep.
#[vtable]
pub trait Controller: Send + Sync + Sized {
    /// What the driver keeps for each device, such as its mode as a register value.
    type DeviceState: Default + Send;

    /// What the driver keeps for a transfer that is [in progress](Status::InProgress).
    type Progress: Send + 'static;

    /// Checks and notes the settings of a device, when it is added and whenever they change.
    /// Another device may be selected, so this must not disturb the bus.
    fn setup(&self, device: &Device, state: &mut Self::DeviceState) -> Result {
        let _ = (device, state);
        Ok(())
    }

    /// Takes back the state of a device that is gone, or whose first `setup` failed. Unlike the
    /// other callbacks, this does not power the hardware.
    fn cleanup(&self, device: &Device, state: Self::DeviceState) {
        let _ = (device, state);
    }

    /// Called before the first message after the queue was idle.
    fn prepare_hardware(&self) -> Result {
        Ok(())
    }

    /// Called when the queue falls idle.
    fn unprepare_hardware(&self) {}

    /// Called before the chip is selected: the place to set the clock's polarity, and to refuse a
    /// message that the hardware cannot do.
    fn prepare_message(&self, message: &MessageInfo, state: &mut Self::DeviceState) -> Result {
        let _ = (message, state);
        Ok(())
    }

    /// Undoes a successful [`prepare_message`](Self::prepare_message).
    fn unprepare_message(&self, message: &MessageInfo, state: &mut Self::DeviceState) {
        let _ = (message, state);
    }

    /// Drives a chip select that is not in `cs-gpios`. May be called with no change to make.
    fn set_cs(&self, device: &Device, state: &mut Self::DeviceState, select: ChipSelect) {
        let _ = (device, state, select);
    }

    /// Does a transfer, or starts it. Interrupts stay masked until [`arm`](Self::arm).
    fn transfer_one(
        &self,
        device: &Device,
        state: &mut Self::DeviceState,
        transfer: &mut Transfer<'_>,
    ) -> Result<Status<Self::Progress>>;

    /// Whether the core is to map a transfer's buffers, for [`start_dma`](Self::start_dma).
    ///
    /// This is not asked of transfers with a word delay or a timestamp, or with a buffer that is
    /// not aligned to its words. Buffers are mapped for the channels in [`Config::dma`], or without
    /// those for the controller's own device.
    fn can_dma(&self, device: &Device, transfer: &TransferInfo) -> bool {
        let _ = (device, transfer);
        false
    }

    /// Readies the hardware for a transfer whose buffers are mapped, in place of
    /// [`transfer_one`](Self::transfer_one). With `None`, or if a channel cannot be programmed,
    /// the rest of the message goes to `transfer_one` after all.
    ///
    /// [`arm`](Self::arm) follows, and then the channels start. Hardware that is its own DMA
    /// controller takes the [scatter lists](Transfer::scatter_list), and must have let go of them
    /// when it ends the transfer or [`cancel`](Self::cancel) returns.
    fn start_dma(
        &self,
        device: &Device,
        state: &mut Self::DeviceState,
        transfer: &mut Transfer<'_>,
    ) -> Result<Option<Self::Progress>> {
        let _ = (device, state, transfer);
        Ok(None)
    }

    /// Called when both channels have moved all their data. Must not sleep, and must mask the
    /// interrupt when it ends the transfer. If a channel fails, the transfer is
    /// [cancelled](Self::cancel) and ends with `EIO`.
    fn dma_done(
        &self,
        transfer: &mut Transfer<'_>,
        progress: Self::Progress,
    ) -> Result<Status<Self::Progress>> {
        let _ = (transfer, progress);
        Ok(Status::Finished)
    }

    /// Unmasks the interrupt for the transfer that is now in progress. Must not sleep.
    ///
    /// A driver whose events are not the interrupt in its [`Config`] keeps a clone of `in_flight`
    /// and calls [`InFlight::advance`] later, though not from here.
    fn arm(&self, progress: &mut Self::Progress, in_flight: &Arc<InFlight<Self::Progress>>) {
        let _ = (progress, in_flight);
    }

    /// Handles the interrupt, which reaches the driver only while a transfer is in progress. Must
    /// not sleep, and must mask the interrupt when it ends the transfer.
    fn interrupt(
        &self,
        transfer: &mut Transfer<'_>,
        progress: Self::Progress,
    ) -> Result<Status<Self::Progress>> {
        let _ = transfer;
        Ok(Status::InProgress(progress))
    }

    /// Silences an event that has no mask and came with no transfer in progress, and returns
    /// whether there was one. Must not sleep, and never runs beside [`arm`](Self::arm).
    ///
    /// The line may be shared, so this can be called while the hardware is suspended.
    fn stray_interrupt(&self) -> bool {
        false
    }

    /// Masks the interrupt of a transfer that timed out or was aborted. Must not sleep.
    ///
    /// The buffers are already out of reach. [`handle_err`](Self::handle_err) follows.
    fn cancel(&self, progress: Self::Progress) {
        let _ = progress;
    }

    /// Brings the hardware back to a known state after a transfer has failed.
    fn handle_err(&self, device: &Device, state: &mut Self::DeviceState) {
        let _ = (device, state);
    }

    /// Tells a target that its handler has stopped waiting; the hardware may be idle or off.
    ///
    /// A transfer in progress is [cancelled](Self::cancel) without any help, so this is only for a
    /// driver that sleeps inside `transfer_one`.
    fn target_abort(&self) {}

    /// Gives an offload to the driver of `device`, until that is unbound. `ENODEV` says that there
    /// is none for this device, and makes drivers do without. This may run beside any other
    /// callback, and does not power the hardware.
    fn get_offload(
        &self,
        device: &Device,
        needs: offload::Capabilities,
    ) -> Result<KBox<dyn offload::Engine + '_>> {
        let _ = (device, needs);
        Err(ENODEV)
    }

    /// Prepares for system sleep. The queue has stopped.
    fn suspend(&self) -> Result {
        Ok(())
    }

    /// Undoes [`suspend`](Self::suspend), before the queue starts again.
    fn resume(&self) -> Result {
        Ok(())
    }

    /// Powers down idle hardware, also for system sleep: see [`Config::autosuspend_ms`].
    fn runtime_suspend(&self) -> Result {
        Ok(())
    }

    /// Powers the hardware up again. Its registers may have lost their contents.
    fn runtime_resume(&self) -> Result {
        Ok(())
    }
}
