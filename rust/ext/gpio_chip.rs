// SPDX-License-Identifier: GPL-2.0

//! GPIO chips whose lines exist only in software, with interrupts.

mod interrupts;

pub use interrupts::Interrupts;

use core::ptr;
use kernel::{
    device::{Bound, Device},
    devres::Devres,
    error::to_result,
    prelude::*,
    str::CString,
    sync::{aref::ARef, Arc},
    types::Opaque,
};

/// The lines of a chip. Levels are physical, and every method may sleep.
pub trait Lines: Send + Sync + 'static {
    /// The level of a line.
    fn get(&self, line: u32) -> bool;

    /// Makes a line an output at this level, or with `None` an input.
    fn drive(&self, line: u32, level: Option<bool>);

    /// Whether a line is an output.
    fn is_output(&self, line: u32) -> bool;
}

/// A GPIO and interrupt controller. It goes when this is dropped or its parent is unbound.
pub struct Chip {
    _added: Devres<Added>,
}

impl Chip {
    /// Adds a chip with the name and the firmware node of `parent`, and a line for each of
    /// `interrupts`. Those can serve one chip only: `EBUSY` otherwise.
    pub fn new(
        parent: &Device<Bound>,
        owner: &'static ThisModule,
        lines: Arc<dyn Lines>,
        interrupts: Arc<Interrupts>,
    ) -> Result<Self> {
        interrupts.claim()?;
        let label = CString::try_from(parent.name())?;
        let mut raw = bindings::gpio_chip {
            label: label.as_char_ptr(),
            parent: crate::raw_device(parent),
            owner: owner.as_ptr(),
            get_direction: Some(Entry::get_direction),
            direction_input: Some(Entry::direction_input),
            direction_output: Some(Entry::direction_output),
            get: Some(Entry::get),
            set: Some(Entry::set),
            base: -1,
            ngpio: interrupts.count(),
            can_sleep: true,
            ..Default::default()
        };
        Interrupts::describe(&mut raw.irq);
        let entry = Entry {
            raw: Opaque::new(raw),
            lines,
            interrupts,
            _label: label,
            _parent: parent.into(),
        };
        let entry = KBox::pin(entry, GFP_KERNEL)?;
        // SAFETY: The chip is filled in, and stays in place until `Added` has removed it.
        to_result(unsafe { bindings::gpiochip_add_data(entry.raw.get(), ptr::null_mut()) })?;
        // SAFETY: The chip has its domain now, and keeps it until `Added` has disconnected it.
        unsafe { entry.interrupts.connect((*entry.raw.get()).irq.domain) };
        Devres::new(parent, Added(entry)).map(|added| Self { _added: added })
    }
}

/// # Invariants
///
/// The chip has been added to gpiolib.
struct Added(Pin<KBox<Entry>>);

// SAFETY: Any thread may remove a chip, and the rest of the entry is `Send`.
unsafe impl Send for Added {}

impl Drop for Added {
    fn drop(&mut self) {
        self.0.interrupts.disconnect();
        // SAFETY: By the invariant. No callback runs once this has returned.
        unsafe { bindings::gpiochip_remove(self.0.raw.get()) };
    }
}

#[repr(C)]
struct Entry {
    raw: Opaque<bindings::gpio_chip>,
    lines: Arc<dyn Lines>,
    interrupts: Arc<Interrupts>,
    _label: CString,
    _parent: ARef<Device>,
}

impl Entry {
    /// # Safety
    ///
    /// `raw` must be the chip of a callback that lasts for all of `'a`. The callbacks below require
    /// that gpiolib is their caller.
    unsafe fn of<'a>(raw: *mut bindings::gpio_chip) -> &'a Self {
        // SAFETY: Each of our chips heads an entry, which outlives its callbacks.
        unsafe { &*raw.cast() }
    }

    /// # Safety
    ///
    /// See [`of`](Self::of).
    unsafe extern "C" fn get_direction(raw: *mut bindings::gpio_chip, line: c_uint) -> c_int {
        // SAFETY: This is a callback of the chip.
        match unsafe { Self::of(raw) }.lines.is_output(line) {
            true => bindings::GPIO_LINE_DIRECTION_OUT as c_int,
            false => bindings::GPIO_LINE_DIRECTION_IN as c_int,
        }
    }

    /// # Safety
    ///
    /// See [`of`](Self::of).
    unsafe extern "C" fn direction_input(raw: *mut bindings::gpio_chip, line: c_uint) -> c_int {
        // SAFETY: This is a callback of the chip.
        unsafe { Self::of(raw) }.lines.drive(line, None);
        0
    }

    /// # Safety
    ///
    /// See [`of`](Self::of).
    unsafe extern "C" fn direction_output(
        raw: *mut bindings::gpio_chip,
        line: c_uint,
        level: c_int,
    ) -> c_int {
        // SAFETY: This is a callback of the chip.
        unsafe { Self::of(raw) }.lines.drive(line, Some(level != 0));
        0
    }

    /// # Safety
    ///
    /// See [`of`](Self::of).
    unsafe extern "C" fn get(raw: *mut bindings::gpio_chip, line: c_uint) -> c_int {
        // SAFETY: This is a callback of the chip.
        unsafe { Self::of(raw) }.lines.get(line).into()
    }

    /// # Safety
    ///
    /// See [`of`](Self::of).
    unsafe extern "C" fn set(raw: *mut bindings::gpio_chip, line: c_uint, level: c_int) -> c_int {
        // SAFETY: As for us. gpiolib sets only lines that are outputs already.
        unsafe { Self::direction_output(raw, line, level) }
    }
}
