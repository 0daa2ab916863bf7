// SPDX-License-Identifier: GPL-2.0

//! One I2C write is one chip-select window. The bridge clocks it after the stop condition, ignores
//! its address meanwhile, and keeps what it received for the next read.

use core::convert::Infallible;
use ext::{gpio::Output, i2c::Client};
use kernel::{
    io::poll::read_poll_timeout,
    prelude::*,
    sync::atomic::{Atomic, Relaxed},
    time::{delay::fsleep, Delta},
};
use spi::{
    controller::i2c::{Window, Windows},
    controller::{Config, Controller, MessageInfo, Status, Transfer},
    Device, Mode,
};

const BUFFER_BYTES: usize = 200;
const CONFIGURE: u8 = 0xf0;
/// The clock is divided by two to the power of one of these.
const DIVIDER_SHIFTS: [u32; 4] = [2, 4, 6, 7];
/// No setting has this value.
const UNKNOWN: u32 = u32::MAX;

pub(crate) struct Bridge<'bound> {
    client: Client<'bound>,
    clock_hz: u32,
    select_pins: u8,
    setting: Atomic<u32>,
    _reset: Option<Output>,
}

/// Repeats an I2C message until the bridge has time for it. Adapters name a refusal differently.
fn when_ready(mut attempt: impl FnMut() -> Result) -> Result {
    let (interval, limit) = (Delta::from_micros(500), Delta::from_secs(1));
    read_poll_timeout(|| Ok(attempt()), Result::is_ok, interval, limit)?
}

impl<'bound> Bridge<'bound> {
    pub(crate) fn new(
        client: Client<'bound>,
        reset: Option<Output>,
        clock_hz: u32,
        select_pins: u8,
    ) -> Result<Self> {
        if let Some(reset) = &reset {
            fsleep(Delta::from_micros(10));
            reset.set(false)?;
        }
        Ok(Self {
            client,
            clock_hz,
            select_pins,
            setting: Atomic::new(UNKNOWN),
            _reset: reset,
        })
    }

    pub(crate) fn config(&self) -> Config<'bound> {
        Config::host()
            .chip_selects(8 - self.select_pins.leading_zeros() as u16)
            .modes(Mode::MODE_3 | Mode::LSB_FIRST)
            .speed_hz(self.clock_hz / 128..=self.clock_hz / 4)
            .max_message_size(BUFFER_BYTES)
    }

    /// Returns the rate that it has set.
    fn configure(&self, mode: Mode, limit_hz: u32) -> Result<u32> {
        let mut rates = (0u8..).zip(DIVIDER_SHIFTS.map(|shift| self.clock_hz >> shift));
        let (code, hz) = rates.find(|&(_, hz)| hz <= limit_hz).ok_or(EINVAL)?;
        let flag = |flag, bit: u8| u8::from(mode.contains(flag)) << bit;
        let setting = code | flag(Mode::CPHA, 2) | flag(Mode::CPOL, 3) | flag(Mode::LSB_FIRST, 5);
        if self.setting.xchg(setting.into(), Relaxed) != u32::from(setting) {
            when_ready(|| self.client.write(&[CONFIGURE, setting]))?;
        }
        Ok(hz)
    }

    /// The write is never repeated, since the chip may have seen a part of it.
    fn clock(&self, device: &Device, window: Window<'_>) -> Result<u32> {
        let (hz, data) = (self.configure(device.mode(), window.limit_hz)?, window.data);
        let mut write = [1 << device.chip_select(); 1 + BUFFER_BYTES];
        let write = write.get_mut(..=data.len()).ok_or(EMSGSIZE)?;
        write.get_mut(1..).ok_or(EINVAL)?.copy_from_slice(data);
        self.client.write(write)?;
        let byte_us = i64::from(8_000_000u32.div_ceil(hz.max(1)));
        fsleep(Delta::from_micros(byte_us * data.len() as i64));
        // Even if no data is wanted, only an answer shows that the window has ended.
        let read = data.get_mut(..window.wanted.max(1)).ok_or(EINVAL)?;
        when_ready(|| self.client.read(read)).map(|()| hz)
    }
}

#[vtable]
impl Controller for Bridge<'_> {
    type DeviceState = Windows;
    type Progress = Infallible;

    fn setup(&self, device: &Device, _: &mut Windows) -> Result {
        if self.select_pins & (1 << device.chip_select()) == 0 {
            dev_err!(device, "this bridge has no such chip select\n");
            return Err(ENXIO);
        }
        Ok(())
    }

    fn prepare_message(&self, message: &MessageInfo, windows: &mut Windows) -> Result {
        windows.gather(message)
    }

    fn transfer_one(
        &self,
        device: &Device,
        windows: &mut Windows,
        transfer: &mut Transfer<'_>,
    ) -> Result<Status<Infallible>> {
        windows.transfer(transfer, |window| self.clock(device, window))?;
        Ok(Status::Finished)
    }

    /// Configuring afresh also waits for a bridge that is still busy.
    fn handle_err(&self, _: &Device, _: &mut Windows) {
        self.setting.store(UNKNOWN, Relaxed);
    }

    fn resume(&self) -> Result {
        self.setting.store(UNKNOWN, Relaxed);
        Ok(())
    }
}
