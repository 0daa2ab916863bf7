// SPDX-License-Identifier: GPL-2.0

//! A loopback controller that logs its callbacks and misbehaves on request.

use crate::rig::Rig;
use kernel::{
    prelude::*,
    sync::{new_spinlock_irq, Arc, SpinLockIrq},
};
use spi::{
    controller::{ChipSelect, Config, Controller, InFlight, MessageInfo, Status, Transfer},
    BusWidth, Delay, Device, Mode,
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Event {
    /// How often this device has been set up.
    Setup(u32),
    Cleanup(u32),
    PrepareHardware,
    UnprepareHardware,
    Prepare,
    Unprepare,
    Select {
        selected: bool,
        high: bool,
    },
    /// The first byte, and the length.
    Transfer(u8, usize),
    Arm,
    Cancel,
    HandleErr,
    Abort,
    PowerOff,
    PowerOn,
    Dropped,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Options {
    pub(crate) speed_hz: u32,
    pub(crate) bits_per_word: u8,
    pub(crate) word_delay: Delay,
    pub(crate) widths: (BusWidth, BusWidth),
}

#[derive(Default)]
pub(crate) struct Script {
    /// Leave transfers in progress until an interrupt.
    pub(crate) defer: bool,
    pub(crate) timeout_ms: Option<u32>,
    pub(crate) interrupt_error: Option<Error>,
    pub(crate) hardware_error: Option<Error>,
    pub(crate) refuse_cpol: bool,
    pub(crate) last_options: Option<Options>,
    /// Holds the first 256.
    pub(crate) events: KVec<Event>,
}

#[derive(Clone)]
pub(crate) struct Log(pub(crate) Arc<SpinLockIrq<Script>>);

impl Log {
    fn note(&self, event: Event) {
        let _ = self.0.lock().events.push_within_capacity(event);
    }

    pub(crate) fn clear(&self) {
        self.0.lock().events.clear();
    }

    pub(crate) fn count(&self, event: Event) -> usize {
        self.0.lock().events.iter().filter(|&&e| e == event).count()
    }

    /// Whether the events that `filter` keeps are exactly these.
    pub(crate) fn shows(&self, filter: fn(&Event) -> bool, expected: &[Event]) -> bool {
        let script = self.0.lock();
        let matches = script.events.iter().filter(|e| filter(e)).eq(expected);
        if !matches {
            pr_err!("events: {:?}\n", script.events);
        }
        matches
    }
}

pub(crate) struct Scripted(Log);

pub(crate) fn new() -> Result<(Scripted, Log)> {
    let script = Script {
        events: KVec::with_capacity(256, GFP_KERNEL)?,
        ..Script::default()
    };
    let log = Log(Arc::pin_init(new_spinlock_irq!(script), GFP_KERNEL)?);
    Ok((Scripted(log.clone()), log))
}

/// A rig whose log starts after probe.
pub(crate) fn rig(config: Config<'static>, mode: Mode) -> Result<(Rig<Scripted>, Log)> {
    let (controller, log) = new()?;
    let rig = Rig::new(config, controller, mode)?;
    log.clear();
    Ok((rig, log))
}

fn loop_back(transfer: &mut Transfer<'_>) -> Result<Status<()>> {
    for offset in 0..transfer.len() {
        let mut byte = [0];
        transfer.read_tx(offset, &mut byte)?;
        transfer.write_rx(offset, &byte)?;
    }
    // The end of the buffers is the end, whatever the driver asks for.
    let past_end = transfer.write_rx(transfer.len(), &[0]).is_ok()
        || transfer.read_tx(usize::MAX, &mut [0; 2]).is_ok()
        || transfer.send::<4>(0, usize::MAX / 2 + 1, |_| {}).is_ok();
    match past_end {
        true => Err(EFAULT),
        false => Ok(Status::Finished),
    }
}

#[vtable]
impl Controller for Scripted {
    type DeviceState = u32;
    type Progress = ();

    fn setup(&self, device: &Device, setups: &mut u32) -> Result {
        if self.0 .0.lock().refuse_cpol && device.mode().contains(Mode::CPOL) {
            return Err(ERANGE);
        }
        *setups += 1;
        self.0.note(Event::Setup(*setups));
        Ok(())
    }

    fn cleanup(&self, _: &Device, setups: u32) {
        self.0.note(Event::Cleanup(setups));
    }

    fn prepare_hardware(&self) -> Result {
        self.0.note(Event::PrepareHardware);
        self.0 .0.lock().hardware_error.map_or(Ok(()), Err)
    }

    fn unprepare_hardware(&self) {
        self.0.note(Event::UnprepareHardware);
    }

    fn prepare_message(&self, _: &MessageInfo, _: &mut u32) -> Result {
        self.0.note(Event::Prepare);
        Ok(())
    }

    fn unprepare_message(&self, _: &MessageInfo, _: &mut u32) {
        self.0.note(Event::Unprepare);
    }

    fn set_cs(&self, _: &Device, _: &mut u32, select: ChipSelect) {
        self.0.note(Event::Select {
            selected: select.is_selected(),
            high: select.line_is_high(),
        });
    }

    fn transfer_one(
        &self,
        _: &Device,
        _: &mut u32,
        transfer: &mut Transfer<'_>,
    ) -> Result<Status<()>> {
        let mut first = [0];
        transfer.read_tx(0, &mut first)?;
        self.0.note(Event::Transfer(first[0], transfer.len()));
        transfer.set_effective_speed_hz(transfer.speed_hz() / 2);

        let mut script = self.0 .0.lock();
        script.last_options = Some(Options {
            speed_hz: transfer.speed_hz(),
            bits_per_word: transfer.bits_per_word(),
            word_delay: transfer.word_delay(),
            widths: (transfer.tx_width(), transfer.rx_width()),
        });
        if let Some(timeout_ms) = script.timeout_ms {
            transfer.set_timeout_ms(timeout_ms);
        }
        match script.defer {
            true => Ok(Status::InProgress(())),
            false => loop_back(transfer),
        }
    }

    fn arm(&self, (): &mut (), _: &Arc<InFlight<()>>) {
        self.0.note(Event::Arm);
    }

    fn interrupt(&self, transfer: &mut Transfer<'_>, (): ()) -> Result<Status<()>> {
        self.0 .0.lock().interrupt_error.map_or(Ok(()), Err)?;
        loop_back(transfer)
    }

    fn cancel(&self, (): ()) {
        self.0.note(Event::Cancel);
    }

    fn handle_err(&self, _: &Device, _: &mut u32) {
        self.0.note(Event::HandleErr);
    }

    fn target_abort(&self) {
        self.0.note(Event::Abort);
    }

    fn runtime_suspend(&self) -> Result {
        self.0.note(Event::PowerOff);
        Ok(())
    }

    fn runtime_resume(&self) -> Result {
        self.0.note(Event::PowerOn);
        Ok(())
    }
}

impl Drop for Scripted {
    fn drop(&mut self) {
        self.0.note(Event::Dropped);
    }
}
