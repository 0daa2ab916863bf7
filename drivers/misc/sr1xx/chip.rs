// SPDX-License-Identifier: GPL-2.0

//! One chip, as all its open files share it: power, firmware and turns on the wire.

use crate::{
    board::{self, Board, Variant},
    bus_error, hbci,
    signals::{Framing, Power, Signals, State},
    uci, MAX_PACKET,
};
use ext::{chardev::InterruptibleMutex, new_interruptible_mutex, ratelimit::RateLimit};
use kernel::{
    firmware::Firmware,
    new_mutex,
    prelude::*,
    str::CString,
    sync::{Arc, Mutex},
};

const DOWNLOAD_ATTEMPTS: u32 = 5;

struct Wire {
    board: Board,
    /// The last power-on ran our own download, so the boot ROM is not waiting for user space.
    rom_is_spent: bool,
    /// Readers retry at once, so only the first of a run of faults is logged.
    fault_is_logged: bool,
    /// For a chip whose faults alternate with packets.
    complaints: RateLimit,
}

/// Locks nest in the order `inbox`, `wire`, `signals`.
#[pin_data]
pub(crate) struct Chip {
    pub(crate) bus: spi::Handle,
    pub(crate) variant: Variant,
    firmware_name: Option<CString>,
    pub(crate) signals: Arc<Signals>,
    /// The packet on its way to user space. A reader holds this for its whole call.
    #[pin]
    pub(crate) inbox: InterruptibleMutex<KBox<[u8; MAX_PACKET]>>,
    /// Held for one bounded exchange, and never while user memory is touched. `None` after unbind,
    /// so that a file left open does not keep the lines from the next probe.
    #[pin]
    wire: Mutex<Option<Wire>>,
}

impl Chip {
    pub(crate) fn new(board: Board, variant: Variant) -> Result<Arc<Self>> {
        let (bus, signals) = (board.bus.handle.clone(), board.signals.clone());
        let firmware_name = board::optional_string(bus.as_ref(), c"firmware-name")?;
        let inbox = KBox::init(pin_init::init_zeroed(), GFP_KERNEL)?;
        let chip = pin_init!(Self {
            bus,
            variant,
            firmware_name,
            signals,
            inbox <- new_interruptible_mutex!(inbox),
            wire <- new_mutex!(Some(Wire {
                board,
                rom_is_spent: false,
                fault_is_logged: false,
                complaints: RateLimit::new(),
            })),
        });
        Arc::pin_init(chip, GFP_KERNEL)
    }

    fn with_wire<R>(&self, action: impl FnOnce(&mut Wire) -> Result<R>) -> Result<R> {
        action(Option::as_mut(&mut self.wire.lock()).ok_or(ESHUTDOWN)?)
    }

    fn power(&self) -> Power {
        self.signals.lock().power
    }

    /// Nothing from before a change of power may reach a later read.
    fn set_power(&self, power: Power) {
        self.signals.update(|state| {
            state.power = power;
            state.undelivered = None;
            state.last_hbci_window = self.signals.mark();
        });
    }

    /// Powers the chip just long enough to see that it is there.
    pub(crate) fn identify(&self) -> Result {
        self.with_wire(|wire| {
            self.set_power(Power::Starting);
            // The boot loader may have left the chip on until a moment ago.
            wire.board.power_cycle()?;
            let greeting = hbci::greet(&wire.board);
            self.set_power(Power::Off);
            wire.board.power_off()?;
            greeting.map_err(|fault| match fault {
                hbci::Fault::Host(error) if error == ENOMEM => error,
                _ => {
                    dev_err!(self.bus, "no SR1xx found: {fault}\n");
                    ENODEV
                }
            })
        })
    }

    /// Turns the chip on, and gives it firmware if the device tree names any and user space has
    /// not asked for the boot ROM.
    pub(crate) fn power_on(&self) -> Result {
        self.with_wire(|wire| {
            if self.power() == Power::On {
                return Ok(());
            }
            let framing = self.signals.update(|state| {
                state.abort_pending = false;
                state.framing
            });
            let name = (self.firmware_name.as_deref()).filter(|_| framing == Framing::Uci);
            wire.rom_is_spent = name.is_some();
            self.start(wire, |board| match name {
                Some(name) => self.load_firmware(board, name),
                // A power-off that is still waiting for the wire has not lowered CE yet.
                None => board.power_cycle(),
            })
        })
    }

    /// Leaves the chip on if `steps` succeed, and off otherwise.
    fn start(&self, wire: &mut Wire, steps: impl FnOnce(&Board) -> Result) -> Result {
        (wire.fault_is_logged, wire.complaints) = (false, RateLimit::new());
        self.set_power(Power::Starting);
        let result = steps(&wire.board);
        self.set_power(if result.is_ok() {
            Power::On
        } else {
            Power::Off
        });
        if result.is_err() {
            let _ = wire.board.power_off();
        }
        result
    }

    fn load_firmware(&self, board: &Board, name: &CStr) -> Result {
        let firmware = Firmware::request_nowarn(name, self.bus.as_ref())
            .inspect_err(|error| dev_err!(self.bus, "cannot load {name}: {error:?}\n"))?;
        if firmware.size() == 0 {
            dev_err!(self.bus, "{name} is empty\n");
            return Err(EINVAL);
        }
        for attempt in 1..=DOWNLOAD_ATTEMPTS {
            board.power_cycle()?;
            let Err(fault) = hbci::download(board, firmware.data()) else {
                return Ok(());
            };
            self.signals.lock().check_powered()?;
            if ext::task::is_killed() {
                return Err(EINTR);
            }
            dev_warn!(
                self.bus,
                "download {attempt} of {DOWNLOAD_ATTEMPTS} of {name} failed: {fault}\n"
            );
        }
        Err(EIO)
    }

    pub(crate) fn power_off(&self) -> Result {
        // This ends a handshake or a download, which would keep us from the wire.
        self.set_power(Power::Off);
        self.with_wire(|wire| {
            self.set_power(Power::Off);
            wire.rom_is_spent = false;
            wire.board.power_off()
        })
    }

    /// User space expects no ranging for a while, or expects it again.
    pub(crate) fn set_idle(&self, idle: bool) -> Result {
        self.with_wire(|wire| {
            wire.board.expect_load(!idle && self.power() == Power::On);
            Ok(())
        })
    }

    pub(crate) fn set_framing(&self, framing: Framing) -> Result {
        self.with_wire(|wire| {
            self.signals.update(|state| {
                if core::mem::replace(&mut state.framing, framing) != framing {
                    state.undelivered = None;
                }
                state.abort_pending &= framing == Framing::Uci;
            });
            // NXP's user space powers on first and asks for the boot ROM second. It should find
            // one, whether or not the device tree names firmware.
            if framing == Framing::Hbci && core::mem::take(&mut wire.rom_is_spent) {
                self.start(wire, Board::power_cycle)?;
            }
            Ok(())
        })
    }

    /// Ends every read in progress, or else the next one.
    pub(crate) fn abort_reads(&self) {
        self.signals.update(|state| {
            state.aborts = state.aborts.wrapping_add(1);
            state.abort_pending = true;
        });
    }

    /// Has the chip's next request wake the system. `EBUSY` if one is waiting already, because
    /// there would be no edge after it.
    pub(crate) fn arm_wakeup(&self) -> Result {
        self.with_wire(|wire| {
            let mut state = self.signals.lock();
            if state.power != Power::On {
                return Ok(());
            }
            if self.has_output(&state)? {
                return Err(EBUSY);
            }
            state.wakes_system = true;
            drop(state);
            if let Err(error) = wire.board.set_wake(true) {
                dev_warn!(self.bus, "the IRQ line cannot wake the system: {error:?}\n");
            }
            Ok(())
        })
    }

    pub(crate) fn disarm_wakeup(&self) -> Result {
        self.signals.lock().wakes_system = false;
        self.with_wire(|wire| wire.board.set_wake(false))
    }

    pub(crate) fn antenna_is_connected(&self) -> Result<bool> {
        self.with_wire(|wire| wire.board.antenna_is_connected())
    }

    /// Ends all calls, turns the chip off and gives its lines and supplies back.
    pub(crate) fn remove(&self) {
        self.signals.update(|state| state.line = None);
        if let Some(wire) = self.wire.lock().take() {
            let _ = wire.board.power_off();
        }
    }

    pub(crate) fn send(&self, packet: &[u8]) -> Result {
        self.with_wire(|wire| {
            let state = self.signals.lock();
            state.check_powered()?;
            let framing = state.framing;
            drop(state);
            match framing {
                Framing::Uci if packet.len() < uci::HEADER_LEN => Err(ENOBUFS),
                Framing::Uci => uci::send(&wire.board, packet).map_err(bus_error),
                Framing::Hbci => hbci::send(&wire.board, packet).map_err(bus_error),
            }
        })
    }

    /// Whether the chip has something for a reader.
    pub(crate) fn has_output(&self, state: &State) -> Result<bool> {
        let irq = self.signals.sample(state)?;
        Ok(match state.framing {
            _ if state.power == Power::Starting => false,
            Framing::Hbci => irq.high_since(state.last_hbci_window),
            Framing::Uci => irq.high,
        })
    }

    /// Runs `read` if the chip still has output in `framing` once the wire is ours. A write that
    /// got there first can make the chip withdraw its request.
    fn if_still_offered(&self, framing: Framing, read: impl FnOnce(&mut Wire) -> Result) -> Result {
        self.with_wire(|wire| {
            let state = self.signals.lock();
            let offered = state.framing == framing && self.has_output(&state)?;
            drop(state);
            match offered {
                true => read(wire),
                false => Ok(()),
            }
        })
    }

    /// Fetches an HBCI answer of the length of `data`, if there is one, as the undelivered packet.
    pub(crate) fn fetch_answer(&self, data: &mut [u8]) -> Result {
        self.if_still_offered(Framing::Hbci, |wire| {
            hbci::receive(&wire.board, data).map_err(bus_error)?;
            self.signals.lock().undelivered = Some(data.len());
            Ok(())
        })
    }

    /// Fetches a UCI packet, if there is one, as the undelivered packet.
    pub(crate) fn fetch_packet(&self, packet: &mut [u8; MAX_PACKET]) -> Result {
        self.if_still_offered(Framing::Uci, |wire| {
            match uci::receive(&wire.board, packet) {
                Ok(len) => self.signals.lock().undelivered = Some(len),
                Err(fault) => {
                    self.signals.lock().check_powered()?;
                    let is_first = !core::mem::replace(&mut wire.fault_is_logged, true);
                    if is_first && wire.complaints.allows() {
                        dev_err!(self.bus, "read failed: {fault}\n");
                    }
                    return Err(fault.errno());
                }
            }
            wire.fault_is_logged = false;
            Ok(())
        })
    }
}
