// SPDX-License-Identifier: GPL-2.0

//! The LM70 thermometer and its relatives.
//!
//! The chips convert all the time and send their latest result when selected. The thresholds of
//! the TMP122 and the shutdown mode are not offered.

#![forbid(unsafe_code)]

mod part;

use ext::hwmon;
use kernel::{
    device::Core,
    of,
    prelude::*,
    time::{delay::fsleep, Delta},
};
use part::Part;
use spi::{Mode, Operation};

/// No part takes longer from power-up to its first result.
const FIRST_CONVERSION: Delta = Delta::from_millis(500);

const SHUT_DOWN: [u8; 2] = [0x00, 0xff];
const CONVERT: [u8; 2] = [0x00, 0x00];
/// The first five bits of the id.
const MANUFACTURER: u8 = 0b10000;

kernel::of_device_table!(
    OF_TABLE,
    Part,
    [
        (of::DeviceId::new(c"ti,lm70"), part::LM70),
        (of::DeviceId::new(c"ti,lm71"), part::LM71),
        (of::DeviceId::new(c"ti,lm74"), part::LM74),
        (of::DeviceId::new(c"ti,tmp121"), part::TMP121),
        (of::DeviceId::new(c"ti,tmp122"), part::TMP122),
        (of::DeviceId::new(c"ti,tmp125"), part::TMP125),
    ]
);

spi::spi_device_table!(
    SPI_TABLE,
    Part,
    [
        (spi::DeviceId::new(c"lm70"), part::LM70),
        (spi::DeviceId::new(c"lm71"), part::LM71),
        (spi::DeviceId::new(c"lm74"), part::LM74),
        (spi::DeviceId::new(c"tmp121"), part::TMP121),
        (spi::DeviceId::new(c"tmp122"), part::TMP122),
        (spi::DeviceId::new(c"tmp125"), part::TMP125),
    ]
);

struct Lm70 {
    bus: spi::Handle,
    part: Part,
}

impl Lm70 {
    /// Only receives, so it works however the data line is wired.
    fn read_word(&self) -> Result<u16> {
        let mut word = [0; 2];
        self.bus.read(&mut word)?;
        Ok(u16::from_be_bytes(word))
    }

    /// Shuts the chip down for just long enough to see its id.
    fn sends_id(&self) -> Result<bool> {
        let mut id = [0; 2];
        self.bus.transaction(&mut [
            Operation::Read(&mut [0; 2]),
            Operation::Write(&SHUT_DOWN),
            Operation::Read(&mut id),
            Operation::Write(&CONVERT),
        ])?;
        Ok(id[0] >> 3 == MANUFACTURER)
    }

    fn check_presence(&self) -> Result {
        let (dev, name) = (self.bus.device(), self.part.name);
        let read = || {
            self.read_word()
                .inspect_err(|error| dev_err!(dev, "cannot read the {}: {:?}\n", name, error))
        };
        let mut word = read()?;
        if self.part.millicelsius(word).is_none() {
            fsleep(FIRST_CONVERSION);
            word = read()?;
        }

        // All ones is an empty bus, but also the first step below 0 °C. Only the id tells them
        // apart, and only a three-wire bus is sure to reach the chip's input.
        let can_ask = self.part.has_id && dev.mode().contains(Mode::THREE_WIRE);
        let present = match self.part.millicelsius(word) {
            None => false,
            Some(_) if word != u16::MAX => true,
            Some(_) if can_ask => self.sends_id()?,
            Some(_) => {
                dev_warn!(dev, "reads all ones: just below 0 C, or no {}\n", name);
                true
            }
        };
        if !present {
            dev_err!(dev, "no {} answers: read {:#06x}\n", name, word);
            return Err(ENODEV);
        }
        Ok(())
    }
}

impl hwmon::Thermometer for Lm70 {
    fn millicelsius(&self) -> Result<i32> {
        self.part.millicelsius(self.read_word()?).ok_or(EIO)
    }
}

impl spi::Driver for Lm70 {
    type IdInfo = Part;
    type Data<'bound> = ();

    const OF_ID_TABLE: Option<of::IdTable<Part>> = Some(&OF_TABLE);
    const SPI_ID_TABLE: Option<spi::IdTable<Part>> = Some(&SPI_TABLE);

    fn probe<'bound>(
        dev: &'bound spi::Device<Core<'_>>,
        bus: spi::Handle,
        part: Option<&'bound Part>,
    ) -> impl PinInit<(), Error> + 'bound {
        let Some(&part) = part else {
            dev_err!(dev, "unknown part {}\n", dev.modalias());
            return Err(ENODEV);
        };
        if dev.mode() & Mode::MODE_3 != Mode::MODE_0 {
            dev_err!(dev, "the {} needs SPI mode 0\n", part.name);
            return Err(EINVAL);
        }
        bus.setup(|settings| settings.bits_per_word = 8)?;

        let thermometer = Self { bus, part };
        thermometer.check_presence()?;
        hwmon::register(dev.as_ref(), part.name, thermometer)
    }
}

spi::module_spi_driver! {
    type: Lm70,
    name: "lm70_rs",
    description: "LM70 and related thermometers",
    license: "GPL",
}
