// SPDX-License-Identifier: GPL-2.0

//! Transfers on a PL022 or an EP93xx's port.

mod fifos;

use super::{
    chip::{Chip, Method},
    clock::{self, Divider},
    regs::{CPSR, CR0, CR1, CSR, DR, EP93XX_CR1, EP93XX_IIR, ICR, IMSC, SR},
};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use ext::{
    clk::Gate,
    dma::Port,
    io::{Mapped, Registers, Shadow, Window},
};
use kernel::{
    device::{self, Bound},
    io::register::Register,
    prelude::*,
    sync::Arc,
};
use spi::{
    controller::{
        ChipSelect, Config, Controller, DmaChannels, InFlight, MessageInfo, Status, Transfer,
        TransferInfo, WordSizes,
    },
    fifo::{self, Feed, Fifo, Plan},
    Device, Mode,
};

const LSI_CHIP_SELECTS: u8 = 5;
const DEFAULT_AUTOSUSPEND_MS: u32 = 100;

#[derive(Clone, Copy, PartialEq, Eq)]
#[cfg_attr(not(CONFIG_ARM_AMBA), expect(dead_code))]
pub(crate) enum Variant {
    Arm,
    /// With chip selects of its own.
    Lsi,
    /// With deeper FIFOs, wider words and a choice of bit order.
    St,
    /// ST's version without loopback, and for SPI alone.
    Pl023,
    /// With other interrupts, none of which tells of fewer than four words.
    Ep93xx,
}

impl Variant {
    pub(crate) fn is_st(self) -> bool {
        matches!(self, Self::St | Self::Pl023)
    }

    fn depth(self) -> usize {
        if self.is_st() {
            32
        } else {
            8
        }
    }
}

pub(crate) struct Ssp<'a, const SIZE: usize> {
    dev: &'a device::Device<Bound>,
    regs: Mapped<'a, SIZE>,
    variant: Variant,
    format: Shadow<CR0>,
    control: Shadow<CR1>,
    prescaler: Shadow<CPSR>,
    selects: Shadow<CSR>,
    /// The port is off, and its FIFOs may hold anything: turning it off does not empty them.
    is_stale: AtomicBool,
    polls: AtomicBool,
    is_armed: AtomicBool,
    has_dma: bool,
    clock_hz: u32,
    clock: Gate,
}

impl<'a, const SIZE: usize> Ssp<'a, SIZE> {
    /// Claims and resets a port, and describes all but its interrupt.
    pub(crate) fn probe(
        dev: &'a device::Device<Bound>,
        window: Window<'a>,
        variant: Variant,
    ) -> Result<(Config<'a>, Self)> {
        let port = Port::new(window, DR::OFFSET, variant.depth() as u32 / 2)?;
        let dma = DmaChannels::request(dev, port)?;
        let clock = Gate::enabled(dev, None)?;
        let this = Self {
            dev,
            regs: Mapped::of(window)?,
            variant,
            format: Shadow::new(CR0::zeroed()),
            control: Shadow::new(CR1::zeroed()),
            prescaler: Shadow::new(CPSR::zeroed()),
            selects: Shadow::new(CSR::zeroed().with_const_levels::<0x1f>()),
            is_stale: AtomicBool::new(true),
            polls: AtomicBool::new(false),
            is_armed: AtomicBool::new(false),
            has_dma: dma.is_some(),
            clock_hz: clock.rate_hz(),
            clock,
        };
        if this.clock_hz < clock::FASTEST {
            dev_err!(dev, "the clock has no rate\n");
            return Err(EINVAL);
        }
        this.reset();
        Ok((this.config().dma(dma), this))
    }

    fn config(&self) -> Config<'a> {
        let modes = match self.variant {
            Variant::St => Mode::LOOP | Mode::LSB_FIRST,
            Variant::Pl023 => Mode::LSB_FIRST,
            _ => Mode::LOOP,
        };
        let node = self.dev.fwnode();
        let delay = node.and_then(|it| it.property_read(c"pl022,autosuspend-delay").optional());
        let delay = u16::try_from(delay.unwrap_or(DEFAULT_AUTOSUSPEND_MS));
        let config = Config::host()
            .chip_selects(match self.variant {
                Variant::Lsi => LSI_CHIP_SELECTS.into(),
                _ => 1,
            })
            .gpio_chip_selects()
            .modes(modes | Mode::MODE_3 | Mode::CS_HIGH | Mode::NO_CS)
            .word_sizes(WordSizes::of(
                4..=if self.variant.is_st() { 32 } else { 16 },
            ))
            .speed_hz(self.clock_hz.div_ceil(clock::SLOWEST)..=self.clock_hz / clock::FASTEST)
            .timestamps()
            .autosuspend_ms(delay.unwrap_or(u16::MAX));
        match node.is_some_and(|it| it.property_read_bool(c"pl022,rt")) {
            true => config.realtime(),
            false => config,
        }
    }

    fn is_ep93xx(&self) -> bool {
        self.variant == Variant::Ep93xx
    }

    /// Turns the port off, with its interrupts and DMA requests.
    fn reset(&self) {
        self.is_stale.store(true, Relaxed);
        self.regs.set(CR1::zeroed());
        if !self.is_ep93xx() {
            self.disarm();
        }
        if self.variant == Variant::Lsi {
            self.selects.restore(&self.regs);
        }
    }

    fn write_control(&self, enable: bool, interrupts: IMSC) {
        let control = self.control.get();
        if !self.is_ep93xx() {
            return self.regs.set(control.with_enable(enable));
        }
        self.regs.set(
            EP93XX_CR1::zeroed()
                .with_enable(enable)
                .with_loopback(control.loopback())
                .with_interrupt_on_rx(interrupts.rx_half_full())
                .with_interrupt_on_overrun(interrupts.overrun()),
        );
    }

    fn unmask(&self, interrupts: IMSC) {
        self.is_armed.store(interrupts.rx_half_full(), Relaxed);
        match self.is_ep93xx() {
            true => self.write_control(true, interrupts),
            false => self.regs.set(interrupts),
        }
    }

    /// Leaves the port on, with these settings.
    fn program(&self, format: CR0, control: CR1, divider: Divider) {
        let changed = self.format.note(format)
            | self.control.note(control)
            | self
                .prescaler
                .note(CPSR::from_raw(divider.prescaler.into()));
        if changed || self.is_stale.load(Relaxed) {
            // A PL022 takes settings while it is off. An EP93xx takes them while it is on, and
            // applies them when it is next turned on.
            self.write_control(self.is_ep93xx(), IMSC::zeroed());
            self.format.restore(&self.regs);
            self.prescaler.restore(&self.regs);
            if self.is_ep93xx() {
                self.write_control(false, IMSC::zeroed());
            }
            self.write_control(true, IMSC::zeroed());
        }
    }

    /// Sets the port up for a transfer, and returns the clock rate.
    fn configure(&self, chip: &mut Chip, transfer: &TransferInfo) -> Result<u32> {
        let divider = chip.divider(self.clock_hz, transfer.speed_hz());
        let format = chip.format(transfer.bits_per_word(), divider)?;
        self.program(format, chip.control(), divider);
        Ok(self.clock_hz / divider.divisor().max(1))
    }

    /// Clocks out what an earlier transfer has left, with no chip selected.
    fn flush(&self, chip: &Chip) -> Result {
        let fastest = Divider::new(self.clock_hz, u32::MAX);
        let control = chip.control().with_loopback(self.variant != Variant::Pl023);
        self.program(chip.format(8, fastest)?, control, fastest);
        fifo::flush(self, || {
            let status = self.regs.get(SR);
            (status.busy(), status.rx_has_data())
        })?;
        match self.is_ep93xx() {
            true => self.regs.set(EP93XX_IIR::zeroed()),
            false => self
                .regs
                .set(ICR::zeroed().with_overrun(true).with_rx_timeout(true)),
        }
        self.is_stale.store(false, Relaxed);
        Ok(())
    }
}

#[vtable]
impl<const SIZE: usize> Controller for Ssp<'_, SIZE> {
    type DeviceState = Chip;
    type Progress = Feed;

    fn setup(&self, device: &Device, chip: &mut Chip) -> Result {
        let number = device.chip_select();
        if self.variant != Variant::Lsi {
            chip.warnings.polarity(device);
        } else if number >= LSI_CHIP_SELECTS && !device.has_gpio_chip_select() {
            dev_err!(device, "no native chip select {number}: use cs-gpios\n");
            return Err(EINVAL);
        }
        let warnings = chip.warnings;
        *chip = Chip::new(device, self.variant)?;
        chip.warnings = warnings;
        Ok(())
    }

    /// Sets the clock's idle level now, or the chip would take the change for an edge.
    fn prepare_message(&self, message: &MessageInfo, chip: &mut Chip) -> Result {
        if chip.is_spi && self.variant != Variant::Lsi {
            chip.warnings.transfers(message);
        }
        if self.is_stale.load(Relaxed) {
            self.flush(chip)?;
        }
        self.polls.store(chip.method == Method::Polling, Relaxed);
        let first = message.transfers().next().ok_or(EINVAL)?;
        self.configure(chip, first).map(|_| ())
    }

    fn set_cs(&self, device: &Device, _: &mut Chip, select: ChipSelect) {
        if self.variant == Variant::Lsi && !device.mode().contains(Mode::NO_CS) {
            let bit = 1 << device.chip_select().min(LSI_CHIP_SELECTS);
            let others = self.selects.get().into_raw() & !bit;
            let levels = if select.line_is_high() {
                others | bit
            } else {
                others
            };
            self.selects.update(&self.regs, CSR::from_raw(levels));
        }
    }

    fn transfer_one(
        &self,
        _: &Device,
        chip: &mut Chip,
        transfer: &mut Transfer<'_>,
    ) -> Result<Status<Feed>> {
        let speed_hz = self.configure(chip, transfer)?;
        transfer.set_effective_speed_hz(speed_hz);
        Feed::start(self, transfer, Plan::new())
    }

    /// A PL022 uses DMA for the devices that ask for it, as the binding says.
    fn can_dma(&self, device: &Device, transfer: &TransferInfo) -> bool {
        self.has_dma
            && transfer.words() > self.depth()
            && (self.is_ep93xx() || Method::of(device) == Ok(Method::Dma))
    }

    fn start_dma(
        &self,
        _: &Device,
        chip: &mut Chip,
        transfer: &mut Transfer<'_>,
    ) -> Result<Option<Feed>> {
        let speed_hz = self.configure(chip, transfer)?;
        transfer.set_effective_speed_hz(speed_hz);
        Ok(Some(Feed::Dma))
    }

    fn arm(&self, feed: &mut Feed, _: &Arc<InFlight<Feed>>) {
        feed.arm(self);
    }

    fn interrupt(&self, transfer: &mut Transfer<'_>, feed: Feed) -> Result<Status<Feed>> {
        feed.resume(self, transfer)
    }

    fn dma_done(&self, _: &mut Transfer<'_>, feed: Feed) -> Result<Status<Feed>> {
        feed.finish_dma(self)
    }

    fn cancel(&self, feed: Feed) {
        feed.cancel(self);
    }

    fn handle_err(&self, _: &Device, _: &mut Chip) {
        self.reset();
    }

    fn runtime_suspend(&self) -> Result {
        self.reset();
        self.clock.turn_off();
        Ok(())
    }

    fn runtime_resume(&self) -> Result {
        self.clock.turn_on().map(|()| self.reset())
    }
}

impl<const SIZE: usize> Drop for Ssp<'_, SIZE> {
    fn drop(&mut self) {
        if self.clock.is_on() {
            self.reset();
        }
    }
}
