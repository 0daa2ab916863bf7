// SPDX-License-Identifier: GPL-2.0

//! The ioctls that read and write a device's mode, word size and speed.

use crate::{abi::Setting, port::Port};
use ext::{chardev::InterruptibleMutex, new_interruptible_mutex};
use kernel::{
    prelude::*,
    sync::atomic::{Atomic, Relaxed},
    uaccess::UserSlice,
};
use spi::Mode;

/// The flags that user space may see and change.
const USER_MODE: Mode = Mode::MODE_3
    .with(Mode::CS_HIGH)
    .with(Mode::LSB_FIRST)
    .with(Mode::THREE_WIRE)
    .with(Mode::THREE_WIRE_HIZ)
    .with(Mode::LOOP)
    .with(Mode::NO_CS)
    .with(Mode::READY)
    .with(Mode::TX_DUAL)
    .with(Mode::TX_QUAD)
    .with(Mode::TX_OCTAL)
    .with(Mode::RX_DUAL)
    .with(Mode::RX_QUAD)
    .with(Mode::RX_OCTAL)
    .with(Mode::RX_CPHA_FLIP)
    .with(Mode::MOSI_IDLE_LOW);

/// The speed is spidev's own and lasts until the last close. The rest is kept in the device.
#[pin_data]
pub(crate) struct Settings {
    speed_hz: Atomic<u32>,
    device_speed_hz: u32,
    /// Hides a value that the controller is about to refuse.
    #[pin]
    changing: InterruptibleMutex<()>,
}

impl Settings {
    pub(crate) fn new(device_speed_hz: u32) -> impl PinInit<Self> {
        pin_init!(Self {
            speed_hz: Atomic::new(device_speed_hz),
            device_speed_hz,
            changing <- new_interruptible_mutex!(()),
        })
    }

    /// The speed of transfers that name none.
    #[inline]
    pub(crate) fn speed_hz(&self) -> u32 {
        self.speed_hz.load(Relaxed)
    }

    pub(crate) fn reset_speed(&self) {
        self.speed_hz.store(self.device_speed_hz, Relaxed);
    }

    fn set_speed(&self, bus: &spi::Handle, speed_hz: u32) -> Result {
        if speed_hz == 0 {
            return Err(EINVAL);
        }
        // The controller gets its say, but the next driver must find the device's own speed.
        bus.setup(|device| device.max_speed_hz = speed_hz)?;
        bus.setup(|device| device.max_speed_hz = self.device_speed_hz)?;
        self.speed_hz.store(speed_hz, Relaxed);
        Ok(())
    }
}

/// Copies a setting to `argument`.
pub(crate) fn get(port: &Port, setting: Setting, argument: UserPtr) -> Result {
    let value = {
        let _stable = port.wait_for(&port.settings.changing)?;
        let device = port.bus.device();
        match setting {
            Setting::Mode8 | Setting::Mode32 => visible_mode(device).bits(),
            Setting::LsbFirst => device.mode().contains(Mode::LSB_FIRST).into(),
            Setting::BitsPerWord => device.settings().bits_per_word.into(),
            Setting::Speed => port.settings.speed_hz(),
        }
    };
    let mut argument = UserSlice::new(argument, size_of::<u32>()).writer();
    match setting.is_wide() {
        true => argument.write(&value),
        false => argument.write(&(value as u8)),
    }
}

/// Changes a setting to the value at `argument`, or fails and changes nothing.
pub(crate) fn set(port: &Port, setting: Setting, argument: UserPtr) -> Result {
    let mut argument = UserSlice::new(argument, size_of::<u32>()).reader();
    let value = match setting.is_wide() {
        true => argument.read::<u32>()?,
        false => argument.read::<u8>()?.into(),
    };
    let bus = &port.bus;
    let _changing = port.wait_for(&port.settings.changing)?;
    match setting {
        Setting::Mode8 | Setting::Mode32 => set_mode(bus, Mode::from_bits(value)),
        Setting::LsbFirst => bus.setup(|device| {
            device.mode = match value {
                0 => device.mode.without(Mode::LSB_FIRST),
                _ => device.mode.with(Mode::LSB_FIRST),
            }
        }),
        Setting::BitsPerWord => bus.setup(|device| device.bits_per_word = value as u8),
        Setting::Speed => port.settings.set_speed(bus, value),
    }
}

/// The flags that the core needs set. A GPIO chip select has its polarity in the GPIO's own flags.
fn forced_mode(device: &spi::Device) -> Mode {
    match device.has_gpio_chip_select() {
        true => Mode::CS_HIGH,
        false => Mode::default(),
    }
}

fn visible_mode(device: &spi::Device) -> Mode {
    (device.mode() & USER_MODE).without(forced_mode(device))
}

fn set_mode(bus: &spi::Handle, mode: Mode) -> Result {
    if !USER_MODE.contains(mode) {
        return Err(EINVAL);
    }
    let mode = mode.with(forced_mode(bus.device()));
    bus.setup(|device| device.mode = device.mode.without(USER_MODE).with(mode))
}
