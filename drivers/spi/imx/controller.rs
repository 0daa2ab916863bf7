// SPDX-License-Identifier: GPL-2.0

//! Transfers on an ECSPI block.

use super::{
    clock::Divider,
    line::{self, Request, Settled},
    native_cs,
    regs::{CONFIGREG, CONREG, INTREG, RXDATA, STATREG, TESTREG, TXDATA},
};
use ext::{
    clk::Gate,
    io::{Registers, Shadow},
    param::Inherited,
};
use kernel::{
    io::register::Register,
    prelude::*,
    sync::{
        barrier::{mb, Full},
        Arc,
    },
    time::{delay::fsleep, Delta},
};
use spi::{
    controller::{
        Config, Controller, InFlight, MessageInfo, Status, Transfer, TransferInfo, WordSizes,
    },
    fifo::{self, Cursor, Fifo, Plan},
    Delay, Device, Mode,
};

const CHANNELS: u8 = 4;
const MAX_BURST_BYTES: u16 = 512;
/// The clock rests for this many cycles after each burst.
const BURST_GAP_CYCLES: u8 = 4;
const AUTOSUSPEND_MS: u16 = 2000;

/// What differs between SoCs and boards.
#[derive(Clone, Copy)]
pub(crate) struct Wiring {
    pub(crate) is_host: bool,
    /// Whether a host's burst may be longer than a word. On the i.MX53 it may not.
    pub(crate) long_bursts: bool,
    /// The `ready_control` of devices with [`Mode::READY`].
    pub(crate) ready_control: u32,
    pub(crate) reference_hz: u32,
}

#[derive(Default)]
pub(crate) struct Chip {
    mode: Mode,
    channel: u8,
    warnings: fifo::frame::Warnings,
}

impl Chip {
    #[inline(always)]
    fn request(&self, transfer: &TransferInfo) -> Request {
        Request {
            mode: self.mode,
            channel: self.channel,
            // Where the direction makes no difference, a change of it must not cost anything.
            transmits: !self.mode.contains(Mode::RX_CPHA_FLIP) || transfer.transmits(),
            speed_hz: transfer.speed_hz(),
        }
    }
}

pub(crate) struct Ecspi<R: Registers> {
    regs: R,
    control: Shadow<CONREG>,
    config: Shadow<CONFIGREG>,
    test: Shadow<TESTREG>,
    settled: Settled,
    wiring: Wiring,
    poll_limit_us: Option<Inherited>,
    clocks: KVec<Gate>,
}

impl<R: Registers> Ecspi<R> {
    pub(crate) fn new(regs: R, wiring: Wiring, clocks: KVec<Gate>) -> Self {
        let control = CONREG::zeroed().with_enable(true);
        let this = Self {
            regs,
            control: Shadow::new(match wiring.is_host {
                true => control.with_const_host_channels::<0xf>(),
                false => control,
            }),
            config: Shadow::new(CONFIGREG::zeroed()),
            test: Shadow::new(TESTREG::zeroed()),
            settled: Settled::default(),
            wiring,
            poll_limit_us: None,
            clocks,
        };
        this.reset();
        this
    }

    /// Takes the time up to which transfers are polled from a parameter.
    pub(crate) fn set_poll_limit(&mut self, limit_us: Inherited) {
        self.poll_limit_us = Some(limit_us);
    }

    pub(crate) fn config<'a>(&self) -> Config<'a> {
        let modes = Mode::MODE_3 | Mode::CS_HIGH | Mode::NO_CS;
        let config = match self.wiring.is_host {
            true => Config::host()
                .gpio_chip_selects()
                .channels(CHANNELS)
                .modes(
                    modes
                        | Mode::LOOP
                        | Mode::READY
                        | Mode::CS_WORD
                        | Mode::RX_CPHA_FLIP
                        | Mode::MOSI_IDLE_LOW,
                )
                .word_sizes(WordSizes::ALL)
                .speed_hz(0..=self.wiring.reference_hz)
                .timestamps(),
            // ERR003775: a frame must be one burst, of a length that is known beforehand.
            false => Config::target()
                .modes(modes)
                .word_sizes(WordSizes::of([8, 16, 32]))
                .max_message_size(MAX_BURST_BYTES.into()),
        };
        config.autosuspend_ms(AUTOSUSPEND_MS)
    }

    fn disable(&self) {
        self.regs.set(CONREG::zeroed());
    }

    fn enable(&self) {
        self.control.restore(&self.regs);
        self.test.restore(&self.regs);
        self.config.restore(&self.regs);
        self.settled.forget();
    }

    /// Empties the FIFOs and masks the interrupts. A target stays off until it has a transfer.
    fn reset(&self) {
        self.disable();
        if self.wiring.is_host {
            self.enable();
        }
    }

    fn max_burst_bytes(&self, mode: Mode) -> Option<u16> {
        (self.wiring.long_bursts && !mode.contains(Mode::CS_WORD)).then_some(MAX_BURST_BYTES)
    }

    /// Sets a host's clock and mode for a transfer, and returns the clock rate.
    #[inline(always)]
    fn configure(&self, chip: &Chip, transfer: &TransferInfo) -> Result<u32> {
        match self.settled.speed_for(chip.request(transfer)) {
            Some(speed_hz) => Ok(speed_hz),
            None => self.reconfigure(chip, transfer),
        }
    }

    #[inline(never)]
    fn reconfigure(&self, chip: &Chip, transfer: &TransferInfo) -> Result<u32> {
        let request = chip.request(transfer);
        let Request { mode, .. } = request;
        let divider = Divider::new(self.wiring.reference_hz, request.speed_hz);
        let speed_hz = divider.speed_hz(self.wiring.reference_hz);
        let control = divider
            .apply(self.control.get())?
            .try_with_channel(u32::from(request.channel))?
            .try_with_ready_control(match mode.contains(Mode::READY) {
                true => self.wiring.ready_control,
                false => 0,
            })?;
        self.control.update(&self.regs, control);
        let test = TESTREG::zeroed().with_loopback(mode.contains(Mode::LOOP));
        self.test.update(&self.regs, test);

        let config = line::configuration(self.config.get(), mode, true, request.transmits);
        let was_rewritten = self.settled.note(request, speed_hz);
        if self.config.update(&self.regs, config) || was_rewritten {
            // It takes effect a clock cycle later. A chip selected before that would take the
            // change of polarity for an edge.
            mb(Full);
            fsleep(Delta::from_nanos(Delay::Cycles(2).as_nanos(speed_hz) as i64));
        }
        Ok(speed_hz)
    }

    #[inline(never)]
    fn start_target(&self, chip: &Chip, transfer: &mut Transfer<'_>) -> Result<Status<Cursor>> {
        if !fifo::can_pack(transfer) {
            // The pauses between words are the host's to make.
            return Err(EINVAL);
        }
        let control = self.control.get();
        self.control
            .note(control.try_with_channel(u32::from(chip.channel))?);
        self.config.note(line::configuration(
            self.config.get(),
            chip.mode,
            false,
            true,
        ));
        self.enable();
        fifo::start(self, transfer, Plan::new().packed(MAX_BURST_BYTES))
    }
}

#[vtable]
impl<R: Registers> Controller for Ecspi<R> {
    type DeviceState = Chip;
    type Progress = Cursor;

    fn setup(&self, device: &Device, chip: &mut Chip) -> Result {
        let mode = device.mode();
        if !device.has_gpio_chip_select() {
            let (channel, high) = (device.chip_select(), mode.contains(Mode::CS_HIGH));
            let Some(config) = line::with_polarity(self.config.get(), channel, high) else {
                dev_err!(device, "no native chip select {channel}: use cs-gpios\n");
                return Err(EINVAL);
            };
            if self.config.note(config) && self.wiring.is_host {
                self.config.restore(&self.regs);
            }
        }
        chip.mode = mode;
        Ok(())
    }

    #[inline]
    fn prepare_message(&self, message: &MessageInfo, chip: &mut Chip) -> Result {
        chip.channel = message.channel();
        if !self.wiring.is_host {
            return Ok(());
        }
        if !message.device().has_gpio_chip_select() {
            native_cs::warn(&mut chip.warnings, message, self.max_burst_bytes(chip.mode));
        }
        let first = message.transfers().next().ok_or(EINVAL)?;
        self.configure(chip, first).map(|_| ())
    }

    #[inline]
    fn transfer_one(
        &self,
        _: &Device,
        chip: &mut Chip,
        transfer: &mut Transfer<'_>,
    ) -> Result<Status<Cursor>> {
        if !self.wiring.is_host {
            return self.start_target(chip, transfer);
        }
        let speed_hz = self.configure(chip, transfer)?;
        transfer.set_effective_speed_hz(speed_hz);

        // ERR009165: a word written while the transmit FIFO runs empty may be sent twice. So the
        // FIFO is filled first, and started by hand.
        let plan = Plan::new().fill_when_idle().gap_cycles(BURST_GAP_CYCLES);
        let plan = self
            .max_burst_bytes(chip.mode)
            .map_or(plan, |n| plan.packed(n));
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

    fn runtime_suspend(&self) -> Result {
        self.clocks.iter().rev().for_each(Gate::turn_off);
        Ok(())
    }

    fn runtime_resume(&self) -> Result {
        if let Err(error) = self.clocks.iter().try_for_each(Gate::turn_on) {
            return self.runtime_suspend().and(Err(error));
        }
        // Not a reset, which would select a chip whose native select is active high.
        if self.wiring.is_host {
            self.enable();
        }
        Ok(())
    }
}

impl<R: Registers> Fifo for Ecspi<R> {
    const DEPTH: usize = 64;

    #[inline(always)]
    fn transmitter(&self) -> impl Fn(u32) {
        self.regs.writer(TXDATA::OFFSET)
    }

    #[inline(always)]
    fn receiver(&self) -> impl Fn() -> u32 {
        self.regs.reader(RXDATA::OFFSET)
    }

    #[inline(always)]
    fn received(&self, outstanding: usize) -> Result<usize> {
        let status = self.regs.get(STATREG);
        if status.rx_overflow() {
            return Err(EIO);
        }
        Ok(if status.rx_full() {
            Self::DEPTH
        } else if !status.rx_ready() {
            0
        } else if !self.wiring.is_host {
            1
        } else if !status.tx_empty() {
            0
        } else if outstanding <= 2 {
            1
        } else if self.regs.get(CONREG).exchange() {
            (self.regs.get(TESTREG).rx_count().get() as usize).max(1)
        } else {
            // The shift register is empty too. Its last word gets a look of its own.
            outstanding - 1
        })
    }

    #[inline(always)]
    fn set_burst(&self, bits: u32) {
        // The plan keeps bursts within what the field holds.
        if let Ok(control) = self.control.get().try_with_burst_length(bits - 1) {
            self.control.update(&self.regs, control);
        }
    }

    #[inline]
    fn kick(&self) {
        if self.wiring.is_host {
            self.regs.set(self.control.get().with_exchange(true));
        }
    }

    /// A host hears when its batch has left the FIFO, and from then on of each word that arrives.
    /// A target must keep ahead of a clock that does not wait, so it hears of every word.
    #[inline]
    fn arm(&self) {
        let each_word = !self.wiring.is_host || self.regs.get(STATREG).tx_empty();
        let interrupts = INTREG::zeroed().with_rx_ready(each_word);
        self.regs.set(interrupts.with_tx_empty(!each_word));
    }

    #[inline]
    fn rearm(&self) {
        Fifo::arm(self);
    }

    #[inline]
    fn disarm(&self) {
        self.regs.set(INTREG::zeroed());
    }

    /// Erratum: a target that has sent 64 words repeats the last one for ever, until it is reset.
    #[inline]
    fn finish(&self) {
        if !self.wiring.is_host {
            self.disable();
        }
    }
}

impl<R: Registers> Drop for Ecspi<R> {
    fn drop(&mut self) {
        // An access with the clock off would stall the SoC's bus.
        if self.clocks.iter().all(Gate::is_on) {
            self.disable();
        }
    }
}
