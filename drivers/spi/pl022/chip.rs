// SPDX-License-Identifier: GPL-2.0

//! The settings of one device on the bus.

use super::{
    clock::Divider,
    controller::Variant,
    regs::{CR0, CR1},
};
use kernel::prelude::*;
use spi::{fifo::frame::Warnings, Device, Mode};

/// The values of `pl022,com-mode`.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Method {
    #[default]
    Interrupt,
    Polling,
    Dma,
}

/// The values of `pl022,interface` are Motorola's SPI, TI's frames and Microwire.
const SPI: u32 = 0;
const MICROWIRE: u32 = 2;

/// Reads a property of the device. Fails if it is above `max`.
fn property(device: &Device, name: &CStr, default: u32, max: u32) -> Result<u32> {
    let node = device.as_ref().fwnode();
    let value = node.map_or(default, |node| node.property_read(name).or(default));
    if value > max {
        dev_err!(device, "{name} is {value}; this port takes up to {max}\n");
        return Err(EINVAL);
    }
    Ok(value)
}

impl Method {
    pub(crate) fn of(device: &Device) -> Result<Self> {
        Ok(match property(device, c"pl022,com-mode", 0, 2)? {
            0 => Self::Interrupt,
            1 => Self::Polling,
            _ => Self::Dma,
        })
    }
}

#[derive(Default)]
pub(crate) struct Chip {
    pub(crate) warnings: Warnings,
    /// `CR0` without the rate and the word size.
    format: u32,
    control: u32,
    pub(crate) method: Method,
    /// Whether it expects a chip select around its words, and not a pulse for each.
    pub(crate) is_spi: bool,
    /// The last speed that was asked for, and its divider.
    clock: Option<(u32, Divider)>,
}

impl Chip {
    pub(crate) fn new(device: &Device, variant: Variant) -> Result<Self> {
        let mode = device.mode();
        let mut format = CR0::zeroed()
            .with_cpol(mode.contains(Mode::CPOL))
            .with_cpha(mode.contains(Mode::CPHA));
        let mut control = CR1::zeroed().with_loopback(mode.contains(Mode::LOOP));

        let last_interface = if variant == Variant::Pl023 {
            SPI
        } else {
            MICROWIRE
        };
        let interface = property(device, c"pl022,interface", SPI, last_interface)?;
        if variant.is_st() {
            control = control
                .with_st_tx_lsb_first(mode.contains(Mode::LSB_FIRST))
                .with_st_rx_lsb_first(mode.contains(Mode::LSB_FIRST))
                .with_const_st_tx_level::<3>()
                .with_const_st_rx_level::<3>();
            format = format.try_with_st_interface(interface)?;
        } else {
            format = format.try_with_interface(interface)?;
        }
        if interface == MICROWIRE {
            let half_duplex = property(device, c"pl022,duplex", 0, variant.is_st().into())?;
            if variant.is_st() {
                format = format
                    .with_st_half_duplex(half_duplex != 0)
                    .try_with_st_command_size(property(device, c"pl022,ctrl-len", 7, 31)?)?;
                let wait_state = property(device, c"pl022,wait-state", 0, 1)?;
                control = control.with_st_wait_state(wait_state != 0);
            }
        }
        Ok(Self {
            format: format.into(),
            control: control.into(),
            method: Method::of(device)?,
            is_spi: interface == SPI,
            clock: None,
            warnings: Warnings::default(),
        })
    }

    pub(crate) fn divider(&mut self, clock_hz: u32, speed_hz: u32) -> Divider {
        let cached = self.clock.filter(|&(hz, _)| hz == speed_hz);
        let clock = cached.unwrap_or_else(|| (speed_hz, Divider::new(clock_hz, speed_hz)));
        self.clock.insert(clock).1
    }

    pub(crate) fn format(&self, bits: u8, divider: Divider) -> Result<CR0> {
        let size = u32::from(bits).saturating_sub(1);
        let format = CR0::from_raw(self.format).try_with_rate(u32::from(divider.rate))?;
        match size {
            ..16 => format.try_with_word_size(size),
            _ => format
                .with_st_wide_words(true)
                .try_with_word_size(size - 16),
        }
    }

    pub(crate) fn control(&self) -> CR1 {
        CR1::from_raw(self.control)
    }
}
