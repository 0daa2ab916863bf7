// SPDX-License-Identifier: GPL-2.0

//! A controller and a protocol driver that log their power-management callbacks.

#![forbid(unsafe_code)]

use kernel::{
    acpi,
    device::{Bound, Core},
    driver, faux, of,
    prelude::*,
};
use spi::{
    controller::{BoardInfo, Config, Controller, Registration, Status, Transfer},
    Adapter, Device, Handle, Mode,
};

fn step(name: &str) -> Result {
    pr_info!("step {name}\n");
    Ok(())
}

struct Hardware;

#[vtable]
impl Controller for Hardware {
    type DeviceState = ();
    type Progress = ();

    fn transfer_one(&self, _: &Device, (): &mut (), _: &mut Transfer<'_>) -> Result<Status<()>> {
        step("transfer").map(|()| Status::Finished)
    }

    fn suspend(&self) -> Result {
        step("controller-suspend")
    }

    fn resume(&self) -> Result {
        step("controller-resume")
    }

    fn runtime_suspend(&self) -> Result {
        step("power-off")
    }

    fn runtime_resume(&self) -> Result {
        step("power-on")
    }
}

spi::spi_device_table!(SPI_TABLE, (), [(spi::DeviceId::new(c"power"), ())]);
kernel::of_device_table!(OF_TABLE, (), [(of::DeviceId::new(c"test,power"), ())]);
kernel::acpi_device_table!(ACPI_TABLE, (), [(acpi::DeviceId::new(c"LNUXBEEF"), ())]);

struct Chip(Handle);

impl Chip {
    fn talk(&self, name: &str) -> Result {
        step(name).and_then(|()| self.0.write(&[0]))
    }
}

impl spi::Driver for Chip {
    type IdInfo = ();
    type Data<'bound> = Self;

    const SPI_ID_TABLE: Option<spi::IdTable<()>> = Some(&SPI_TABLE);
    const OF_ID_TABLE: Option<of::IdTable<()>> = Some(&OF_TABLE);
    const ACPI_ID_TABLE: Option<acpi::IdTable<()>> = Some(&ACPI_TABLE);

    fn probe<'bound>(
        _: &'bound Device<Core<'_>>,
        bus: Handle,
        _: Option<&'bound ()>,
    ) -> impl PinInit<Self, Error> + 'bound {
        Ok(Self(bus))
    }

    fn shutdown<'bound>(_: &'bound Device<Bound>, this: Pin<&Self>) {
        let _ = this.talk("chip-shutdown");
    }

    fn suspend<'bound>(_: &'bound Device<Bound>, this: Pin<&Self>) -> Result {
        this.talk("chip-suspend")
    }

    fn resume<'bound>(_: &'bound Device<Bound>, this: Pin<&Self>) -> Result {
        this.talk("chip-resume")
    }
}

struct TestModule {
    _controller: Registration<'static, Hardware>,
    _driver: Pin<KBox<driver::Registration<Adapter<Chip>>>>,
    _parent: faux::Registration,
}

impl kernel::Module for TestModule {
    fn init(module: &'static ThisModule) -> Result<Self> {
        let parent = faux::Registration::new(c"spi-rs-test-power", None)?;
        let driver = KBox::pin_init(driver::Registration::new(c"power", module), GFP_KERNEL)?;
        let config = Config::host().autosuspend_ms(u16::MAX);
        let controller = Registration::new(parent.as_ref().as_ref(), config, Ok(Hardware))?;
        controller.add_device(&BoardInfo {
            modalias: c"power",
            chip_select: 0,
            mode: Mode::MODE_0,
            max_speed_hz: 0,
        })?;
        Ok(Self {
            _controller: controller,
            _driver: driver,
            _parent: parent,
        })
    }
}

module! {
    type: TestModule,
    name: "spi_rs_test_power",
    description: "Logs the power-management callbacks of the spi crate",
    license: "GPL",
}
