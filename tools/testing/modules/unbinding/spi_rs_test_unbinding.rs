// SPDX-License-Identifier: GPL-2.0

//! A protocol driver that lets a test order the steps of its removal, through `/dev/unbinding`.
//!
//! With the property `test,offload` it has an offload running.

#![forbid(unsafe_code)]

use ext::chardev::{self, misc::Node, File};
use kernel::{
    device::Core,
    of,
    prelude::*,
    sync::{
        atomic::{Atomic, Relaxed},
        Arc,
    },
    time::{delay::fsleep, Delta},
};
use spi::{
    offload::{Capabilities, Offload, Trigger, TriggerKind},
    Message,
};

/// Makes `unbind` sleep for as long as the argument is 1.
const HOLD: u32 = 0x7500;
/// Returns whether `unbind` has been called.
const IS_UNBINDING: u32 = 0x7501;

kernel::of_device_table!(OF_TABLE, (), [(of::DeviceId::new(c"test,unbinding"), ())]);
spi::spi_device_table!(SPI_TABLE, (), [(spi::DeviceId::new(c"unbinding"), ())]);

struct Chip {
    bus: spi::Handle,
    is_held: Atomic<bool>,
    is_unbinding: Atomic<bool>,
}

impl spi::Driver for Chip {
    type IdInfo = ();
    type Data<'bound> = (Node, Arc<Self>);

    const OF_ID_TABLE: Option<of::IdTable<()>> = Some(&OF_TABLE);
    const SPI_ID_TABLE: Option<spi::IdTable<()>> = Some(&SPI_TABLE);

    fn probe<'bound>(
        dev: &'bound spi::Device<Core<'_>>,
        bus: spi::Handle,
        _: Option<&'bound ()>,
    ) -> impl PinInit<Self::Data<'bound>, Error> + 'bound {
        let node = dev.as_ref().fwnode();
        if node.is_some_and(|node| node.property_present(c"test,offload")) {
            let needs = Capabilities::TX_STATIC_DATA;
            let offload = Offload::new(dev, &bus, needs, TriggerKind::Periodic)?;
            let mut message = Message::new();
            message.push_write(b"tick")?;
            let trigger = Trigger::Periodic {
                frequency_hz: 10,
                offset_ns: 0,
            };
            offload.start(message, trigger)?;
        }
        let chip = Self {
            bus,
            is_held: Atomic::new(false),
            is_unbinding: Atomic::new(false),
        };
        let chip = Arc::new(chip, GFP_KERNEL)?;
        let node = Node::new::<Calls>(fmt!("unbinding"), 0, None, chip.clone())?;
        Ok((node, chip))
    }

    fn unbind<'bound>(dev: &'bound spi::Device<Core<'_>>, this: Pin<&Self::Data<'bound>>) {
        let (_, chip) = &*this;
        chip.is_unbinding.store(true, Relaxed);
        while chip.is_held.load(Relaxed) {
            fsleep(Delta::from_millis(5));
        }
        let result = chip.bus.write(&[0]);
        dev_info!(dev.as_ref(), "last write: {result:?}\n");
    }
}

struct Calls(Arc<Chip>);

#[vtable]
impl chardev::Operations for Calls {
    type Device = Chip;

    fn open(chip: Arc<Chip>, _: &File) -> impl PinInit<Self, Error> {
        Ok(Self(chip))
    }

    fn ioctl(&self, _: &File, command: u32, argument: usize) -> Result<isize> {
        match command {
            HOLD => self.0.is_held.store(argument == 1, Relaxed),
            IS_UNBINDING => return Ok(self.0.is_unbinding.load(Relaxed).into()),
            _ => return Err(ENOTTY),
        }
        Ok(0)
    }
}

spi::module_spi_driver! {
    type: Chip,
    name: "spi_rs_test_unbinding",
    description: "Unbinds at the pace of a test",
    license: "GPL",
}
