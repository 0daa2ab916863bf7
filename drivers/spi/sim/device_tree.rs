// SPDX-License-Identifier: GPL-2.0

//! Buses from the device tree, where a host and its targets are separate devices.

use crate::{
    attributes,
    bus::{Bus, Description},
    port::Connection,
    target::{Target, Wire},
};
use ext::once::PinOnce;
use kernel::{
    device::{Bound, Core, Device},
    fmt, of, platform,
    prelude::*,
    str::CString,
    sync::{new_mutex, Arc, Mutex},
};
use spi::controller::Registration;

/// The phandle of a host, and one of its chip selects.
type Socket = [u32; 2];

type Ends = KVec<(Socket, Arc<Wire>)>;

/// An entry for each end of each wire, so that one end can be unbound and find the other again.
static ENDS: PinOnce<Mutex<Ends>> = PinOnce::new();

pub(crate) fn init() -> Result {
    ENDS.init(new_mutex!(KVec::new()))
}

/// Owns one entry of [`ENDS`].
struct End {
    socket: Socket,
    wire: Arc<Wire>,
}

impl End {
    fn new(socket: Socket, if_first: impl FnOnce() -> Result<Arc<Wire>>) -> Result<Self> {
        let mut ends = ENDS.get().ok_or(ENODEV)?.lock();
        let other = ends.iter().find(|(other, _)| *other == socket);
        let wire = other.map_or_else(if_first, |(_, wire)| Ok(wire.clone()))?;
        ends.push((socket, wire.clone()), GFP_KERNEL)?;
        Ok(Self { socket, wire })
    }
}

impl Drop for End {
    fn drop(&mut self) {
        let Some(mut ends) = ENDS.get().map(Mutex::lock) else {
            return;
        };
        if let Some(index) = ends.iter().position(|(socket, _)| *socket == self.socket) {
            let _ = ends.remove(index);
        }
        if ends.is_empty() {
            // Nothing else frees the memory of a static.
            *ends = KVec::new();
        }
    }
}

kernel::of_device_table!(HOSTS, (), [(of::DeviceId::new(c"linux,spi-sim"), ())]);

pub(crate) struct HostDriver {
    _bus: Bus,
    _ends: KVec<End>,
}

impl HostDriver {
    fn new(dev: &Device<Bound>) -> Result<Self> {
        let node = dev.fwnode().ok_or(ENODEV)?;
        // The kernel crate cannot read a list of strings, but it can read their bytes.
        let name = c"linux,connections";
        let len = node.property_count_elem::<u8>(name).unwrap_or(1);
        let names = node.property_read_array_vec(name, len)?.required_by(dev)?;
        let complain = |what: fmt::Arguments<'_>| dev_err!(dev, "{what}\n");
        let connections = Connection::parse_list(&names, complain)?;
        let completion = node.property_read::<CString>(c"linux,completion");
        let description = Description {
            connections: &connections,
            bus_number: None,
            completes_from_timer: match completion.optional() {
                Some(text) => attributes::parse_completion(text.to_bytes(), complain)?,
                None => false,
            },
        };

        let phandle = node.property_read::<u32>(c"phandle").optional();
        let mut ends = KVec::new();
        let bus = Bus::new(dev, &description, |chip_select| {
            // Without a phandle, no target can refer to us.
            let Some(phandle) = phandle else {
                return Wire::new();
            };
            let end = End::new([phandle, chip_select.into()], Wire::new)?;
            let wire = end.wire.clone();
            ends.push(end, GFP_KERNEL)?;
            Ok(wire)
        })?;
        Ok(Self {
            _bus: bus,
            _ends: ends,
        })
    }
}

impl platform::Driver for HostDriver {
    type IdInfo = ();
    type Data<'bound> = Self;

    const OF_ID_TABLE: Option<of::IdTable<()>> = Some(&HOSTS);

    fn probe<'bound>(
        dev: &'bound platform::Device<Core<'_>>,
        _: Option<&'bound ()>,
    ) -> impl PinInit<Self, Error> + 'bound {
        Self::new(dev.as_ref())
    }
}

kernel::of_device_table!(
    TARGETS,
    (),
    [(of::DeviceId::new(c"linux,spi-sim-target"), ())]
);

pub(crate) struct TargetDriver {
    _controller: Registration<'static, Target>,
    _end: End,
}

impl TargetDriver {
    fn new(dev: &Device<Bound>) -> Result<Self> {
        let node = dev.fwnode().ok_or(ENODEV)?;
        let socket: Socket = node.property_read(c"linux,host").required_by(dev)?;
        let end = End::new(socket, || Err(EPROBE_DEFER))?;
        let controller = Target::register(dev, &end.wire).inspect_err(|&error| {
            if error == EBUSY {
                dev_err!(dev, "that chip select has a target already\n");
            }
        })?;
        Ok(Self {
            _controller: controller,
            _end: end,
        })
    }
}

impl platform::Driver for TargetDriver {
    type IdInfo = ();
    type Data<'bound> = Self;

    const OF_ID_TABLE: Option<of::IdTable<()>> = Some(&TARGETS);

    fn probe<'bound>(
        dev: &'bound platform::Device<Core<'_>>,
        _: Option<&'bound ()>,
    ) -> impl PinInit<Self, Error> + 'bound {
        Self::new(dev.as_ref())
    }
}
