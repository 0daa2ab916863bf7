// SPDX-License-Identifier: GPL-2.0

//! Sample protocol driver: identifies a flash chip, and powers it down when it is not needed.

#![forbid(unsafe_code)]

use kernel::{device::Core, of, prelude::*};

const READ_ID: u8 = 0x9f;
const POWER_DOWN: u8 = 0xb9;
const WAKE_UP: u8 = 0xab;
const WAKE_UP_TIME: kernel::time::Delta = kernel::time::Delta::from_micros(50);

kernel::of_device_table!(OF_TABLE, (), [(of::DeviceId::new(c"test,flash-id"), ())]);
spi::spi_device_table!(SPI_TABLE, (), [(spi::DeviceId::new(c"flash-id"), ())]);

struct Flash {
    bus: spi::Handle,
}

impl spi::Driver for Flash {
    type IdInfo = ();
    type Data<'bound> = Self;

    const OF_ID_TABLE: Option<of::IdTable<()>> = Some(&OF_TABLE);
    const SPI_ID_TABLE: Option<spi::IdTable<()>> = Some(&SPI_TABLE);

    fn probe<'bound>(
        dev: &'bound spi::Device<Core<'_>>,
        bus: spi::Handle,
        _: Option<&'bound ()>,
    ) -> impl PinInit<Self, Error> + 'bound {
        bus.setup(|settings| settings.mode = settings.mode.with_clock(spi::Mode::MODE_0))?;
        bus.write(&[WAKE_UP])?;
        kernel::time::delay::fsleep(WAKE_UP_TIME);

        let mut id = [0; 3];
        bus.write_then_read(&[READ_ID], &mut id)?;
        if id == [0; 3] || id == [0xff; 3] {
            dev_err!(dev, "no flash chip answers\n");
            return Err(ENODEV);
        }
        dev_info!(dev, "JEDEC id {:02x?}\n", id);
        Ok(Self { bus })
    }

    fn unbind<'bound>(dev: &'bound spi::Device<Core<'_>>, this: Pin<&Self>) {
        if let Err(error) = this.bus.write(&[POWER_DOWN]) {
            dev_warn!(dev, "cannot power down: {:?}\n", error);
        }
    }
}

spi::module_spi_driver! {
    type: Flash,
    name: "spi_sample_protocol_rs",
    description: "Sample SPI protocol driver",
    license: "GPL",
}
