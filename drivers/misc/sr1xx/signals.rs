// SPDX-License-Identifier: GPL-2.0

//! The IRQ line, and everything else that can end a wait.
//!
//! The line's level says whether the chip has something, so no request is lost while the interrupt
//! is masked or the system sleeps. Edges only wake the waiters and reveal pulses too short to see.

use core::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use ext::{gpio, irq, wakeup};
use kernel::{
    device::Device,
    new_mutex, new_poll_condvar,
    prelude::*,
    sync::{aref::ARef, poll::PollCondVar, Arc, CondVarTimeoutResult, Mutex, MutexGuard},
    time::{delay::fsleep, msecs_to_jiffies, Delta, Instant, Monotonic},
};

/// How long an interrupt holds off system sleep.
const WAKEUP_HOLD_MILLIS: u32 = 2000;

const POLL_INTERVAL: Delta = Delta::from_micros(50);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Power {
    Off,
    /// The driver itself is talking to the boot ROM.
    Starting,
    On,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Framing {
    Hbci,
    Uci,
}

/// A point in the series of rising edges.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Mark(u32);

/// The IRQ line at one moment.
#[derive(Clone, Copy)]
pub(crate) struct Sample {
    pub(crate) high: bool,
    mark: Mark,
}

impl Sample {
    pub(crate) fn rose_since(self, mark: Mark) -> bool {
        self.mark != mark
    }

    /// Whether the chip is making a request that is newer than `mark`.
    pub(crate) fn high_since(self, mark: Mark) -> bool {
        self.high && self.rose_since(mark)
    }
}

pub(crate) struct State {
    /// `None` once the driver is unbound.
    pub(crate) line: Option<gpio::Input>,
    pub(crate) power: Power,
    pub(crate) framing: Framing,
    /// An HBCI answer counts only if it is newer than this.
    pub(crate) last_hbci_window: Mark,
    /// The length of a packet that has left the chip and not yet reached user space.
    pub(crate) undelivered: Option<usize>,
    /// Counts aborts, so that one ends every read in progress.
    pub(crate) aborts: u32,
    /// An abort that no read has reported yet.
    pub(crate) abort_pending: bool,
    /// The device is suspended, and a request should wake the system.
    pub(crate) wakes_system: bool,
}

impl State {
    /// Fails unless the chip can be talked to.
    pub(crate) fn check_powered(&self) -> Result {
        match (&self.line, self.power) {
            (None, _) => Err(ESHUTDOWN),
            (_, Power::Off) => Err(EIO),
            _ => Ok(()),
        }
    }
}

#[pin_data]
pub(crate) struct Signals {
    dev: ARef<Device>,
    edges: AtomicU32,
    /// Stays false behind a GPIO expander, which calls only the threaded half.
    has_hard_half: AtomicBool,
    /// Never held across a transfer or a wait.
    #[pin]
    state: Mutex<State>,
    #[pin]
    pub(crate) changed: PollCondVar,
}

impl Signals {
    pub(crate) fn new(dev: &Device, line: gpio::Input) -> Result<Arc<Self>> {
        let signals = pin_init!(Self {
            dev: dev.into(),
            edges: AtomicU32::new(0),
            has_hard_half: AtomicBool::new(false),
            state <- new_mutex!(State {
                line: Some(line),
                power: Power::Off,
                framing: Framing::Uci,
                last_hbci_window: Mark(0),
                undelivered: None,
                aborts: 0,
                abort_pending: false,
                wakes_system: false,
            }),
            changed <- new_poll_condvar!(),
        });
        Arc::pin_init(signals, GFP_KERNEL)
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    /// Changes the state and has every waiter look again.
    pub(crate) fn update<R>(&self, change: impl FnOnce(&mut State) -> R) -> R {
        let result = change(&mut self.lock());
        self.changed.notify_all();
        result
    }

    pub(crate) fn mark(&self) -> Mark {
        Mark(self.edges.load(SeqCst))
    }

    pub(crate) fn sample(&self, state: &State) -> Result<Sample> {
        state.check_powered()?;
        // In this order, a level is never older than the edge that it is reported with.
        let mark = self.mark();
        let high = state.line.as_ref().ok_or(ESHUTDOWN)?.get()?;
        Ok(Sample { high, mark })
    }

    /// Watches the line for a fall, which raises no interrupt. False if `limit` runs out.
    pub(crate) fn poll_until(&self, limit: Delta, done: impl Fn(Sample) -> bool) -> Result<bool> {
        let start = Instant::<Monotonic>::now();
        loop {
            // The last look comes after the limit, however long this task was kept off the CPU.
            let expired = start.elapsed() >= limit;
            let done = done(self.sample(&self.lock())?);
            if done || expired {
                return Ok(done);
            }
            fsleep(POLL_INTERVAL);
        }
    }

    /// Sleeps until an interrupt makes `done` true. False if `limit` runs out.
    ///
    /// A signal does not end this wait, because half an exchange would lose a packet.
    pub(crate) fn wait_until(&self, limit: Delta, done: impl Fn(Sample) -> bool) -> Result<bool> {
        let start = Instant::<Monotonic>::now();
        let mut state = self.lock();
        while !done(self.sample(&state)?) {
            match self.sleep(&mut state, limit - start.elapsed()) {
                CondVarTimeoutResult::Woken { .. } => (),
                // A condition variable has no timed wait that ignores signals.
                CondVarTimeoutResult::Signal { .. } | CondVarTimeoutResult::Timeout => {
                    drop(state);
                    return self.poll_until(limit - start.elapsed(), done);
                }
            }
        }
        Ok(true)
    }

    /// Sleeps until something changes, for at most `limit`.
    pub(crate) fn sleep(
        &self,
        state: &mut MutexGuard<'_, State>,
        limit: Delta,
    ) -> CondVarTimeoutResult {
        match u32::try_from(limit.as_millis_ceil()) {
            Ok(0) | Err(_) => CondVarTimeoutResult::Timeout,
            Ok(millis) => self
                .changed
                .wait_interruptible_timeout(state, msecs_to_jiffies(millis)),
        }
    }
}

impl irq::ThreadedHandler for Signals {
    /// Counting here keeps a late thread from passing an old edge off as a new one.
    fn handle(&self) -> irq::ThreadedIrqReturn {
        self.has_hard_half.store(true, SeqCst);
        self.edges.fetch_add(1, SeqCst);
        irq::ThreadedIrqReturn::WakeThread
    }

    fn handle_threaded(&self) -> irq::IrqReturn {
        if !self.has_hard_half.load(SeqCst) {
            self.edges.fetch_add(1, SeqCst);
        }
        // Passing through the lock means that a waiter has either seen the edge or is asleep.
        self.update(|state| {
            if state.wakes_system {
                wakeup::abort_sleep(&self.dev);
            }
            wakeup::report(&self.dev, WAKEUP_HOLD_MILLIS);
        });
        irq::IrqReturn::Handled
    }
}
