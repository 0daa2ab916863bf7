// SPDX-License-Identifier: GPL-2.0

//! Edge and level detection in software.

use super::Entry;
use core::ptr;
use kernel::{
    prelude::*,
    sync::{
        atomic::{Acquire, Atomic, Full, Relaxed, Release},
        rcu, Arc,
    },
    types::Opaque,
};

// The state of a line. It is one atomic word because the interrupt core calls in under a raw
// spinlock. The low bits hold its trigger type.
const RISING: u32 = bindings::IRQ_TYPE_EDGE_RISING;
const FALLING: u32 = bindings::IRQ_TYPE_EDGE_FALLING;
const WHILE_HIGH: u32 = bindings::IRQ_TYPE_LEVEL_HIGH;
const WHILE_LOW: u32 = bindings::IRQ_TYPE_LEVEL_LOW;
const TRIGGER: u32 = RISING | FALLING | WHILE_HIGH | WHILE_LOW;
const HIGH: u32 = 1 << 8;
const UNMASKED: u32 = 1 << 9;
const EDGE_SEEN: u32 = 1 << 10;

fn should_fire(state: u32) -> bool {
    let level = match state & HIGH {
        0 => WHILE_LOW,
        _ => WHILE_HIGH,
    };
    state & UNMASKED != 0 && state & (level | EDGE_SEEN) != 0
}

/// The interrupts of a [`Chip`](super::Chip), which are raised in hard interrupt context.
///
/// An edge on a masked line is remembered. Dropping this may sleep.
///
/// # Invariants
///
/// `domain` is null, or valid for the rest of the RCU read section in which it was loaded.
#[pin_data(PinnedDrop)]
#[repr(C)]
pub struct Interrupts {
    #[pin]
    work: Opaque<bindings::irq_work>,
    domain: Atomic<*mut c_void>,
    claimed: Atomic<bool>,
    lines: KVec<Atomic<u32>>,
}

// SAFETY: Any thread may queue an `irq_work` or wait for it, and the other fields are atomic.
unsafe impl Send for Interrupts {}
// SAFETY: As above.
unsafe impl Sync for Interrupts {}

impl Interrupts {
    const IRQ_CHIP: &'static bindings::irq_chip = &bindings::irq_chip {
        name: kernel::str::as_char_ptr_in_const_context(c"gpio"),
        irq_request_resources: Some(Self::request),
        irq_release_resources: Some(bindings::gpiochip_irq_relres),
        irq_set_type: Some(Self::set_type),
        irq_disable: Some(Self::mask),
        irq_mask: Some(Self::mask),
        irq_unmask: Some(Self::unmask),
        irq_retrigger: Some(Self::retrigger),
        flags: (bindings::IRQCHIP_IMMUTABLE | bindings::IRQCHIP_SKIP_SET_WAKE) as c_ulong,
        ..pin_init::zeroed()
    };

    /// This many lines, all low.
    pub fn new(count: u16) -> Result<Arc<Self>> {
        let mut lines = KVec::with_capacity(count.into(), GFP_KERNEL)?;
        for _ in 0..count {
            lines.push(Atomic::new(0), GFP_KERNEL)?;
        }
        let this = pin_init!(Self {
            // SAFETY: `slot` is the pinned memory for the work.
            work <- Opaque::ffi_init(|slot| unsafe {
                bindings::init_irq_work(slot, Some(Self::deliver))
            }),
            domain: Atomic::new(ptr::null_mut()),
            claimed: Atomic::new(false),
            lines,
        });
        Arc::pin_init(this, GFP_KERNEL)
    }

    /// Reports the level of a line, from any context.
    pub fn set_level(&self, line: u32, high: bool) {
        self.update(line as usize, |state| {
            let edge = if high { RISING } else { FALLING };
            match ((state & HIGH != 0) == high, state & edge != 0) {
                (true, _) => state,
                (false, false) => state ^ HIGH,
                (false, true) => (state ^ HIGH) | EDGE_SEEN,
            }
        });
    }

    fn update(&self, line: usize, change: impl Fn(u32) -> u32) {
        let Some(line) = self.lines.get(line) else {
            return;
        };
        let mut state = line.load(Relaxed);
        while let Err(current) = line.cmpxchg(state, change(state), Full) {
            state = current;
        }
        if should_fire(change(state)) {
            // SAFETY: The work is initialised, and `drop` waits for it.
            unsafe { bindings::irq_work_queue(self.work.get()) };
        }
    }

    pub(super) fn count(&self) -> u16 {
        self.lines.len() as u16
    }

    pub(super) fn claim(&self) -> Result {
        match self.claimed.xchg(true, Relaxed) {
            true => Err(EBUSY),
            false => Ok(()),
        }
    }

    pub(super) fn describe(raw: &mut bindings::gpio_irq_chip) {
        // gpiolib does not write to an immutable chip.
        raw.chip = ptr::from_ref(Self::IRQ_CHIP).cast_mut();
        // Right for edges too, since we remember those that come while a line is masked.
        raw.handler = Some(bindings::handle_level_irq);
    }

    /// # Safety
    ///
    /// `domain` must stay valid until [`disconnect`](Self::disconnect) has returned.
    pub(super) unsafe fn connect(&self, domain: *mut bindings::irq_domain) {
        self.domain.store(domain.cast(), Release);
        (0..self.lines.len()).for_each(|line| self.update(line, |state| state));
    }

    pub(super) fn disconnect(&self) {
        self.domain.store(ptr::null_mut(), Release);
        rcu::synchronize_rcu();
    }

    /// # Safety
    ///
    /// `work` must be the first field of a live `Self`.
    unsafe extern "C" fn deliver(work: *mut bindings::irq_work) {
        let _reading = rcu::read_lock();
        // SAFETY: By this function's requirement.
        let this = unsafe { &*work.cast::<Self>() };
        let domain = this.domain.load(Acquire);
        if domain.is_null() {
            return;
        }
        for (number, line) in this.lines.iter().enumerate() {
            // Whoever makes the exchange fail queues the work again if need be.
            let state = line.load(Relaxed);
            if should_fire(state) && line.cmpxchg(state, state & !EDGE_SEEN, Full).is_ok() {
                // SAFETY: The domain is valid by the invariant.
                unsafe { bindings::generic_handle_domain_irq_safe(domain.cast(), number) };
            }
        }
    }

    /// # Safety
    ///
    /// `data` must be the argument of a callback of `IRQ_CHIP`. The callbacks below require that
    /// the interrupt core is their caller.
    unsafe fn update_from(data: *mut bindings::irq_data, change: impl Fn(u32) -> u32) {
        // SAFETY: gpiolib has made our GPIO chip the chip data, until it unmaps the interrupt.
        let (entry, line) = unsafe { (Entry::of((*data).chip_data.cast()), (*data).hwirq) };
        entry.interrupts.update(line, change);
    }

    /// # Safety
    ///
    /// See [`update_from`](Self::update_from).
    unsafe extern "C" fn request(data: *mut bindings::irq_data) -> c_int {
        // SAFETY: This is a callback of the chip.
        unsafe {
            Self::update_from(data, |state| state & !EDGE_SEEN);
            bindings::gpiochip_irq_reqres(data)
        }
    }

    /// # Safety
    ///
    /// See [`update_from`](Self::update_from).
    unsafe extern "C" fn set_type(data: *mut bindings::irq_data, trigger: c_uint) -> c_int {
        let change = |state| (state & !(TRIGGER | EDGE_SEEN)) | (trigger & TRIGGER);
        // SAFETY: This is a callback of the chip.
        unsafe { Self::update_from(data, change) };
        0
    }

    /// # Safety
    ///
    /// See [`update_from`](Self::update_from).
    unsafe extern "C" fn mask(data: *mut bindings::irq_data) {
        // SAFETY: This is a callback of the chip.
        unsafe { Self::update_from(data, |state| state & !UNMASKED) };
    }

    /// # Safety
    ///
    /// See [`update_from`](Self::update_from).
    unsafe extern "C" fn unmask(data: *mut bindings::irq_data) {
        // SAFETY: This is a callback of the chip.
        unsafe { Self::update_from(data, |state| state | UNMASKED) };
    }

    /// # Safety
    ///
    /// See [`update_from`](Self::update_from).
    unsafe extern "C" fn retrigger(data: *mut bindings::irq_data) -> c_int {
        // SAFETY: This is a callback of the chip.
        unsafe { Self::update_from(data, |state| state | EDGE_SEEN) };
        1
    }
}

#[pinned_drop]
impl PinnedDrop for Interrupts {
    fn drop(self: Pin<&mut Self>) {
        // SAFETY: The work is initialised, and nobody is left to queue it.
        unsafe { bindings::irq_work_sync(self.work.get()) };
        // The work can run on two CPUs at once, and the call above waits for only one of them.
        rcu::synchronize_rcu();
    }
}
