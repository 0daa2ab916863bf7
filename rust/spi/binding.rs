// SPDX-License-Identifier: GPL-2.0

//! The time from probe to unbind, and the clean-up that ends it.
//!
//! The core lets a protocol driver call into the controller only while the driver is bound. Each
//! such call is made either under the core's `bus_lock_mutex` or for a message that is counted in
//! [`Traffic`], after a look at `revoked`. So [`Binding::revoke`] can wait for all of them, and a
//! synchronous message takes no lock beyond the one that `spi_sync` would take anyway.

mod pointer_set;

use crate::{Device, Message};
use core::{
    cell::UnsafeCell,
    mem,
    sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed},
};
use kernel::{
    error::to_result,
    prelude::*,
    sync::{
        aref::ARef, new_condvar, new_mutex, new_spinlock_irq, Arc, CondVar, Mutex, SpinLockIrq,
    },
    time::{delay::fsleep, msecs_to_jiffies, Delta, Instant, Monotonic},
};
use pointer_set::PointerSet;

/// An abort is lost on a message that has not reached the hardware yet, so it is repeated.
const ABORT_INTERVAL: Delta = Delta::from_micros(500);

const SUSPEND_LIMIT: Delta = Delta::from_secs(5);

/// A C controller may oops on an abort that overlaps the end of a message, so one that it has been
/// given is not repeated for this many intervals.
const ROUNDS_BETWEEN_C_ABORTS: u32 = 200;

/// The messages of one device that are in the controller's queue.
pub(crate) struct Traffic {
    pub(crate) queued: usize,
    /// They are all being aborted, and no other may join them.
    pub(crate) is_aborting: bool,
}

/// One driver's tenure of one device.
#[pin_data]
pub(crate) struct Binding {
    device: ARef<Device>,
    /// Copies of what would take two or three loads in every message.
    on_target: bool,
    /// Found out while the controller's driver is sure to be there.
    pub(crate) controller_times_cs: bool,
    bus_mutex: *mut bindings::mutex,
    /// Set under the lock of `traffic`. Whoever sees it clear, under that lock or the bus mutex,
    /// is waited for.
    revoked: AtomicBool,
    /// Counts changes of the settings, which optimised messages have baked in.
    generation: AtomicU32,
    #[pin]
    pub(crate) traffic: SpinLockIrq<Traffic>,
    #[pin]
    pub(crate) landed: CondVar,
    /// Messages that may hold resources of the controller, which must go back before it does.
    #[pin]
    optimized: Mutex<PointerSet<bindings::spi_message>>,
    /// The bounce buffers of the slice-based calls. Guarded by the bus mutex.
    pub(crate) scratch: UnsafeCell<Message>,
}

// SAFETY: The listed messages may be unoptimised by any thread.
unsafe impl Send for Binding {}
// SAFETY: The list is used under its mutex, and `scratch` under the bus mutex.
unsafe impl Sync for Binding {}

impl Binding {
    /// # Safety
    ///
    /// The caller must be probing `device`, and must call `revoke` before probe fails or the
    /// driver's `remove` returns.
    pub(crate) unsafe fn new(device: &Device) -> Result<Arc<Self>> {
        let binding = pin_init!(Self {
            on_target: device.is_on_target(),
            // SAFETY: The device is being probed.
            controller_times_cs: unsafe { device.controller_times_cs() },
            // SAFETY: The controller's structure outlives the device.
            bus_mutex: unsafe { &raw mut (*device.raw_controller()).bus_lock_mutex },
            device: device.into(),
            revoked: AtomicBool::new(false),
            generation: AtomicU32::new(0),
            traffic <- new_spinlock_irq!(Traffic { queued: 0, is_aborting: false }),
            landed <- new_condvar!(),
            optimized <- new_mutex!(PointerSet::new()),
            scratch: UnsafeCell::new(Message::new()),
        });
        Arc::pin_init(binding, GFP_KERNEL)
    }

    #[inline]
    pub(crate) fn device(&self) -> &Device {
        &self.device
    }

    #[inline]
    pub(crate) fn is_on_target(&self) -> bool {
        self.on_target
    }

    #[inline]
    pub(crate) fn is_revoked(&self) -> bool {
        self.revoked.load(Relaxed)
    }

    #[inline]
    pub(crate) fn generation(&self) -> u32 {
        self.generation.load(Relaxed)
    }

    pub(crate) fn settings_changed(&self) {
        self.generation.fetch_add(1, Relaxed);
    }

    #[inline]
    pub(crate) fn bus_mutex(&self) -> *mut bindings::mutex {
        self.bus_mutex
    }

    /// # Safety
    ///
    /// The caller must hold the bus mutex and have seen `revoked` clear under it. `message` must
    /// be freshly linked, and must stay valid and unchanged until it is passed to `unoptimize`.
    pub(crate) unsafe fn optimize(&self, message: *mut bindings::spi_message) -> Result {
        let mut list = self.optimized.lock();
        list.reserve_one()?;
        // SAFETY: The device is still bound, and the caller vouches for the message.
        to_result(unsafe { bindings::spi_optimize_message(self.device.as_raw(), message) })?;
        list.insert(message);
        Ok(())
    }

    /// Undoes `optimize`, unless `revoke` already has.
    ///
    /// # Safety
    ///
    /// `message` must not be running.
    pub(crate) unsafe fn unoptimize(&self, message: *mut bindings::spi_message) {
        let mut list = self.optimized.lock();
        if list.remove(message) {
            // SAFETY: The message was listed, so it is valid and optimised, and `revoke` has not
            // finished: the controller is still there.
            unsafe { bindings::spi_unoptimize_message(message) };
        }
    }

    /// Sleeps until `is_done`, which must come true once the queued messages have ended. On a
    /// target they might never end by themselves, so they are aborted.
    pub(crate) fn drain(&self, mut is_done: impl FnMut(&mut Traffic) -> bool) {
        let mut rounds_to_wait = 0;
        let mut traffic = self.traffic.lock();
        while !is_done(&mut traffic) {
            if !self.on_target || traffic.queued == 0 {
                self.landed.wait(&mut traffic);
                continue;
            }
            // Count the abort as a message, or unbinding could finish under it.
            traffic.queued += 1;
            drop(traffic);
            if rounds_to_wait > 0 {
                rounds_to_wait -= 1;
            } else if self.abort() && self.device.has_c_controller() {
                rounds_to_wait = ROUNDS_BETWEEN_C_ABORTS;
            }
            traffic = self.traffic.lock();
            traffic.queued -= 1;
            self.landed.notify_all();
            drop(traffic);
            fsleep(ABORT_INTERVAL);
            traffic = self.traffic.lock();
        }
    }

    /// Aborts the messages that wait for a host. The core aborts only the first of them when it
    /// suspends the controller, and then fails because the queue is not empty.
    pub(crate) fn suspend(&self) {
        if self.on_target {
            self.traffic.lock().is_aborting = true;
            // A controller may ignore aborts. The core then refuses to suspend it.
            let start = Instant::<Monotonic>::now();
            self.drain(|traffic| traffic.queued == 0 || start.elapsed() > SUSPEND_LIMIT);
            self.traffic.lock().is_aborting = false;
        }
    }

    /// Sleeps until the deadline, the end of the binding, or `is_done`, whose maker then calls
    /// [`wake_sleepers`](Self::wake_sleepers). For kernel threads, which get no signals.
    pub(crate) fn sleep_until(&self, deadline: Instant<Monotonic>, is_done: impl Fn() -> bool) {
        let mut traffic = self.traffic.lock();
        while !self.is_revoked() && !is_done() {
            let Ok(ms @ 1..) = u32::try_from((deadline - Instant::now()).as_millis_ceil()) else {
                break;
            };
            let _ = self
                .landed
                .wait_interruptible_timeout(&mut traffic, msecs_to_jiffies(ms));
        }
    }

    pub(crate) fn wake_sleepers(&self) {
        let _traffic = self.traffic.lock();
        self.landed.notify_all();
    }

    /// Only `drain` may call this, while its share of `Traffic` keeps the device bound.
    /// Returns whether there was a message to abort.
    fn abort(&self) -> bool {
        // SAFETY: The controller's structure outlives the device, and the pointer is only compared.
        let current =
            unsafe { (&raw const (*self.device.raw_controller()).cur_msg).read_volatile() };
        // Some C controllers follow it unchecked, so like the core we do not abort without one.
        #[cfg(CONFIG_SPI_SLAVE)]
        if !current.is_null() {
            // SAFETY: The device is still bound, so its controller is registered.
            unsafe { bindings::spi_target_abort(self.device.as_raw()) };
        }
        !current.is_null()
    }

    /// Ends the binding. Afterwards nothing of it runs in the controller or in a completion.
    pub(crate) fn revoke(&self) {
        {
            let _traffic = self.traffic.lock();
            self.revoked.store(true, Relaxed);
            self.landed.notify_all();
        }
        self.drain(|traffic| traffic.queued == 0);

        // SAFETY: The controller's structure outlives the device, and we hold neither mutex.
        unsafe {
            // Whoever holds the bus may have missed `revoked`; whoever takes it next cannot.
            bindings::mutex_lock(self.bus_mutex());
            bindings::mutex_unlock(self.bus_mutex());
            // Where the message pump calls completions, it holds this until they have returned.
            let io_mutex = &raw mut (*self.device.raw_controller()).io_mutex;
            bindings::mutex_lock(io_mutex);
            bindings::mutex_unlock(io_mutex);
        }

        let mut list = self.optimized.lock();
        for message in mem::replace(&mut *list, PointerSet::new()).iter() {
            // SAFETY: A listed message is valid, and its owner cannot change it without this
            // lock. None can run any more, and the device is still bound.
            unsafe { bindings::spi_unoptimize_message(message) };
        }
    }
}
