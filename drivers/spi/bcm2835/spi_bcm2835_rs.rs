// SPDX-License-Identifier: GPL-2.0

//! The SPI controller of the Broadcom BCM2835, BCM2836, BCM2837 and BCM2711.
//!
//! Limits:
//! - No DMA: long transfers take an interrupt for every 48 to 64 bytes.
//! - Words are 8 bits long; the 9-bit LoSSI mode is a different protocol.
//! - Chip selects are GPIOs. Without `cs-gpios`, only SPI0 of the BCM2835 to BCM2837 works.
//! - It has run on QEMU's model and on our own, never on silicon.

#![forbid(unsafe_code)]

mod clock;
mod controller;
mod regs;

use controller::Bcm2835;
use ext::{
    clk::Gate,
    io::{Mapped, Window},
};
use kernel::{device::Core, irq, of, platform, prelude::*};
use spi::controller::{Config, PlatformDriver};

ext::module_param! {
    static POLLING_LIMIT_US: u32 = spi::fifo::POLL_LIMIT_US;
    name: "polling_limit_us",
    description: "poll transfers that take less than this many microseconds (default 30)",
    mode: 0o664,
}

/// That is how a Raspberry Pi's device tree says that the bus has no chip select.
fn has_empty_cs_gpios(dev: &kernel::device::Device) -> bool {
    dev.fwnode().is_some_and(|node| {
        let bytes = node.property_count_elem::<u8>(c"cs-gpios");
        node.property_present(c"cs-gpios") && !matches!(bytes, Ok(1..))
    })
}

struct Driver;

kernel::of_device_table!(OF_TABLE, (), [(of::DeviceId::new(c"brcm,bcm2835-spi"), ())]);

impl PlatformDriver for Driver {
    type IdInfo = ();
    type Controller<'bound> = Bcm2835<Mapped<'bound, { regs::SIZE }>>;

    const OF_ID_TABLE: Option<of::IdTable<()>> = Some(&OF_TABLE);

    fn probe<'bound>(
        dev: &'bound platform::Device<Core<'_>>,
        _: Option<&'bound ()>,
    ) -> Result<(
        Config<'bound>,
        impl PinInit<Self::Controller<'bound>, Error> + 'bound,
    )> {
        let regs = Mapped::of(Window::of_platform(dev, 0)?)?;
        let irq = dev.irq_by_index(0)?;
        let clock = Gate::enabled(dev.as_ref(), None)?;
        let core_hz = clock.rate_hz();
        if core_hz < 2 {
            dev_err!(dev, "the clock has no rate\n");
            return Err(EINVAL);
        }
        let mut controller = Bcm2835::new(regs, core_hz, Some(clock));
        controller.set_poll_limit(POLLING_LIMIT_US.inherit(c"spi_bcm2835", c"polling_limit_us")?);
        controller.takes_native_pins = !has_empty_cs_gpios(dev.as_ref());
        if !controller.takes_native_pins {
            dev_info!(dev, "cs-gpios is empty, so no chip is selected\n");
        }
        // The BCM2711 has one interrupt for all its SPI blocks.
        let config = controller.config().irq(irq, irq::Flags::SHARED);
        Ok((config, Ok(controller)))
    }
}

spi::module_platform_controller! {
    type: Driver,
    name: "spi_bcm2835_rs",
    description: "Broadcom BCM2835 SPI controller",
    license: "GPL",
}
