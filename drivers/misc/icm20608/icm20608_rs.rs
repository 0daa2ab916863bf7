// SPDX-License-Identifier: GPL-2.0

//! The InvenSense ICM-20608 accelerometer and gyroscope, as `/dev/icm20608`.
//!
//! Rates above 1 kHz, the low-power modes, wake-on-motion and the self-test are not offered.

#![forbid(unsafe_code)]

mod chip;
mod clock;
mod config;
mod file;
mod queue;
mod regs;
mod sensor;
mod stream;
mod uapi;

use chip::Chip;
use ext::{
    chardev::misc,
    irq::{self, Trigger},
};
use file::Client;
use kernel::{
    device::{Bound, Core, Device},
    of,
    prelude::*,
    regulator,
    sync::Arc,
    time::delay::fsleep,
};
use sensor::Sensor;
use spi::Mode;

const MAX_SPEED_HZ: u32 = 8_000_000;

ext::module_param! {
    static LEGACY_READ: bool = false;
    name: "legacy_read",
    description: "a successful read of one reading returns 0 instead of 28",
    mode: 0o644,
}

kernel::of_device_table!(
    OF_TABLE,
    (),
    [
        (of::DeviceId::new(c"invensense,icm20608"), ()),
        (of::DeviceId::new(c"invensense,icm20608d"), ()),
    ]
);

spi::spi_device_table!(
    SPI_TABLE,
    (),
    [
        (spi::DeviceId::new(c"icm20608"), ()),
        (spi::DeviceId::new(c"icm20608d"), ()),
    ]
);

static NUMBERS: misc::Numbers = misc::Numbers::new();

struct Icm20608 {
    sensor: Arc<Sensor>,
    _node: misc::Node,
    _number: misc::Number,
}

/// Turns on whichever supplies firmware lists, until unbind.
fn power_up(dev: &Device<Bound>) -> Result {
    let mut has_supply = false;
    for name in [c"vdd", c"vddio"] {
        match regulator::devm_enable_optional(dev, name) {
            Ok(()) => has_supply = true,
            Err(error) if error == ENODEV => (),
            Err(error) => return Err(error),
        }
    }
    if has_supply {
        fsleep(chip::RESET_TIME);
    }
    Ok(())
}

impl spi::Driver for Icm20608 {
    type IdInfo = ();
    type Data<'bound> = Self;

    const OF_ID_TABLE: Option<of::IdTable<()>> = Some(&OF_TABLE);
    const SPI_ID_TABLE: Option<spi::IdTable<()>> = Some(&SPI_TABLE);

    fn probe<'bound>(
        dev: &'bound spi::Device<Core<'_>>,
        bus: spi::Handle,
        _: Option<&'bound ()>,
    ) -> impl PinInit<Self, Error> + 'bound {
        if ![Mode::MODE_0, Mode::MODE_3].contains(&(dev.mode() & Mode::MODE_3)) {
            dev_err!(dev, "the ICM-20608 needs SPI mode 0 or 3\n");
            return Err(EINVAL);
        }
        bus.setup(|settings| {
            settings.bits_per_word = 8;
            if !(1..=MAX_SPEED_HZ).contains(&settings.max_speed_hz) {
                settings.max_speed_hz = MAX_SPEED_HZ;
            }
        })?;

        let base: &Device<Bound> = dev.as_ref();
        let source = dev.irq();
        let trigger = match source.as_ref().map(irq::Source::trigger) {
            // Both edges of a pulse would only double the work.
            None | Some(Trigger::Firmware | Trigger::Both) => Trigger::Rising,
            Some(trigger) => trigger,
        };
        power_up(base)?;

        let sensor = Sensor::new(Chip::new(bus, trigger)?)?;
        let irq = source
            .map(|source| irq::Registration::new(source, trigger, c"icm20608", sensor.clone()))
            .transpose()
            .inspect_err(|error| dev_err!(dev, "cannot request the interrupt: {:?}\n", error))?;
        if let Some(irq) = irq {
            sensor.set_irq(irq);
        }

        let number = NUMBERS.take()?;
        let suffix = number.suffix();
        let data = sensor.clone();
        let node = misc::Node::new::<Client>(fmt!("icm20608{suffix}"), 0o600, Some(base), data)?;
        Ok(Self {
            _node: node,
            _number: number,
            sensor,
        })
    }

    fn unbind<'bound>(_: &'bound spi::Device<Core<'_>>, this: Pin<&Self>) {
        this.sensor.remove();
    }

    fn shutdown<'bound>(_: &'bound spi::Device<Bound>, this: Pin<&Self>) {
        this.sensor.remove();
    }

    fn suspend<'bound>(_: &'bound spi::Device<Bound>, this: Pin<&Self>) -> Result {
        this.sensor.suspend();
        Ok(())
    }

    fn resume<'bound>(_: &'bound spi::Device<Bound>, this: Pin<&Self>) -> Result {
        this.sensor.resume();
        Ok(())
    }
}

spi::module_spi_driver! {
    type: Icm20608,
    name: "icm20608_rs",
    description: "InvenSense ICM-20608 motion sensor",
    license: "GPL",
}
