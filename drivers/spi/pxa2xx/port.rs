// SPDX-License-Identifier: GPL-2.0

//! The port itself: its settings and its FIFOs.

use super::{
    regs::{self, SSCR0, SSCR1, SSDR, SSSR, SSTO},
    variant::Variant,
};
use core::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use ext::io::{Mapped, Registers, Shadow};
use kernel::{
    device::{Bound, Device},
    io::register::Register,
    prelude::*,
};
use spi::{
    fifo::{self, DmaFifo, Fifo},
    Mode,
};

/// The shortest receive time-out, in cycles of the port's clock.
const MIN_TIMEOUT_CYCLES: u32 = 1000;

/// What a transfer asks of the port.
#[derive(Clone, Copy)]
pub(crate) struct Request {
    pub(crate) mode: Mode,
    pub(crate) bits: u8,
    pub(crate) speed_hz: u32,
    /// The words in each burst of the DMA controller, if that is to move them.
    pub(crate) dma_burst: Option<u32>,
}

pub(crate) struct Port<'a> {
    dev: &'a Device<Bound>,
    regs: Mapped<'a, { regs::SIZE }>,
    pub(crate) variant: Variant,
    pub(crate) is_target: bool,
    pub(crate) clock_hz: u32,
    format: Shadow<SSCR0>,
    /// Without the thresholds, and with nothing unmasked.
    control: Shadow<SSCR1>,
    timing: Shadow<SSTO>,
    rx_threshold: AtomicU32,
    /// The port has stopped in an unknown state.
    is_stale: AtomicBool,
    /// On a target: words of an aborted transfer that go out in place of this one's first.
    leftovers: AtomicU32,
    /// On a target: the host has clocked a word before we had it ready.
    is_late: AtomicBool,
    /// An early port, which cannot mask an overrun, is moving words and so has its clock.
    is_watched: AtomicBool,
    /// An overrun was acknowledged before the transfer could take interrupts.
    has_overrun: AtomicBool,
}

impl<'a> Port<'a> {
    pub(crate) fn new(
        dev: &'a Device<Bound>,
        regs: Mapped<'a, { regs::SIZE }>,
        variant: Variant,
        is_target: bool,
        clock_hz: u32,
    ) -> Self {
        // A target must never drive the clock or the frame.
        let control = SSCR1::zeroed()
            .with_clock_is_input(is_target)
            .with_frame_is_input(is_target)
            .with_clock_may_stop(is_target);
        Self {
            dev,
            regs,
            variant,
            is_target,
            clock_hz,
            format: Shadow::new(SSCR0::zeroed().with_mask_overrun(!variant.is_early())),
            control: Shadow::new(control),
            timing: Shadow::new(SSTO::zeroed()),
            rx_threshold: AtomicU32::new(1),
            is_stale: AtomicBool::new(true),
            leftovers: AtomicU32::new(0),
            is_late: AtomicBool::new(false),
            is_watched: AtomicBool::new(false),
            has_overrun: AtomicBool::new(false),
        }
    }

    /// Turns the port off, whatever it was doing.
    pub(crate) fn turn_off(&self) {
        self.is_stale.store(true, Relaxed);
        self.format.restore(&self.regs);
        self.write_control(self.control.get());
        self.is_watched.store(false, Relaxed);
        // One that is left over would raise the line as soon as the port is on.
        if self.variant.is_early() {
            self.acknowledge_overrun(self.regs.get(SSSR));
        }
    }

    /// Stops the port while words may be on their way. An MMP2 stays on, or it would corrupt its
    /// receive FIFO.
    pub(crate) fn stop(&self) {
        if self.variant != Variant::Mmp2 {
            return self.turn_off();
        }
        self.is_stale.store(true, Relaxed);
        if self.format.note(self.format.get().with_mask_overrun(true)) {
            self.regs.set(self.format.get().with_enable(true));
        }
    }

    /// For a transfer that ends early: with nobody left to take the interrupt of an overrun, the
    /// words that are still on their way could hold the line high.
    pub(crate) fn abandon(&self) {
        if !self.format.get().mask_overrun() {
            self.stop();
        }
    }

    fn write_control(&self, control: SSCR1) {
        let threshold = self.rx_threshold.load(Relaxed);
        self.regs
            .set(self.variant.with_thresholds(control, threshold));
    }

    /// Leaves the port on and ready for `request`, and returns the clock rate.
    pub(crate) fn configure(&self, request: Request) -> Result<u32> {
        let Request { mode, bits, .. } = request;
        let variant = self.variant;
        let clock = variant.clock(self.clock_hz, request.speed_hz);
        // Errors are seen along with the words. DMA alone needs an interrupt for them.
        let format = variant
            .format(bits, clock)?
            .with_mask_underrun(!variant.is_early())
            .with_mask_overrun(!variant.is_early() && request.dma_burst.is_none());
        let control = (self.control.get())
            .with_cpol(mode.contains(Mode::CPOL))
            .with_cpha(mode.contains(Mode::CPHA))
            .with_loopback(mode.contains(Mode::LOOP));
        let timing = match variant {
            Variant::Quark => clock.multiplier,
            // Longer than a word, or it would strike between any two.
            _ => (2 * u32::from(bits) * clock.divisor).max(MIN_TIMEOUT_CYCLES),
        };
        let threshold = match request.dma_burst {
            Some(words) => words,
            None if self.is_target => 1,
            None => self.depth() as u32 / 2,
        };

        let changed = self.format.note(format)
            | self.control.note(control)
            | self.timing.note(SSTO::from_raw(timing));
        if changed || self.is_stale.load(Relaxed) {
            self.rx_threshold.store(threshold, Relaxed);
            self.format.restore(&self.regs);
            self.write_control(control);
            variant.write_thresholds(&self.regs, threshold)?;
            if !matches!(variant, Variant::Pxa25x | Variant::Ce4100) {
                self.timing.restore(&self.regs);
            }
            self.regs.set(format.with_enable(true));
        }
        Ok(clock.hz)
    }

    /// Empties a host's FIFOs if they need it, with no chip selected.
    pub(crate) fn flush(&self, mode: Mode) -> Result {
        if !self.is_stale.load(Relaxed) {
            return Ok(());
        }
        self.configure(Request {
            mode: mode | Mode::LOOP,
            bits: 8,
            speed_hz: u32::MAX,
            dma_burst: None,
        })?;
        self.discard(|status| status.busy() || self.mmp2_tx_level(status) != 0)?;
        self.is_stale.store(false, Relaxed);
        Ok(())
    }

    /// Readies a target, which stays stale because the host may clock at any time.
    pub(crate) fn listen(&self, request: Request) -> Result {
        self.configure(request)?;
        self.discard(|_| false)?;
        let leftovers = self.mmp2_tx_level(self.regs.get(SSSR));
        self.leftovers.store(leftovers, Relaxed);
        self.is_late.store(false, Relaxed);
        Ok(())
    }

    fn discard(&self, is_busy: impl Fn(SSSR) -> bool) -> Result {
        fifo::flush(self, || {
            let status = self.regs.get(SSSR);
            (is_busy(status), status.rx_has_data())
        })?;
        let events = SSSR::zeroed().with_overrun(true);
        self.regs.set(match self.variant.is_early() {
            true => events.with_frame(self.regs.get(SSSR).frame()),
            false => events.with_underrun(true).with_timed_out(true),
        });
        Ok(())
    }

    /// Nothing but clocking empties the transmit FIFO of an MMP2.
    fn mmp2_tx_level(&self, status: SSSR) -> u32 {
        match (self.variant, status.tx_has_room()) {
            (Variant::Mmp2, true) => status.tx_level().get(),
            (Variant::Mmp2, false) => self.depth() as u32,
            _ => 0,
        }
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.regs.get(SSSR).busy()
    }

    /// Chooses the frame signal of a CE4100.
    pub(crate) fn choose_frame(&self, number: u8) {
        if let Ok(status) = SSSR::zeroed().try_with_frame(u32::from(number)) {
            self.regs.set(status);
        }
    }

    pub(crate) fn watch_for_overrun(&self) {
        self.has_overrun.store(false, Relaxed);
        self.is_watched.store(self.variant.is_early(), Relaxed);
    }

    /// Lowers the line, and keeps the overrun for the transfer to find.
    pub(crate) fn catch_overrun(&self) -> bool {
        if !self.is_watched.load(Relaxed) {
            return false;
        }
        let status = self.regs.get(SSSR);
        if status.overrun() {
            self.has_overrun.store(true, Relaxed);
            self.acknowledge_overrun(status);
        }
        status.overrun()
    }

    fn acknowledge_overrun(&self, status: SSSR) {
        let overrun = SSSR::zeroed().with_overrun(true);
        self.regs.set(overrun.with_frame(status.frame()));
    }

    /// Fails if a word was lost. After an underrun, a target has lost only words that it does not
    /// want, unless it was [late](Self::is_late).
    fn status(&self) -> Result<SSSR> {
        let status = self.regs.get(SSSR);
        let overrun = status.overrun() || self.has_overrun.load(Relaxed);
        if overrun && !(self.is_target && status.underrun()) {
            self.abandon();
            self.acknowledge_overrun(status);
            dev_err!(self.dev, "the receive FIFO has overflowed\n");
            return Err(EIO);
        }
        match self.is_late.load(Relaxed) {
            true => Err(EIO),
            false => Ok(status),
        }
    }
}

impl Fifo for Port<'_> {
    const DEPTH: usize = 64;

    fn depth(&self) -> usize {
        self.variant.depth()
    }

    fn transmitter(&self) -> impl Fn(u32) {
        let write = self.regs.writer(SSDR::OFFSET);
        move |word| match self.leftovers.load(Relaxed) {
            0 => write(word),
            count => self.leftovers.store(count - 1, Relaxed),
        }
    }

    fn receiver(&self) -> impl Fn() -> u32 {
        self.regs.reader(SSDR::OFFSET)
    }

    fn received(&self, _: usize) -> Result<usize> {
        let status = self.status()?;
        if status.timed_out() {
            self.regs.set(SSSR::zeroed().with_timed_out(true));
        }
        Ok(match status.rx_at_threshold() {
            true => self.rx_threshold.load(Relaxed) as usize,
            false => status.rx_has_data().into(),
        })
    }

    fn kick(&self) {
        if self.is_target && self.regs.get(SSSR).underrun() {
            self.is_late.store(true, Relaxed);
        }
    }

    /// With no time-out, the threshold has to come down for the last words.
    fn expect(&self, outstanding: usize) {
        if self.variant.is_early() {
            let threshold = outstanding.clamp(1, self.depth() / 2);
            self.rx_threshold.store(threshold as u32, Relaxed);
        }
    }

    fn arm(&self) {
        // After a lost word the receive threshold may never be reached.
        let control = (self.control.get())
            .with_interrupt_on_rx(true)
            .with_interrupt_on_tx(self.has_overrun.load(Relaxed));
        self.write_control(control.with_interrupt_on_timeout(!self.variant.is_early()));
    }

    /// An MSI needs a new edge. A target has a wire, and no time to spare.
    fn rearm(&self) {
        if !self.is_target {
            self.disarm();
            self.arm();
        }
    }

    fn disarm(&self) {
        self.write_control(self.control.get());
    }

    fn finish(&self) {
        self.is_watched.store(false, Relaxed);
        if self.is_target {
            self.stop();
        }
    }
}

impl DmaFifo for Port<'_> {
    fn arm_dma(&self) {
        let control = self.control.get().with_dma_takes_tail(true);
        self.write_control(control.with_tx_dma(true).with_rx_dma(true));
    }

    fn check(&self) -> Result {
        // The interrupt for an overrun has no mask that `disarm` could set.
        self.status().map(|_| ()).inspect_err(|_| self.stop())
    }
}
