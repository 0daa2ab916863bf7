// SPDX-License-Identifier: GPL-2.0

//! The wires from one chip select to a target, and the rules that match frames to messages.
//!
//! One chip-select window of the host is one frame, and a frame meets at most one message of the
//! target. Locks nest in the order `frame`, the target's `InFlight`, `target`.

use super::{shifter::Clocks, Armed};
use crate::{uapi::Event, wait, words::Format};
use core::mem;
use kernel::{
    prelude::*,
    sync::{
        aref::ARef,
        atomic::{Atomic, Relaxed},
        new_condvar, new_mutex, new_spinlock_irq, Arc, CondVar, Mutex, SpinLockIrq,
    },
    time::{Instant, Monotonic},
};
use spi::controller::{InFlight, Status, Transfer};

/// How long the host waits for the next transfer of a message that is under way. Only the core's
/// own delays lie in between, so this is a last resort.
const NEXT_TRANSFER_MS: u32 = 5000;

/// How a frame ended.
#[derive(Clone, Copy)]
pub(crate) enum Outcome {
    /// It had as many clocks as the target's message.
    Complete,
    /// It had too few.
    Short,
    /// It had too many.
    Long,
    /// It found nothing armed, or the message was aborted under it.
    Unarmed,
    /// It had no clocks.
    Empty,
}

#[derive(Clone, Copy)]
enum Frame {
    /// The frame is feeding this message.
    Feeding {
        message: u32,
        previous: (bool, bool),
    },
    /// How the frame would end now.
    Idle(Outcome),
}

#[derive(Default)]
struct TargetState {
    plugged_in: bool,
    bus_number: Option<u16>,
    last_message: u32,
    in_message: bool,
    armed: Option<Arc<InFlight<Armed>>>,
    /// The device on the target's bus. One that sysfs has removed stays here until the next comes.
    handler: Option<ARef<spi::Device>>,
    /// The last frame, if it found nothing armed and the target has been idle since.
    miss: Option<Miss>,
}

#[derive(Clone, Copy)]
struct Miss {
    waited_ms: u32,
    ended: Instant<Monotonic>,
}

impl TargetState {
    fn is_in(&self, message: u32) -> bool {
        self.in_message && self.last_message == message
    }

    fn has_handler(&self) -> bool {
        self.handler.as_ref().is_some_and(|it| it.is_registered())
    }

    /// In a run of frames that nobody answers, each waits half as long as the one before. So a
    /// target that was idle for a frame loses none, and one that stays idle costs two waits in all.
    fn wait_ms(&self, timeout_ms: u32) -> u32 {
        match self.miss {
            Some(miss) if miss.ended.elapsed().as_millis() < i64::from(timeout_ms) => {
                (miss.waited_ms / 2).min(timeout_ms)
            }
            _ => timeout_ms,
        }
    }
}

#[pin_data]
pub(crate) struct Wire {
    pub(crate) ready_timeout_ms: Atomic<u32>,
    frames: [Atomic<u32>; 5],
    #[pin]
    frame: Mutex<Frame>,
    #[pin]
    target: SpinLockIrq<TargetState>,
    #[pin]
    target_changed: CondVar,
}

/// The target's side.
impl Wire {
    pub(super) fn plug_in(&self) -> Result {
        match mem::replace(&mut self.target.lock().plugged_in, true) {
            true => Err(EBUSY),
            false => Ok(()),
        }
    }

    pub(super) fn set_target_bus(&self, number: u16) {
        self.target.lock().bus_number = Some(number);
    }

    pub(super) fn unplug(&self) {
        self.update(|target| {
            *target = TargetState {
                last_message: target.last_message,
                ..Default::default()
            }
        });
    }

    pub(super) fn set_handler(&self, device: Option<&spi::Device>) {
        // The old reference may be the last, so it is dropped outside the lock.
        let mut handler = device.map(ARef::from);
        self.update(|target| {
            mem::swap(&mut target.handler, &mut handler);
            target.miss = None;
        });
    }

    pub(super) fn begin_message(&self) -> u32 {
        let mut target = self.target.lock();
        target.last_message = target.last_message.wrapping_add(1);
        (target.in_message, target.miss) = (true, None);
        target.last_message
    }

    pub(super) fn end_message(&self) {
        self.update(|target| (target.in_message, target.miss) = (false, None));
    }

    pub(super) fn arm(&self, in_flight: Arc<InFlight<Armed>>) {
        self.update(|target| target.armed = Some(in_flight));
    }

    pub(super) fn disarm(&self) {
        self.target.lock().armed = None;
    }

    fn update(&self, change: impl FnOnce(&mut TargetState)) {
        change(&mut self.target.lock());
        self.target_changed.notify_all();
    }
}

/// The host's side.
impl Wire {
    pub(crate) fn new() -> Result<Arc<Self>> {
        let this = pin_init!(Self {
            ready_timeout_ms: Atomic::new(250),
            frames: core::array::from_fn(|_| Atomic::new(0)),
            frame <- new_mutex!(Frame::Idle(Outcome::Empty)),
            target <- new_spinlock_irq!(TargetState::default()),
            target_changed <- new_condvar!(),
        });
        Arc::pin_init(this, GFP_KERNEL)
    }

    pub(crate) fn target_bus(&self) -> Option<u16> {
        self.target.lock().bus_number
    }

    pub(crate) fn frames(&self, outcome: Outcome) -> u32 {
        (self.frames.get(outcome as usize)).map_or(0, |count| count.load(Relaxed))
    }

    pub(crate) fn exchange(&self, event: &Event, mosi: &[u8], miso: &mut [u8]) {
        miso.fill(0);
        let mut clocks = Clocks {
            format: Format::new(event.mode, event.bits_per_word),
            mosi,
            miso,
            done: 0,
            previous: (false, false),
        };
        let mut frame = self.frame.lock();
        while clocks.left() != 0 {
            *frame = match *frame {
                Frame::Idle(Outcome::Empty) => self.start_frame(),
                Frame::Feeding { message, previous } => {
                    clocks.previous = previous;
                    self.feed(message, &mut clocks)
                }
                Frame::Idle(Outcome::Complete) => Frame::Idle(Outcome::Long),
                Frame::Idle(_) => break,
            };
        }
    }

    pub(crate) fn end_frame(&self) {
        let mut frame = self.frame.lock();
        let outcome = match mem::replace(&mut *frame, Frame::Idle(Outcome::Empty)) {
            Frame::Idle(outcome) => outcome,
            Frame::Feeding { message, .. } => match self.step(message, |_, _| Err(EMSGSIZE)) {
                true => Outcome::Short,
                false => Outcome::Unarmed,
            },
        };
        if let Some(count) = self.frames.get(outcome as usize) {
            count.fetch_add(1, Relaxed);
        }
    }

    /// Gives a target that has a handler a moment to arm, as a host with a ready line would.
    fn start_frame(&self) -> Frame {
        let timeout_ms = self.ready_timeout_ms.load(Relaxed);
        let ready = |target: &TargetState| target.armed.is_some() || !target.has_handler();
        let target = self.target.lock();
        let wait_ms = target.wait_ms(timeout_ms);
        let mut target = wait::until(&self.target, target, &self.target_changed, wait_ms, ready);
        if target.armed.is_none() {
            target.miss = (timeout_ms != 0).then(|| Miss {
                waited_ms: wait_ms,
                ended: Instant::now(),
            });
            return Frame::Idle(Outcome::Unarmed);
        }
        Frame::Feeding {
            message: target.last_message,
            previous: (false, false),
        }
    }

    fn feed(&self, message: u32, clocks: &mut Clocks<'_>) -> Frame {
        let mut complete = false;
        let alive = self.step(message, |transfer, armed| {
            let finished = armed.shifter.step(transfer, clocks)?;
            complete = finished && armed.ends_message;
            Ok(finished)
        });
        let previous = clocks.previous;
        match (alive, complete) {
            (false, _) => Frame::Idle(Outcome::Unarmed),
            (true, true) => Frame::Idle(Outcome::Complete),
            (true, false) => Frame::Feeding { message, previous },
        }
    }

    /// Runs `work` on the transfer that `message` has armed, or is about to. The transfer ends
    /// unless `work` returns `Ok(false)`. Returns false if the message is over.
    fn step(
        &self,
        message: u32,
        work: impl FnOnce(&mut Transfer<'_>, &mut Armed) -> Result<bool>,
    ) -> bool {
        let ready = |target: &TargetState| target.armed.is_some() || !target.is_in(message);
        let (lock, changed) = (&self.target, &self.target_changed);
        let target = wait::until(lock, lock.lock(), changed, NEXT_TRANSFER_MS, ready);
        let in_flight = target.armed.clone();
        drop(target);
        let Some(in_flight) = in_flight else {
            return false;
        };
        let mut reached = false;
        in_flight.advance(|transfer, mut armed| {
            reached = armed.message == message;
            match reached.then(|| work(transfer, &mut armed)) {
                None | Some(Ok(false)) => Ok(Status::InProgress(armed)),
                Some(ended) => {
                    self.disarm();
                    ended.map(|_| Status::Finished)
                }
            }
        });
        reached
    }
}
