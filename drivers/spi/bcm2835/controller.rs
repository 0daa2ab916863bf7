// SPDX-License-Identifier: GPL-2.0

//! Transfers on a BCM2835 SPI block.

use super::{
    clock::Divider,
    regs::{CLK, CS, FIFO},
};
use ext::{
    clk::Gate,
    gpio,
    io::{Registers, Shadow},
    param::Inherited,
};
use kernel::{io::register::Register, prelude::*, sync::Arc};
use spi::{
    controller::{ChipSelect, Config, Controller, InFlight, MessageInfo, Status, Transfer},
    fifo::{self, Cursor, Fifo, Plan},
    Device, Mode,
};

/// The label of the GPIO chip that has the pins of SPI0, and the pins of its chip selects.
const PIN_CONTROLLER: &CStr = c"pinctrl-bcm2835";
const CHIP_SELECT_PINS: [u16; 2] = [8, 7];

/// The `CS` register between transfers. Every chip select is a GPIO, so it names no native one.
pub(crate) fn idle_control(mode: Mode) -> CS {
    CS::zeroed()
        .with_const_chip_select::<3>()
        .with_cpol(mode.contains(Mode::CPOL))
        .with_cpha(mode.contains(Mode::CPHA))
}

#[derive(Default)]
pub(crate) struct Chip {
    mode: Mode,
    /// The last speed that was asked for, its divider, and the speed that this gives.
    clock: Option<(u32, Divider, u32)>,
    /// The pin of a native chip select, taken over as a GPIO.
    select: Option<gpio::Output>,
}

pub(crate) struct Bcm2835<R: Registers> {
    regs: R,
    idle: Shadow<CS>,
    divider: Shadow<CLK>,
    core_hz: u32,
    /// Whether a device with no GPIO of its own gets the pin of its native chip select.
    pub(crate) takes_native_pins: bool,
    poll_limit_us: Option<Inherited>,
    _clock: Option<Gate>,
}

impl<R: Registers> Bcm2835<R> {
    pub(crate) fn new(regs: R, core_hz: u32, clock: Option<Gate>) -> Self {
        let this = Self {
            regs,
            idle: Shadow::new(idle_control(Mode::MODE_0)),
            divider: Shadow::new(CLK::zeroed()),
            core_hz,
            takes_native_pins: true,
            poll_limit_us: None,
            _clock: clock,
        };
        this.reset();
        this
    }

    /// Takes the time up to which transfers are polled from a parameter.
    pub(crate) fn set_poll_limit(&mut self, limit_us: Inherited) {
        self.poll_limit_us = Some(limit_us);
    }

    pub(crate) fn config<'a>(&self) -> Config<'a> {
        Config::host()
            .chip_selects(3)
            .gpio_chip_selects()
            .modes(Mode::MODE_3 | Mode::CS_HIGH | Mode::NO_CS | Mode::THREE_WIRE)
            .speed_hz(0..=self.core_hz / 2)
            .timestamps()
    }

    fn reset(&self) {
        self.finish();
        self.divider.restore(&self.regs);
    }

    /// The block's own chip selects drop whenever it stops, and can glitch when it starts.
    fn take_over_chip_select(device: &Device) -> Result<gpio::Output> {
        let number = device.chip_select();
        let idle_level = !device.mode().contains(Mode::CS_HIGH);
        let pin = CHIP_SELECT_PINS.get(usize::from(number)).ok_or(EINVAL);
        pin.and_then(|&pin| {
            gpio::Output::request_from_chip(device.as_ref(), c"cs", PIN_CONTROLLER, pin, idle_level)
        })
        .map_err(|error| {
            dev_err!(
                device,
                "no pin for chip select {number}: add it to cs-gpios\n"
            );
            // Nobody would try this device again.
            if error == EPROBE_DEFER {
                EINVAL
            } else {
                error
            }
        })
    }
}

#[vtable]
impl<R: Registers> Controller for Bcm2835<R> {
    type DeviceState = Chip;
    type Progress = Cursor;

    fn setup(&self, device: &Device, chip: &mut Chip) -> Result {
        let mode = device.mode();
        let needs_pin = !device.has_gpio_chip_select() && !mode.contains(Mode::NO_CS);
        if needs_pin && self.takes_native_pins && chip.select.is_none() {
            chip.select = Some(Self::take_over_chip_select(device)?);
        }
        chip.mode = mode;
        Ok(())
    }

    /// Sets the clock's idle level now, or the chip would take the change for an edge.
    fn prepare_message(&self, _: &MessageInfo, chip: &mut Chip) -> Result {
        self.idle.update(&self.regs, idle_control(chip.mode));
        Ok(())
    }

    fn set_cs(&self, device: &Device, chip: &mut Chip, select: ChipSelect) {
        let pin = chip.select.as_ref();
        if let Some(pin) = pin.filter(|_| !chip.mode.contains(Mode::NO_CS)) {
            if let Err(error) = pin.set(select.line_is_high()) {
                dev_err!(device, "cannot drive chip select: {error:?}\n");
            }
        }
    }

    fn transfer_one(
        &self,
        _: &Device,
        chip: &mut Chip,
        transfer: &mut Transfer<'_>,
    ) -> Result<Status<Cursor>> {
        let requested_hz = transfer.speed_hz();
        let (_, divider, speed_hz) = match chip.clock {
            Some(clock) if clock.0 == requested_hz => clock,
            _ => {
                let divider = Divider::new(self.core_hz, requested_hz);
                *chip
                    .clock
                    .insert((requested_hz, divider, divider.speed_hz(self.core_hz)))
            }
        };
        transfer.set_effective_speed_hz(speed_hz);
        self.divider
            .update(&self.regs, CLK::from_raw(divider.register_value()));

        // The line stays turned round afterwards, since the chip drives it until it is deselected.
        let turn_round = chip.mode.contains(Mode::THREE_WIRE) && transfer.receives();
        let control = self.idle.get().with_read_enable(turn_round);
        self.idle.note(control);
        self.regs.set(control.with_transfer_active(true));

        let plan = Plan::new().gap_cycles(1);
        let limit = self.poll_limit_us.as_ref();
        let plan = limit.map_or(plan, |limit| plan.poll_limit_us(limit.get()));
        fifo::start(self, transfer, plan)
    }

    fn arm(&self, _: &mut Cursor, _: &Arc<InFlight<Cursor>>) {
        Fifo::arm(self);
    }

    fn interrupt(&self, transfer: &mut Transfer<'_>, cursor: Cursor) -> Result<Status<Cursor>> {
        fifo::resume(self, transfer, cursor)
    }

    fn cancel(&self, cursor: Cursor) {
        fifo::cancel(self, cursor);
    }

    fn handle_err(&self, _: &Device, _: &mut Chip) {
        self.reset();
    }

    fn resume(&self) -> Result {
        self.reset();
        Ok(())
    }
}

impl<R: Registers> Fifo for Bcm2835<R> {
    const DEPTH: usize = 64;
    const HOLDS_BYTES: bool = true;

    #[inline(always)]
    fn transmitter(&self) -> impl Fn(u32) {
        self.regs.writer(FIFO::OFFSET)
    }

    #[inline(always)]
    fn receiver(&self) -> impl Fn() -> u32 {
        self.regs.reader(FIFO::OFFSET)
    }

    #[inline(always)]
    fn received(&self, outstanding: usize) -> Result<usize> {
        let status = self.regs.get(CS);
        Ok(if status.rx_full() {
            Self::DEPTH
        } else if status.done() && status.rx_has_data() {
            // DONE speaks for the transmit side, so the last byte gets a look of its own.
            outstanding.saturating_sub(1).max(1)
        } else if status.rx_needs_reading() {
            Self::DEPTH * 3 / 4
        } else {
            0
        })
    }

    /// The engine has filled the FIFO by now. An empty one would interrupt at once.
    fn arm(&self) {
        let control = self.idle.get().with_transfer_active(true);
        self.regs.set(
            control
                .with_interrupt_on_rx(true)
                .with_interrupt_on_done(true),
        );
    }

    /// Erratum: transfers sometimes break unless DONE, documented as read-only, is written at the
    /// end of each.
    #[inline]
    fn finish(&self) {
        let control = self.idle.get().with_done(true);
        self.regs
            .set(control.with_clear_rx(true).with_clear_tx(true));
    }
}
