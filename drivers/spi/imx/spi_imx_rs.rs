// SPDX-License-Identifier: GPL-2.0

//! The ECSPI controller of the NXP i.MX51 to i.MX8M, as a host or a target.
//!
//! Limits:
//! - No DMA: long transfers take an interrupt for every 64 FIFO entries.
//! - A native chip select lasts for one burst, so most chips need `cs-gpios`.
//! - A target takes messages of up to 512 bytes, in words of 8, 16 or 32 bits.
//! - The host has run on QEMU's model and on our own, the target on our own alone. Neither has run
//!   on silicon.

#![forbid(unsafe_code)]

mod clock;
mod controller;
mod line;
mod native_cs;
mod regs;

use controller::{Ecspi, Wiring};
use ext::{
    clk::Gate,
    io::{Mapped, Window},
};
use kernel::{device::Core, irq, of, platform, prelude::*};
use spi::controller::{Config, PlatformDriver};

/// The chip selects of a host whose device tree has no `num-cs`.
const DEFAULT_CHIP_SELECTS: u32 = 3;
/// `fsl,spi-rdy-drctl` is 0 (ignore the ready signal), 1 (falling edge) or 2 (low level).
const MAX_READY_CONTROL: u32 = 2;

ext::module_param! {
    static POLLING_LIMIT_US: u32 = spi::fifo::POLL_LIMIT_US;
    name: "polling_limit_us",
    description: "poll transfers that take less than this many microseconds (default 30)",
    mode: 0o664,
}

ext::module_param! {
    /// As in the C driver, where it also makes no difference to a port without DMA channels.
    static USE_DMA: bool = true;
    name: "use_dma",
    description: "use DMA where it is available, which so far is nowhere (default Y)",
    mode: 0o644,
}

struct Soc {
    long_bursts: bool,
}

kernel::of_device_table!(
    OF_TABLE,
    Soc,
    [
        (
            of::DeviceId::new(c"fsl,imx51-ecspi"),
            Soc { long_bursts: true }
        ),
        (
            of::DeviceId::new(c"fsl,imx53-ecspi"),
            Soc { long_bursts: false }
        ),
        (
            of::DeviceId::new(c"fsl,imx6ul-ecspi"),
            Soc { long_bursts: true }
        ),
    ]
);

struct Driver;

impl PlatformDriver for Driver {
    type IdInfo = Soc;
    type Controller<'bound> = Ecspi<Mapped<'bound, { regs::SIZE }>>;

    const OF_ID_TABLE: Option<of::IdTable<Soc>> = Some(&OF_TABLE);

    fn probe<'bound>(
        dev: &'bound platform::Device<Core<'_>>,
        soc: Option<&'bound Soc>,
    ) -> Result<(
        Config<'bound>,
        impl PinInit<Self::Controller<'bound>, Error> + 'bound,
    )> {
        let (soc, node) = soc.zip(dev.as_ref().fwnode()).ok_or(ENODEV)?;
        let chip_selects = node.property_read(c"num-cs").or(DEFAULT_CHIP_SELECTS);
        let Ok(chip_selects @ 1..) = u8::try_from(chip_selects) else {
            dev_err!(dev, "num-cs is {chip_selects}, not 1 to 255\n");
            return Err(EINVAL);
        };
        let mut ready_control = node.property_read(c"fsl,spi-rdy-drctl").or(0);
        if ready_control > MAX_READY_CONTROL {
            dev_warn!(dev, "ignoring fsl,spi-rdy-drctl: it is not 0, 1 or 2\n");
            ready_control = 0;
        }

        let regs = Mapped::of(Window::of_platform(dev, 0)?)?;
        let irq = dev.irq_by_index(0)?;
        let reference = Gate::enabled(dev.as_ref(), Some(c"per"))?;
        let wiring = Wiring {
            is_host: !node.property_read_bool(c"spi-slave"),
            long_bursts: soc.long_bursts,
            ready_control,
            reference_hz: reference.rate_hz(),
        };
        if wiring.is_host && wiring.reference_hz == 0 {
            dev_err!(dev, "the clock has no rate\n");
            return Err(EINVAL);
        }
        let mut clocks = KVec::new();
        clocks.push(reference, GFP_KERNEL)?;
        clocks.push(Gate::enabled(dev.as_ref(), Some(c"ipg"))?, GFP_KERNEL)?;

        let mut controller = Ecspi::new(regs, wiring, clocks);
        controller.set_poll_limit(POLLING_LIMIT_US.inherit(c"spi_imx", c"polling_limit_us")?);
        let config = controller.config().chip_selects(chip_selects.into());
        Ok((config.irq(irq, irq::Flags::TRIGGER_NONE), Ok(controller)))
    }
}

spi::module_platform_controller! {
    type: Driver,
    name: "spi_imx_rs",
    description: "NXP i.MX ECSPI controller",
    license: "GPL",
}
