// SPDX-License-Identifier: GPL-2.0

//! The ioctls that read and write a device's mode, word size, speed and chip-select timing.

use crate::{abi::Setting, bus_lock::BusLock, port::Port, uapi};
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use ext::{
    chardev::{read_user, write_user, InterruptibleGuard, InterruptibleMutex},
    new_interruptible_mutex,
};
use kernel::{new_mutex, prelude::*, sync::Mutex, uaccess::UserSlice};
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
    /// Not the `kernel` crate's type, whose loads are calls.
    speed_hz: AtomicU32,
    device_speed_hz: u32,
    /// Hides a value that the controller is about to refuse.
    #[pin]
    changing: InterruptibleMutex<()>,
    #[pin]
    gate: Mutex<Gate>,
}

/// Keeps changes apart from queued messages, which do not hold the bus while they run.
#[derive(Default)]
struct Gate {
    queued_messages: usize,
    is_changing: bool,
    version: u64,
}

impl Settings {
    pub(crate) fn new(device_speed_hz: u32) -> impl PinInit<Self> {
        pin_init!(Self {
            speed_hz: AtomicU32::new(device_speed_hz),
            device_speed_hz,
            changing <- new_interruptible_mutex!(()),
            gate <- new_mutex!(Gate::default()),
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

    /// Refuses changes until [`thaw`](Self::thaw), and returns the version of the settings.
    ///
    /// This does not wait for a change that is under way, which would hold up a whole ring.
    pub(crate) fn freeze(&self) -> Result<u64> {
        let mut gate = self.gate.lock();
        if gate.is_changing {
            return Err(EBUSY);
        }
        gate.queued_messages += 1;
        Ok(gate.version)
    }

    pub(crate) fn thaw(&self) {
        self.gate.lock().queued_messages -= 1;
    }

    /// Keeps changes out. A file's lock on the bus does that too, and a change may be waiting for it.
    fn stabilize(
        &self,
        port: &Port,
        bus_lock: &BusLock,
    ) -> Result<Option<InterruptibleGuard<'_, ()>>> {
        (!bus_lock.is_in_use())
            .then(|| port.wait_for(&self.changing))
            .transpose()
    }

    fn change(&self, port: &Port, change: impl FnOnce() -> Result) -> Result {
        let _changing = port.wait_for(&self.changing)?;
        match &mut *self.gate.lock() {
            gate if gate.queued_messages == 0 => gate.is_changing = true,
            _ => return Err(EBUSY),
        }
        let result = change();
        let mut gate = self.gate.lock();
        gate.is_changing = false;
        gate.version = gate.version.wrapping_add(1);
        result
    }

    fn set_speed(&self, bus: &spi::Handle, speed_hz: u32) -> Result {
        if speed_hz == 0 {
            return Err(EINVAL);
        }
        // The controller gets its say, but the next driver must find the device's own speed.
        bus.setup_for_speed(speed_hz)?;
        self.speed_hz.store(speed_hz, Relaxed);
        Ok(())
    }
}

/// Copies a setting to `argument`.
pub(crate) fn get(port: &Port, bus_lock: &BusLock, setting: Setting, argument: UserPtr) -> Result {
    let value = {
        let _stable = port.settings.stabilize(port, bus_lock)?;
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
    port.settings.change(port, || match setting {
        Setting::Mode8 | Setting::Mode32 => set_mode(bus, Mode::from_bits(value)),
        Setting::LsbFirst => bus.setup(|device| {
            device.mode = match value {
                0 => device.mode.without(Mode::LSB_FIRST),
                _ => device.mode.with(Mode::LSB_FIRST),
            }
        }),
        Setting::BitsPerWord => bus.setup(|device| device.bits_per_word = value as u8),
        Setting::Speed => port.settings.set_speed(bus, value),
    })
}

/// `SPIDEV_IOC_GET_CS_TIMING`.
pub(crate) fn get_cs_timing(port: &Port, bus_lock: &BusLock, argument: UserPtr) -> Result {
    let device = {
        let _stable = port.settings.stabilize(port, bus_lock)?;
        port.bus.device().settings()
    };
    let timing = uapi::CsTiming {
        setup: device.cs_setup.into(),
        hold: device.cs_hold.into(),
        inactive: device.cs_inactive.into(),
        reserved: 0,
    };
    write_user(argument, timing.as_bytes())
}

/// `SPIDEV_IOC_SET_CS_TIMING`.
pub(crate) fn set_cs_timing(port: &Port, argument: UserPtr) -> Result {
    let mut timing = uapi::CsTiming::default();
    read_user(argument, timing.as_mut_bytes())?;
    let delays = [timing.setup, timing.hold, timing.inactive].map(uapi::Delay::decode);
    let ([Some(setup), Some(hold), Some(inactive)], 0) = (delays, timing.reserved) else {
        return Err(EINVAL);
    };
    let counts_cycles = [setup, hold, inactive].iter().any(|it| it.counts_cycles());
    if counts_cycles && !port.bus.has_cs_timing_in_cycles() {
        return Err(EOPNOTSUPP);
    }
    port.settings.change(port, || {
        port.bus.setup(|device| {
            (device.cs_setup, device.cs_hold, device.cs_inactive) = (setup, hold, inactive);
        })
    })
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
