// SPDX-License-Identifier: GPL-2.0

//! The simulated host controller.

use crate::{
    bus::{Common, Ports},
    fault::Fault,
    port::Port,
    uapi::{self, Event, Kind, MAX_TRANSFER},
    words::Format,
};
use kernel::{
    impl_has_hr_timer,
    prelude::*,
    sync::{new_mutex, new_spinlock_irq, Arc, ArcBorrow, Mutex, SetOnce, SpinLockIrq},
    time::{
        hrtimer::{
            AbsoluteMode, ArcHrTimerHandle, HrTimer, HrTimerCallback, HrTimerCallbackContext,
            HrTimerPointer, HrTimerRestart,
        },
        Delta, Instant, Monotonic,
    },
};
use spi::{
    controller::{ChipSelect, Config, Controller, InFlight, Status, Transfer},
    Mode,
};

/// The clock rate of a transfer that names none, on a device that names none either.
const DEFAULT_SPEED_HZ: u32 = 10_000_000;

/// When the transfer in progress ends, if it ever does.
type Due = Option<Instant<Monotonic>>;

/// Stands in for the interrupt at the end of a transfer.
#[pin_data]
struct Alarm {
    #[pin]
    timer: HrTimer<Self>,
    in_flight: SetOnce<Arc<InFlight<Due>>>,
}

impl_has_hr_timer! {
    impl HasHrTimer<Self> for Alarm { mode: AbsoluteMode<Monotonic>, field: self.timer }
}

impl HrTimerCallback for Alarm {
    type Pointer<'a> = Arc<Self>;

    fn run(this: ArcBorrow<'_, Self>, _: HrTimerCallbackContext<'_, Self>) -> HrTimerRestart {
        if let Some(in_flight) = this.in_flight.as_ref() {
            in_flight.advance(|_, _| Ok(Status::Finished));
        }
        HrTimerRestart::NoRestart
    }
}

struct Lines {
    /// The event that opened the current chip-select window.
    selected: Option<Event>,
    mosi: KVVec<u8>,
    miso: KVVec<u8>,
}

#[pin_data]
pub(crate) struct Host {
    common: Arc<Common>,
    ports: Arc<Ports>,
    #[pin]
    lines: Mutex<Lines>,
    alarm: Arc<Alarm>,
    /// Dropping the handle waits for the alarm, which a callback of `InFlight` must not do.
    #[pin]
    started_alarm: SpinLockIrq<Option<ArcHrTimerHandle<Alarm>>>,
}

impl Host {
    pub(crate) fn config(chip_selects: u16) -> Config<'static> {
        let modes = Mode::MODE_3 | Mode::CS_HIGH | Mode::LSB_FIRST | Mode::THREE_WIRE | Mode::LOOP;
        Config::host()
            .chip_selects(chip_selects)
            .modes(modes)
            .word_sizes(spi::controller::WordSizes::ALL)
    }

    pub(crate) fn new(common: Arc<Common>, ports: Arc<Ports>) -> impl PinInit<Self, Error> {
        let alarm = pin_init!(Alarm {
            timer <- HrTimer::new(),
            in_flight: SetOnce::new(),
        });
        try_pin_init!(Self {
            common,
            ports,
            lines <- new_mutex!(Lines {
                selected: None,
                mosi: KVVec::zeroed(MAX_TRANSFER, GFP_KERNEL)?,
                miso: KVVec::zeroed(MAX_TRANSFER, GFP_KERNEL)?,
            }),
            alarm: Arc::pin_init(alarm, GFP_KERNEL)?,
            started_alarm <- new_spinlock_irq!(None),
        })
    }

    fn deselect(&self, lines: &mut Lines) {
        if let Some(select) = lines.selected.take() {
            self.announce(Kind::Deselect, select.chip_select, select.mode);
        }
    }

    fn announce(&self, kind: Kind, chip_select: u8, mode: Mode) -> Event {
        let event = Event {
            mode,
            ..Event::new(kind, chip_select)
        };
        if let Some(port) = self.ports.get(chip_select) {
            port.set_cs(&event);
        }
        event
    }

    /// Moves all the data of a transfer, piece by piece.
    fn exchange(
        &self,
        port: &Port,
        event: &Event,
        transfer: &mut Transfer<'_>,
        fault: Option<Fault>,
    ) -> Result {
        let format = Format::new(event.mode, event.bits_per_word);
        let (flip_at, flip_mosi, flip_miso) = match fault {
            Some(Fault::Flip { offset, mosi, miso }) => (offset as usize, mosi, miso),
            _ => (0, 0, 0),
        };
        let Lines { mosi, miso, .. } = &mut *self.lines.lock();
        for offset in (0..transfer.len()).step_by(MAX_TRANSFER) {
            let len = MAX_TRANSFER.min(transfer.len() - offset);
            let (mosi, miso) = mosi.get_mut(..len).zip(miso.get_mut(..len)).ok_or(ERANGE)?;
            let put_on_wire = |words: &mut [u8], flip: u8| {
                if let Some(byte) = flip_at.checked_sub(offset).and_then(|i| words.get_mut(i)) {
                    *byte ^= flip;
                }
                format.clear_padding(words);
            };
            if offset != 0 && ext::task::is_killed() {
                return Err(EINTR);
            }
            transfer.read_tx(offset, mosi)?;
            put_on_wire(mosi, flip_mosi);
            port.exchange(event, mosi, miso)?;
            put_on_wire(miso, flip_miso);
            self.common.capture.record(event, &[mosi, miso]);
            transfer.write_rx(offset, miso)?;
            ext::task::cond_resched();
        }
        Ok(())
    }

    fn record_failure(&self, event: &Event, error: Error) {
        let value = error.to_errno().unsigned_abs();
        self.common.capture.record(&Event { value, ..*event }, &[]);
    }
}

fn describe(device: &spi::Device, transfer: &Transfer<'_>) -> Event {
    let flag = |flag, set: bool| if set { flag } else { 0 };
    let speed_hz = transfer.effective_speed_hz();
    Event {
        flags: flag(uapi::FLAG_TX, transfer.transmits())
            | flag(uapi::FLAG_RX, transfer.receives())
            | flag(uapi::FLAG_CS_OFF, transfer.cs_off()),
        mode: device.mode(),
        speed_hz,
        word_delay_ns: (transfer.word_delay().as_nanos(speed_hz).try_into()).unwrap_or(u32::MAX),
        bits_per_word: transfer.bits_per_word(),
        tx_nbits: transfer.tx_width().lines() as u8,
        rx_nbits: transfer.rx_width().lines() as u8,
        ..Event::new(Kind::Transfer, device.chip_select())
    }
}

/// How long `words` words take on the wire, rounded up, and at most a day.
fn wire_time(event: &Event, words: usize) -> Delta {
    let (words, hz) = (words as i64, i64::from(event.speed_hz.max(1)));
    let bits = words * i64::from(event.bits_per_word);
    // Dividing one `Delta` by another is the only 64-bit division that 32-bit ARM has.
    let clocking = Delta::from_nanos(bits.saturating_mul(1_000_000_000)) / Delta::from_nanos(hz);
    let pauses = (words - 1).saturating_mul(event.word_delay_ns.into());
    let total = clocking.saturating_add(pauses).saturating_add(1);
    Delta::from_nanos(total).min(Delta::from_secs(24 * 60 * 60))
}

#[vtable]
impl Controller for Host {
    type DeviceState = ();
    type Progress = Due;

    fn cleanup(&self, device: &spi::Device, (): ()) {
        let mut lines = self.lines.lock();
        if (lines.selected).is_some_and(|select| select.chip_select == device.chip_select()) {
            self.deselect(&mut lines);
        }
    }

    fn set_cs(&self, device: &spi::Device, (): &mut (), select: ChipSelect) {
        let mut lines = self.lines.lock();
        let chip_select = device.chip_select();
        let was_selected = (lines.selected).is_some_and(|event| event.chip_select == chip_select);
        if select.is_selected() != was_selected {
            // Only one chip is selected at a time, whatever `cs_change` has left behind.
            self.deselect(&mut lines);
            if select.is_selected() {
                lines.selected = Some(self.announce(Kind::Select, chip_select, device.mode()));
            }
        }
    }

    fn transfer_one(
        &self,
        device: &spi::Device,
        (): &mut (),
        transfer: &mut Transfer<'_>,
    ) -> Result<Status<Due>> {
        // A late alarm must not end this transfer.
        let previous_alarm = self.started_alarm.lock().take();
        drop(previous_alarm);

        transfer.set_effective_speed_hz(match transfer.speed_hz() {
            0 => DEFAULT_SPEED_HZ,
            hz => hz,
        });
        let port = self.ports.get(device.chip_select()).ok_or(ENODEV)?;
        let event = describe(device, transfer);
        let fault = port.faults.lock().take();
        match fault {
            Some(Fault::Error(error)) => Err(error),
            Some(Fault::Timeout) => {
                self.record_failure(&event, ETIMEDOUT);
                transfer.set_timeout_ms(self.common.timeout_ms());
                return Ok(Status::InProgress(None));
            }
            _ => self.exchange(port, &event, transfer, fault),
        }
        .inspect_err(|&error| self.record_failure(&event, error))?;

        let (duration, lateness_ms) = match (self.common.completes_from_timer(), fault) {
            (true, Some(Fault::Late { ms })) => (wire_time(&event, transfer.words()), ms),
            (true, _) => (wire_time(&event, transfer.words()), 0),
            (false, Some(Fault::Late { ms })) => (Delta::ZERO, ms),
            (false, _) => return Ok(Status::Finished),
        };
        transfer.set_timeout_ms(duration.as_millis_ceil() as u32 + self.common.timeout_ms());
        let due = event.time + duration + Delta::from_millis(lateness_ms.into());
        Ok(Status::InProgress(Some(due)))
    }

    fn arm(&self, due: &mut Due, in_flight: &Arc<InFlight<Due>>) {
        if let Some(due) = *due {
            self.alarm.in_flight.populate(in_flight.clone());
            *self.started_alarm.lock() = Some(self.alarm.clone().start(due));
        }
    }
}
