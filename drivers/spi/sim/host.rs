// SPDX-License-Identifier: GPL-2.0

//! The simulated host controller.

mod alarm;
mod dma;

pub(crate) use dma::Mover;

use crate::{
    bus::Description,
    fault::Fault,
    offload,
    port::Connection,
    uapi::{self, Event, MAX_TRANSFER},
    wires::Wires,
};
use alarm::{Alarm, Interrupt, Progress};
use dma::{Dma, Order};
use kernel::{
    device::Device,
    prelude::*,
    sync::Arc,
    time::{Delta, Instant},
};
use spi::{
    controller::{
        ChipSelect, Config, Controller, InFlight, MessageInfo, Registration, Status, Transfer,
        TransferInfo, WordSizes,
    },
    offload::{Capabilities, Engine},
    LaneMode, Mode,
};

const WIDE_LANES: Mode = Mode::TX_DUAL
    .with(Mode::TX_QUAD)
    .with(Mode::TX_OCTAL)
    .with(Mode::RX_DUAL)
    .with(Mode::RX_QUAD)
    .with(Mode::RX_OCTAL);

#[pin_data]
pub(crate) struct Host {
    wires: Arc<Wires>,
    dma: Option<Dma>,
    offload: Option<offload::Unit>,
    #[pin]
    alarm: Alarm,
}

impl Host {
    pub(crate) fn register(
        dev: &Device,
        description: &Description<'_>,
        wires: Arc<Wires>,
    ) -> Result<Registration<'static, Self>> {
        let interrupt = Interrupt::new()?;
        let dma = match description.dma_min_bytes {
            0 => None,
            bytes => Some(Dma::new(
                dev,
                wires.clone(),
                interrupt.clone(),
                bytes as usize,
            )?),
        };
        let ticker = wires.common.ticker.clone();
        let offload = ticker.map(|ticker| offload::Unit::new(dev, wires.clone(), ticker));

        let modes = Mode::MODE_3 | Mode::CS_HIGH | Mode::LSB_FIRST | Mode::THREE_WIRE | Mode::LOOP;
        let mut config = Config::host()
            .chip_selects(description.connections.len().try_into()?)
            .modes(modes)
            .word_sizes(WordSizes::ALL)
            .timestamps()
            .dma(dma.as_ref().map(Dma::channels).transpose()?);
        if let Some(lanes) = description.lanes {
            let lane_modes: &[_] = match description.can_mirror {
                true => &[LaneMode::Stripe, LaneMode::Mirror],
                false => &[LaneMode::Stripe],
            };
            config = config.modes(modes | WIDE_LANES).lanes(lanes, lane_modes);
        }
        if let Some(number) = description.bus_number {
            config = config.bus_number(number);
        }
        let host = try_pin_init!(Self {
            wires,
            dma,
            offload: offload.transpose()?,
            alarm <- Alarm::new(interrupt),
        });
        Registration::new(dev, config, host)
    }

    pub(crate) fn mover(&self) -> Option<&Arc<Mover>> {
        self.dma.as_ref().map(|dma| &dma.mover)
    }

    /// What every transfer starts with. Returns its event, and the fault that it is to have.
    fn begin(
        &self,
        device: &spi::Device,
        transfer: &mut Transfer<'_>,
    ) -> Result<(Event, Option<Fault>)> {
        self.alarm.clear();
        let event = Event::transfer(device, transfer)?;
        transfer.set_effective_speed_hz(event.speed_hz);
        let port = self.wires.ports.get(device.chip_select()).ok_or(ENODEV)?;
        let fault = port.faults.lock().take();
        match fault {
            Some(Fault::Error(error)) => {
                self.wires.record_failure(&event, error);
                return Err(error);
            }
            Some(Fault::Timeout) => {
                self.wires.record_failure(&event, ETIMEDOUT);
                transfer.set_timeout_ms(self.wires.common.timeout_ms());
            }
            _ => {}
        }
        Ok((event, fault))
    }

    /// When a transfer is to end, unless that is as soon as its data has moved. It is given the
    /// bus's time-out beyond that, `waits` times.
    fn schedule(
        &self,
        event: &Event,
        transfer: &mut Transfer<'_>,
        fault: Option<Fault>,
        waits: u32,
    ) -> Option<Instant<kernel::time::Monotonic>> {
        let common = &self.wires.common;
        let on_wire = common
            .completes_from_timer()
            .then(|| wire_time(event, transfer.len()));
        let lateness = match fault {
            Some(Fault::Late { ms }) => Some(Delta::from_millis(ms.into())),
            _ => None,
        };
        let duration = on_wire.unwrap_or(Delta::ZERO);
        let patience_ms = common.timeout_ms().saturating_mul(waits);
        transfer.set_timeout_ms((duration.as_millis_ceil() as u32).saturating_add(patience_ms));
        on_wire
            .or(lateness)
            .map(|_| event.time + duration + lateness.unwrap_or(Delta::ZERO))
    }

    /// The words to timestamp are a piece of their own, whose event tells when they were clocked.
    fn exchange(&self, event: &Event, transfer: &mut Transfer<'_>, fault: Option<Fault>) -> Result {
        let (mut wires, len) = (self.wires.drive(), transfer.len());
        let Some(words) = transfer.timestamped_words() else {
            return wires.exchange(event, 0..len, transfer, fault);
        };
        let (word, row) = (transfer.word_bytes(), event.row_bytes());
        let (start, end) = (
            words.start * word / row * row,
            (words.end * word).next_multiple_of(row),
        );
        let now = |flags| Event {
            time: Instant::now(),
            flags: event.flags | flags,
            ..*event
        };
        wires.exchange(event, 0..start, transfer, fault)?;
        transfer.timestamp_before();
        wires.exchange(&now(uapi::FLAG_TIMESTAMPED), start..end, transfer, fault)?;
        transfer.timestamp_after();
        wires.exchange(&now(0), end..len, transfer, fault)
    }
}

/// How long `len` bytes take on the wire, rounded up, and at most a day.
fn wire_time(event: &Event, len: usize) -> Delta {
    let (rows, hz) = (
        (len / event.row_bytes()) as i64,
        i64::from(event.speed_hz.max(1)),
    );
    let clocks = rows * i64::from(event.bits_per_word / event.width());
    // Dividing one `Delta` by another is the only 64-bit division that 32-bit ARM has.
    let clocking = Delta::from_nanos(clocks.saturating_mul(1_000_000_000)) / Delta::from_nanos(hz);
    let pauses = (rows - 1).max(0).saturating_mul(event.word_delay_ns.into());
    let total = clocking.saturating_add(pauses).saturating_add(1);
    Delta::from_nanos(total).min(Delta::from_secs(24 * 60 * 60))
}

#[vtable]
impl Controller for Host {
    type DeviceState = ();
    type Progress = Progress;

    fn cleanup(&self, device: &spi::Device, (): ()) {
        let mut wires = self.wires.drive();
        if wires.is_selected(device.chip_select()) {
            wires.deselect();
        }
    }

    fn prepare_message(&self, _: &MessageInfo, (): &mut ()) -> Result {
        self.offload
            .as_ref()
            .map_or(Ok(()), |unit| unit.begin_message())
    }

    fn unprepare_message(&self, _: &MessageInfo, (): &mut ()) {
        self.offload.iter().for_each(|unit| unit.end_message());
    }

    fn set_cs(&self, device: &spi::Device, (): &mut (), select: ChipSelect) {
        let mut wires = self.wires.drive();
        match (
            wires.is_selected(device.chip_select()),
            select.is_selected(),
        ) {
            (false, true) => wires.select(device.chip_select(), device.mode()),
            (true, false) => wires.deselect(),
            _ => {}
        }
    }

    fn transfer_one(
        &self,
        device: &spi::Device,
        (): &mut (),
        transfer: &mut Transfer<'_>,
    ) -> Result<Status<Progress>> {
        let (event, fault) = self.begin(device, transfer)?;
        let wait_until = |due| {
            Status::InProgress(Progress {
                needs_dma: false,
                due,
            })
        };
        if let Some(Fault::Timeout) = fault {
            return Ok(wait_until(None));
        }
        self.exchange(&event, transfer, fault)
            .inspect_err(|&error| self.wires.record_failure(&event, error))?;
        let due = self.schedule(&event, transfer, fault, 1);
        Ok(due.map_or(Status::Finished, |due| wait_until(Some(due))))
    }

    /// Not towards a target, for which the host may have to wait longer than any time-out.
    fn can_dma(&self, device: &spi::Device, transfer: &TransferInfo) -> bool {
        let port = self.wires.ports.get(device.chip_select());
        self.dma
            .as_ref()
            .is_some_and(|dma| transfer.len() >= dma.min_bytes)
            && port.is_some_and(|port| port.connection() != Connection::Target)
    }

    fn start_dma(
        &self,
        device: &spi::Device,
        (): &mut (),
        transfer: &mut Transfer<'_>,
    ) -> Result<Option<Progress>> {
        let (mut event, fault) = self.begin(device, transfer)?;
        let due = match fault {
            Some(Fault::DmaBusy) => return Ok(None),
            Some(Fault::Timeout) => None,
            _ => {
                let len = transfer.len();
                event.flags |= uapi::FLAG_DMA;
                (self.mover().ok_or(ENODEV)?).set_order(Some(Order { event, len, fault }));
                // A model has the time-out for each piece, and is to be blamed before we are.
                self.schedule(&event, transfer, fault, (len / MAX_TRANSFER) as u32 + 2)
            }
        };
        Ok(Some(Progress {
            needs_dma: true,
            due,
        }))
    }

    fn arm(&self, progress: &mut Progress, in_flight: &Arc<InFlight<Progress>>) {
        self.alarm.connect(in_flight);
        if let Some(due) = progress.due.filter(|_| !progress.needs_dma) {
            self.alarm.set(due);
        }
    }

    fn dma_done(&self, _: &mut Transfer<'_>, progress: Progress) -> Result<Status<Progress>> {
        Ok(progress.due.map_or(Status::Finished, |due| {
            self.alarm.set(due);
            Status::InProgress(progress)
        }))
    }

    fn handle_err(&self, _: &spi::Device, (): &mut ()) {
        self.mover().inspect(|mover| mover.set_order(None));
    }

    fn get_offload(&self, device: &spi::Device, _: Capabilities) -> Result<KBox<dyn Engine + '_>> {
        let claim = self.offload.as_ref().ok_or(ENODEV)?.claim(device)?;
        Ok(KBox::new(claim, GFP_KERNEL)?)
    }
}
