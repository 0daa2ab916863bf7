// SPDX-License-Identifier: GPL-2.0

//! SPI devices for user space: `/dev/spidevB.C`.
//!
//! A drop-in for the kernel's C driver of the same name. `Documentation/spidev.rst` describes the
//! interface and lists where the two differ, and `Documentation/spidev-extensions.rst` what this
//! one adds. Where the C driver is built in, this one is called `spidev_rs` and works beside it.

#![forbid(unsafe_code)]

mod abi;
mod batches;
#[cfg(CONFIG_SPI_SPIDEV = "y")]
mod beside_builtin;
mod bus_lock;
mod describe;
mod exchange;
mod extended;
mod file;
mod ids;
mod limit;
mod port;
mod prepared;
mod settings;
mod uapi;
mod uring;

use ext::chardev::major::{self, Major};
use file::OpenFile;
use ids::Origin;
use kernel::{acpi, device::Core, driver, of, prelude::*, InPlaceModule, ModuleMetadata};
use port::Port;

macro_rules! module_named {
    ($name:tt) => {
        module! {
            type: SpidevModule,
            name: $name,
            description: "User-space access to SPI devices",
            license: "GPL",
            alias: ["spi:spidev"],
        }
    };
}

#[cfg(not(CONFIG_SPI_SPIDEV = "y"))]
module_named!("spidev");
#[cfg(CONFIG_SPI_SPIDEV = "y")]
module_named!("spidev_rs");

/// What the driver needs before it can take a device.
#[cfg(not(CONFIG_SPI_SPIDEV = "y"))]
type Nodes = major::Registration<OpenFile>;
#[cfg(CONFIG_SPI_SPIDEV = "y")]
use beside_builtin::Nodes;

static MAJOR: Major<Port> = Major::new(153, c"spi", c"spidev");

impl major::HasMajor for OpenFile {
    fn major() -> &'static Major<Port> {
        &MAJOR
    }
}

#[pin_data]
struct SpidevModule {
    // First, so that the nodes go before their major.
    #[pin]
    _driver: driver::Registration<spi::Adapter<Spidev>>,
    _nodes: Nodes,
}

impl InPlaceModule for SpidevModule {
    fn init(module: &'static ThisModule) -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            _nodes: Nodes::new()?,
            _driver <- driver::Registration::new(LocalModule::NAME, module),
        })
    }
}

struct Spidev;

impl spi::Driver for Spidev {
    type IdInfo = Origin;
    type Data<'bound> = major::Node<OpenFile>;

    const SPI_ID_TABLE: Option<spi::IdTable<Origin>> = Some(ids::SPI_TABLE);
    const OF_ID_TABLE: Option<of::IdTable<Origin>> = Some(ids::OF_TABLE);
    const ACPI_ID_TABLE: Option<acpi::IdTable<Origin>> = Some(ids::ACPI_TABLE);

    fn probe<'bound>(
        dev: &'bound spi::Device<Core<'_>>,
        bus: spi::Handle,
        origin: Option<&'bound Origin>,
    ) -> impl PinInit<Self::Data<'bound>, Error> + 'bound {
        if let Some(origin) = origin {
            origin.check(dev.as_ref())?;
        }
        let (bus_number, chip_select) = (dev.bus_number(), dev.chip_select());
        major::Node::new(
            fmt!("spidev{bus_number}.{chip_select}"),
            dev.as_ref(),
            Port::new(bus)?,
        )
    }
}
