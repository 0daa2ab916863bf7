// SPDX-License-Identifier: GPL-2.0

//! The simulated target controller. It only arms transfers: the host's thread moves the data.

mod shifter;
mod wire;

pub(crate) use wire::{Outcome, Wire};

use crate::words::Format;
use kernel::{device::Device, prelude::*, sync::Arc};
use shifter::Shifter;
use spi::{
    controller::{
        Config, Controller, InFlight, MessageInfo, Registration, Status, Transfer, WordSizes,
    },
    Mode,
};

/// A transfer that is waiting for the host's clock.
pub(crate) struct Armed {
    /// Tells the target's messages apart.
    message: u32,
    ends_message: bool,
    shifter: Shifter,
}

/// The message that the target is working on.
#[derive(Default)]
pub(crate) struct Running {
    message: u32,
    transfers_left: usize,
}

pub(crate) struct Target(Arc<Wire>);

impl Target {
    /// `EBUSY` if the wire has a target already.
    pub(crate) fn register(
        parent: &Device,
        wire: &Arc<Wire>,
    ) -> Result<Registration<'static, Self>> {
        wire.plug_in()?;
        let target = Self(wire.clone());
        let config = Config::target()
            .modes(Mode::MODE_3 | Mode::CS_HIGH | Mode::LSB_FIRST)
            .word_sizes(WordSizes::ALL);
        let registration = Registration::new(parent, config, Ok(target))?;
        wire.set_target_bus(registration.bus_number());
        Ok(registration)
    }
}

impl Drop for Target {
    fn drop(&mut self) {
        self.0.unplug();
    }
}

#[vtable]
impl Controller for Target {
    type DeviceState = Running;
    type Progress = Armed;

    fn setup(&self, device: &spi::Device, _: &mut Running) -> Result {
        self.0.set_handler(Some(device));
        Ok(())
    }

    fn cleanup(&self, _: &spi::Device, _: Running) {
        self.0.set_handler(None);
    }

    fn prepare_message(&self, message: &MessageInfo, running: &mut Running) -> Result {
        *running = Running {
            message: self.0.begin_message(),
            transfers_left: message.transfers().filter(|t| !t.is_empty()).count(),
        };
        Ok(())
    }

    fn unprepare_message(&self, _: &MessageInfo, _: &mut Running) {
        self.0.end_message();
    }

    fn transfer_one(
        &self,
        device: &spi::Device,
        running: &mut Running,
        transfer: &mut Transfer<'_>,
    ) -> Result<Status<Armed>> {
        running.transfers_left = running.transfers_left.saturating_sub(1);
        Ok(Status::InProgress(Armed {
            message: running.message,
            ends_message: running.transfers_left == 0,
            shifter: Shifter::new(Format::new(device.mode(), transfer.bits_per_word())),
        }))
    }

    fn arm(&self, _: &mut Armed, in_flight: &Arc<InFlight<Armed>>) {
        self.0.arm(in_flight.clone());
    }

    fn cancel(&self, _: Armed) {
        self.0.disarm();
    }
}
