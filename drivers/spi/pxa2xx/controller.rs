// SPDX-License-Identifier: GPL-2.0

//! The port as an SPI host or target, on whichever bus.

use super::{
    lpss::Lpss,
    port::{Port, Request},
    regs::SSDR,
    variant::Variant,
};
use ext::{
    clk::Gate,
    dma::{self, Channel},
    gpio,
    io::{Mapped, Window},
};
use kernel::{
    device::{self, Bound},
    io::{poll::read_poll_timeout, register::Register},
    prelude::*,
    sync::Arc,
    time::{delay::udelay, Delta},
};
use spi::{
    controller::{
        ChipSelect, Config, Controller, DmaChannels, InFlight, MessageInfo, Status, Transfer,
        TransferInfo, WordSizes,
    },
    fifo::{self, Feed, Fifo, Plan},
    Device, Mode,
};

const AUTOSUSPEND_MS: u16 = 50;
const CE4100_FRAMES: u8 = 4;
/// For the last clock edge of a transfer, which may follow its last word.
const IDLE_TIMEOUT: Delta = Delta::from_millis(10);

/// What the platform or PCI bus has found.
pub(crate) struct Hardware<'a> {
    pub(crate) variant: Variant,
    pub(crate) window: Window<'a>,
    /// The LPSS's registers, if they are a resource of their own.
    pub(crate) lpss_window: Option<Window<'a>>,
    pub(crate) clock: Option<Gate>,
    pub(crate) clock_hz: u32,
    pub(crate) chip_selects: u8,
    pub(crate) is_target: bool,
    /// To transmit and to receive.
    pub(crate) channels: Option<(Channel<'a>, Channel<'a>)>,
}

pub(crate) struct Ssp<'a> {
    port: Port<'a>,
    lpss: Option<Lpss<'a>>,
    /// The words in a burst, if there are DMA channels.
    dma_burst: Option<u32>,
    /// Pulsed when a target is ready for the host.
    ready: Option<gpio::Output>,
    clock: Option<Gate>,
}

impl<'a> Ssp<'a> {
    /// Resets a port, and describes all but its interrupt and its bus number.
    pub(crate) fn probe(
        dev: &'a device::Device<Bound>,
        hardware: Hardware<'a>,
    ) -> Result<(Config<'a>, Self)> {
        let Hardware {
            variant,
            window,
            clock_hz,
            is_target,
            ..
        } = hardware;
        if is_target && variant.is_early() {
            dev_err!(dev, "this port cannot be a target\n");
            return Err(EINVAL);
        }
        if clock_hz < 2 {
            dev_err!(dev, "the clock has no rate\n");
            return Err(EINVAL);
        }
        let mut config = match is_target {
            true => Config::target(),
            false => Config::host().gpio_chip_selects().timestamps(),
        };
        let mut lpss = None;
        if let Variant::Lpss(layout) = variant {
            let own = hardware.lpss_window.ok_or(ENODEV);
            lpss = Some(Lpss::new(
                own.or_else(|_| window.skip(layout.offset))?,
                layout,
            )?);
            if layout.counts_from_one {
                config = config.acpi_counts_from_one();
            }
        }
        let burst_words = if variant == Variant::Merrifield { 8 } else { 1 };
        let fifo = dma::Port::new(window, SSDR::OFFSET, burst_words)?;
        let channels = hardware
            .channels
            .filter(|_| !is_target && !variant.is_early());
        let dma = channels.map(|(tx, rx)| DmaChannels::new(tx, rx, Some(fifo)));
        let dma = dma.transpose()?;
        let wired_outputs = lpss.as_ref().and_then(Lpss::wired_outputs);
        let this = Self {
            port: Port::new(dev, Mapped::of(window)?, variant, is_target, clock_hz),
            lpss,
            dma_burst: dma.as_ref().map(|_| burst_words),
            ready: match is_target {
                true => gpio::optional(gpio::Output::request(dev, c"ready", false))?,
                false => None,
            },
            clock: hardware.clock,
        };
        this.reset();

        let config = config
            .chip_selects(wired_outputs.unwrap_or(hardware.chip_selects).max(1).into())
            .modes(Mode::MODE_3 | Mode::CS_HIGH | Mode::NO_CS | Mode::LOOP)
            .word_sizes(WordSizes::of(variant.word_sizes()))
            .speed_hz(variant.speeds_hz(clock_hz))
            .autosuspend_ms(AUTOSUSPEND_MS)
            .dma(dma);
        Ok((config, this))
    }

    fn reset(&self) {
        self.port.turn_off();
        if let Some(lpss) = &self.lpss {
            lpss.restore(self.dma_burst.is_some());
        }
    }

    fn configure(&self, mode: Mode, transfer: &mut Transfer<'_>, dma_burst: Option<u32>) -> Result {
        let speed_hz = self.port.configure(request(mode, transfer, dma_burst))?;
        transfer.set_effective_speed_hz(speed_hz);
        Ok(())
    }

    fn start_target(&self, mode: Mode, transfer: &mut Transfer<'_>) -> Result<Status<Feed>> {
        self.port.listen(request(mode, transfer, None))?;
        let status = Feed::start(&self.port, transfer, Plan::new())?;
        if let Some(ready) = &self.ready {
            ready.set(true)?;
            udelay(Delta::from_micros(1));
            ready.set(false)?;
        }
        Ok(status)
    }

    fn check_native_select(&self, device: &Device, chip: &mut Chip) -> Result {
        let outputs = match (&self.lpss, self.port.variant) {
            (Some(lpss), _) => lpss.max_outputs(),
            (None, Variant::Ce4100) => CE4100_FRAMES,
            (None, _) => u8::MAX,
        };
        let number = device.chip_select();
        if number >= outputs {
            dev_err!(device, "no native chip select {number}: use cs-gpios\n");
            return Err(EINVAL);
        }
        if self.lpss.is_none() {
            chip.warnings.polarity(device);
        }
        Ok(())
    }
}

#[derive(Default)]
pub(crate) struct Chip {
    mode: Mode,
    warnings: fifo::frame::Warnings,
}

fn request(mode: Mode, transfer: &TransferInfo, dma_burst: Option<u32>) -> Request {
    Request {
        mode,
        bits: transfer.bits_per_word(),
        speed_hz: transfer.speed_hz(),
        dma_burst,
    }
}

#[vtable]
impl Controller for Ssp<'_> {
    type DeviceState = Chip;
    type Progress = Feed;

    fn setup(&self, device: &Device, chip: &mut Chip) -> Result {
        if !device.has_gpio_chip_select() {
            self.check_native_select(device, chip)?;
        }
        chip.mode = device.mode();
        Ok(())
    }

    /// Sets the clock's idle level now, or the chip would take the change for an edge.
    fn prepare_message(&self, message: &MessageInfo, chip: &mut Chip) -> Result {
        if self.port.is_target {
            return Ok(());
        }
        if self.lpss.is_none() {
            chip.warnings.transfers(message);
        }
        self.port.flush(chip.mode)?;
        let first = message.transfers().next().ok_or(EINVAL)?;
        self.port
            .configure(request(chip.mode, first, None))
            .map(|_| ())
    }

    fn set_cs(&self, device: &Device, chip: &mut Chip, select: ChipSelect) {
        if self.port.is_target || chip.mode.contains(Mode::NO_CS) {
            return;
        }
        if let Some(lpss) = &self.lpss {
            if !select.is_selected() {
                let (is_busy, step) = (|| Ok(self.port.is_busy()), Delta::from_micros(5));
                let _ = read_poll_timeout(is_busy, |&busy| !busy, step, IDLE_TIMEOUT);
            }
            lpss.drive(device.chip_select(), select);
        } else if self.port.variant == Variant::Ce4100 && select.is_selected() {
            self.port.choose_frame(device.chip_select());
        }
    }

    fn transfer_one(
        &self,
        _: &Device,
        chip: &mut Chip,
        transfer: &mut Transfer<'_>,
    ) -> Result<Status<Feed>> {
        if self.port.is_target {
            return self.start_target(chip.mode, transfer);
        }
        self.configure(chip.mode, transfer, None)?;
        self.port.watch_for_overrun();
        Feed::start(&self.port, transfer, Plan::new()).inspect_err(|_| self.port.abandon())
    }

    fn can_dma(&self, _: &Device, transfer: &TransferInfo) -> bool {
        self.dma_burst.is_some() && transfer.words() > self.port.depth()
    }

    fn start_dma(
        &self,
        _: &Device,
        chip: &mut Chip,
        transfer: &mut Transfer<'_>,
    ) -> Result<Option<Feed>> {
        self.configure(chip.mode, transfer, self.dma_burst)?;
        Ok(Some(Feed::Dma))
    }

    fn arm(&self, feed: &mut Feed, _: &Arc<InFlight<Feed>>) {
        feed.arm(&self.port);
    }

    fn interrupt(&self, transfer: &mut Transfer<'_>, feed: Feed) -> Result<Status<Feed>> {
        feed.resume(&self.port, transfer)
    }

    fn stray_interrupt(&self) -> bool {
        self.port.catch_overrun()
    }

    fn dma_done(&self, _: &mut Transfer<'_>, feed: Feed) -> Result<Status<Feed>> {
        feed.finish_dma(&self.port)
    }

    fn cancel(&self, feed: Feed) {
        self.port.abandon();
        feed.cancel(&self.port);
    }

    fn handle_err(&self, _: &Device, _: &mut Chip) {
        self.port.stop();
    }

    fn runtime_suspend(&self) -> Result {
        self.port.stop();
        self.clock.iter().for_each(Gate::turn_off);
        Ok(())
    }

    fn runtime_resume(&self) -> Result {
        self.clock.iter().try_for_each(Gate::turn_on)?;
        self.reset();
        Ok(())
    }
}

impl Drop for Ssp<'_> {
    fn drop(&mut self) {
        if self.clock.iter().all(Gate::is_on) {
            self.port.turn_off();
        }
    }
}
