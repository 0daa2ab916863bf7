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
    driver, of,
    prelude::*,
    sync::atomic::{Atomic, Relaxed},
    time::{delay::fsleep, Delta},
    ModuleMetadata,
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
    /// The last word that was neither all zeros nor all ones, or zero.
    last_word: Atomic<u32>,
    has_warned: Atomic<bool>,
}

impl Lm70 {
    /// Only receives, so it works however the data line is wired.
    fn read_word(&self) -> Result<u16> {
        let mut word = [0; 2];
        self.bus.read(&mut word)?;
        Ok(u16::from_be_bytes(word))
    }

    /// Whether a chip has sent `word`, as far as one can tell from a line that is stuck.
    ///
    /// The parts share a format, so boards declare one for another, and the kernel's driver reads
    /// them all the same.
    fn comes_from_a_chip(&self, word: u16) -> bool {
        if matches!(word, 0 | u16::MAX) {
            let last = self.last_word.load(Relaxed) as u16;
            let is_other_part = last != 0 && !self.part.can_send(last);
            return self.part.can_send(word) || (is_other_part && part::same_filler(last, word));
        }
        self.last_word.store(word.into(), Relaxed);
        if !self.part.can_send(word) && !self.has_warned.load(Relaxed) {
            self.has_warned.store(true, Relaxed);
            let (dev, name) = (self.bus.device(), self.part.name);
            dev_warn!(dev, "no {name} sends {word:#06x}, but reading it as one\n");
        }
        true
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
        if !self.part.can_send(word) {
            fsleep(FIRST_CONVERSION);
            word = read()?;
        }

        // All ones is an empty bus, but also the first step below 0 °C. Only the id tells them
        // apart, and only a three-wire bus is sure to reach the chip's input.
        let can_ask = self.part.has_id && dev.mode().contains(Mode::THREE_WIRE);
        let present = match word {
            _ if !self.comes_from_a_chip(word) => false,
            0..u16::MAX => true,
            u16::MAX if can_ask => self.sends_id()?,
            u16::MAX => {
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
        let word = self.read_word()?;
        if !self.comes_from_a_chip(word) {
            return Err(EIO);
        }
        Ok(self.part.millicelsius(word))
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

        let thermometer = Self {
            bus,
            part,
            last_word: Atomic::new(0),
            has_warned: Atomic::new(false),
        };
        thermometer.check_presence()?;
        hwmon::register(dev.as_ref(), part.name, thermometer)
    }
}

/// The fields are dropped in this order.
#[pin_data]
struct Lm70Module {
    #[pin]
    _driver: driver::Registration<spi::Adapter<Lm70>>,
    _alias: spi::Alias,
}

impl kernel::InPlaceModule for Lm70Module {
    fn init(module: &'static ThisModule) -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            _alias: spi::Alias::new(c"lm70", LocalModule::NAME)?,
            _driver <- driver::Registration::new(LocalModule::NAME, module),
        })
    }
}

module! {
    type: Lm70Module,
    name: "lm70_rs",
    description: "LM70 and related thermometers",
    license: "GPL",
}
