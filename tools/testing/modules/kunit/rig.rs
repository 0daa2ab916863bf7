// SPDX-License-Identifier: GPL-2.0

//! A controller under test, with one device and a driver that hands over its `Handle`.

use kernel::{
    device::Core,
    driver, faux,
    module::this_module,
    prelude::*,
    sync::{new_mutex, Mutex, SetOnce},
    time::{delay::fsleep, Delta, Instant, Monotonic},
};
use spi::{
    controller::{BoardInfo, Config, Controller, Registration},
    Adapter, AsyncMessage, Completed, DeviceId, Handle, Message, Mode, Next,
};

/// What the driver of a device named `farewell` sends when it is unbound.
pub(crate) const FAREWELL: u8 = 0xee;

static PROBED: SetOnce<Pin<KBox<Mutex<Option<Handle>>>>> = SetOnce::new();

spi::spi_device_table!(
    TABLE,
    bool,
    [
        (DeviceId::new(c"kunit-quiet"), false),
        (DeviceId::new(c"kunit-farewell"), true),
    ]
);

struct Driver;

impl spi::Driver for Driver {
    type IdInfo = bool;
    type Data<'bound> = Option<Handle>;

    const SPI_ID_TABLE: Option<spi::IdTable<bool>> = Some(&TABLE);

    fn probe<'bound>(
        _: &'bound spi::Device<Core<'_>>,
        bus: Handle,
        says_farewell: Option<&'bound bool>,
    ) -> impl PinInit<Option<Handle>, Error> + 'bound {
        *PROBED.as_ref().ok_or(ENODEV)?.lock() = Some(bus.clone());
        Ok(says_farewell.ok_or(ENODEV)?.then_some(bus))
    }

    fn unbind<'bound>(_: &'bound spi::Device<Core<'_>>, bus: Pin<&Option<Handle>>) {
        if let Some(bus) = &*bus {
            let _ = bus.write(&[FAREWELL]);
        }
    }
}

pub(crate) struct Rig<C: Controller + 'static> {
    pub(crate) bus: Handle,
    pub(crate) controller: Registration<'static, C>,
    driver: Option<Pin<KBox<driver::Registration<Adapter<Driver>>>>>,
    pub(crate) parent: faux::Registration,
}

impl<C: Controller + 'static> Rig<C> {
    pub(crate) fn new(config: Config<'static>, controller: C, mode: Mode) -> Result<Self> {
        Self::with_device(config, controller, mode, c"kunit-quiet")
    }

    pub(crate) fn with_device(
        config: Config<'static>,
        controller: C,
        mode: Mode,
        name: &CStr,
    ) -> Result<Self> {
        PROBED.populate(KBox::pin_init(new_mutex!(None), GFP_KERNEL)?);
        let parent = faux::Registration::new(c"spi-rs-kunit", None)?;
        let driver = driver::Registration::new(c"kunit", this_module::<crate::LocalModule>());
        let driver = Some(KBox::pin_init(driver, GFP_KERNEL)?);
        let controller = Registration::new(parent.as_ref().as_ref(), config, Ok(controller))?;
        Ok(Self {
            bus: add_device(&controller, name, 0, mode)?,
            controller,
            driver,
            parent,
        })
    }

    pub(crate) fn unbind(&mut self) {
        self.driver = None;
    }

    /// Queues a message whose completion does nothing.
    pub(crate) fn submit(&self, message: Message) -> Result<AsyncMessage> {
        let stop = |_: &mut Completed<'_>, _: Result| Next::Stop;
        let queued = AsyncMessage::new(&self.bus, message, stop)?;
        queued.submit()?;
        Ok(queued)
    }
}

pub(crate) fn add_device(
    controller: &Registration<'static, impl Controller + 'static>,
    modalias: &CStr,
    chip_select: u8,
    mode: Mode,
) -> Result<Handle> {
    controller.add_device(&BoardInfo {
        modalias,
        chip_select,
        mode,
        max_speed_hz: 0,
    })?;
    PROBED.as_ref().and_then(|p| p.lock().take()).ok_or(ENODEV)
}

/// Whether `condition` comes true within ten seconds.
pub(crate) fn eventually(mut condition: impl FnMut() -> bool) -> bool {
    let start = Instant::<Monotonic>::now();
    while !condition() {
        if start.elapsed() > Delta::from_secs(10) {
            return false;
        }
        fsleep(Delta::from_micros(200));
    }
    true
}

/// Leaves the test with an error. Unlike a failed `assert!`, which ends the thread on the spot,
/// this drops the rig, so that the next test can make its own.
macro_rules! check {
    ($condition:expr $(, $($context:tt)+)?) => {
        if !$condition {
            pr_err!("{}:{}: expected {}\n", file!(), line!(), stringify!($condition));
            $(pr_err!($($context)+);)?
            return Err(EINVAL);
        }
    };
}
pub(crate) use check;
