// SPDX-License-Identifier: GPL-2.0

//! GPIO lines, for their consumers.

use crate::{irq, supplier};
use core::ptr::NonNull;
use kernel::{
    device::{Bound, Device},
    error::{from_err_ptr, to_result},
    prelude::*,
    sync::Arc,
};

/// A requested line.
///
/// # Invariants
///
/// The pointer came from a `gpiod_get` function and has not been put. The descriptor holds a
/// reference to its GPIO device, so it stays usable, if only to fail, after the chip has gone.
struct Line(NonNull<bindings::gpio_desc>);

// SAFETY: gpiolib does its own locking, and any thread may put a line.
unsafe impl Send for Line {}
// SAFETY: As above.
unsafe impl Sync for Line {}

impl Line {
    fn request(dev: &Device, name: &CStr, flags: bindings::gpiod_flags) -> Result<Self> {
        // SAFETY: `dev` and `name` are valid, and gpiolib copies the name.
        let line =
            unsafe { bindings::gpiod_get(crate::raw_device(dev), name.as_char_ptr(), flags) };
        NonNull::new(from_err_ptr(line)?).map(Self).ok_or(ENOENT)
    }

    fn request_legacy(dev: &Device, name: &CStr, flags: bindings::gpiod_flags) -> Result<Self> {
        if let Some(line) = optional(Self::request(dev, name, flags))? {
            return Ok(line);
        }
        // SAFETY: `dev` and `name` are valid, and gpiolib copies the name.
        let line = unsafe {
            bindings::gpiod_get_unsuffixed(crate::raw_device(dev), name.as_char_ptr(), flags)
        };
        NonNull::new(from_err_ptr(line)?).map(Self).ok_or(ENOENT)
    }

    fn set(&self, value: bool) -> Result {
        // SAFETY: The descriptor is valid by the invariant.
        to_result(unsafe { bindings::gpiod_set_value_cansleep(self.0.as_ptr(), value.into()) })
    }

    fn get(&self) -> Result<bool> {
        // SAFETY: The descriptor is valid by the invariant.
        let value = unsafe { bindings::gpiod_get_value_cansleep(self.0.as_ptr()) };
        to_result(value).map(|()| value != 0)
    }
}

/// Turns the `ENOENT` of a line that firmware does not list into `None`.
///
/// ```
/// let reset = gpio::optional(gpio::Output::request(dev, c"reset", true))?;
/// ```
pub fn optional<T>(request: Result<T>) -> Result<Option<T>> {
    match request {
        Err(error) if error == ENOENT => Ok(None),
        other => other.map(Some),
    }
}

fn output_flags(initial: bool) -> bindings::gpiod_flags {
    match initial {
        true => bindings::gpiod_flags_GPIOD_OUT_HIGH,
        false => bindings::gpiod_flags_GPIOD_OUT_LOW,
    }
}

impl Drop for Line {
    fn drop(&mut self) {
        // SAFETY: By the invariant the line is ours to put.
        unsafe { bindings::gpiod_put(self.0.as_ptr()) };
    }
}

/// A lookup table with one entry and its terminator, which C declares as a flexible array.
#[repr(C)]
#[derive(Default)]
struct Lookup {
    table: bindings::gpiod_lookup_table,
    entries: [bindings::gpiod_lookup; 2],
}

static_assert!(
    core::mem::offset_of!(Lookup, entries)
        == core::mem::offset_of!(bindings::gpiod_lookup_table, table)
);

/// An output. Its values are logical: firmware may have declared the line active low.
pub struct Output(Line);

impl Output {
    /// Requests the line in the property `<name>-gpios` of `dev`, and drives it to `initial`.
    /// `ENOENT` if there is none.
    pub fn request(dev: &Device, name: &CStr, initial: bool) -> Result<Self> {
        Line::request(dev, name, output_flags(initial)).map(Self)
    }

    /// Like [`request`](Self::request), but also takes a property that is called just `<name>`, as
    /// in some vendors' old device trees.
    pub fn request_legacy(dev: &Device, name: &CStr, initial: bool) -> Result<Self> {
        Line::request_legacy(dev, name, output_flags(initial)).map(Self)
    }

    /// Requests line `offset` of the chip labelled `chip` as active high, for wiring that firmware
    /// leaves out. `EPROBE_DEFER` if there is no such chip.
    pub fn request_from_chip(
        dev: &Device,
        name: &CStr,
        chip: &CStr,
        offset: u16,
        initial: bool,
    ) -> Result<Self> {
        let mut lookup = Lookup::default();
        lookup.table.dev_id = dev.name().as_char_ptr();
        lookup.entries[0].key = chip.as_char_ptr();
        lookup.entries[0].chip_hwnum = offset;
        lookup.entries[0].con_id = name.as_char_ptr();
        let table = (&raw mut lookup).cast::<bindings::gpiod_lookup_table>();
        // SAFETY: The table is terminated, and it and its strings outlive the removal below.
        unsafe { bindings::gpiod_add_lookup_table(table) };
        let output = Self::request(dev, name, initial);
        // SAFETY: It was added above. gpiolib reads tables only under the lock that this takes.
        unsafe { bindings::gpiod_remove_lookup_table(table) };
        output
    }

    /// Drives the line. May sleep.
    pub fn set(&self, value: bool) -> Result {
        self.0.set(value)
    }
}

/// A line that is an output at some times and an input at others. Its values are logical, and
/// every method may sleep.
pub struct Bidirectional(Line);

impl Bidirectional {
    /// Requests the line in the property `<name>-gpios` of `dev`, and drives it to `initial`.
    /// `ENOENT` if there is none.
    pub fn request(dev: &Device, name: &CStr, initial: bool) -> Result<Self> {
        Line::request(dev, name, output_flags(initial)).map(Self)
    }

    /// Makes the line an output with this value.
    pub fn drive(&self, value: bool) -> Result {
        // SAFETY: The descriptor is valid by the invariant of `Line`.
        to_result(unsafe { bindings::gpiod_direction_output(self.0 .0.as_ptr(), value.into()) })
    }

    /// Makes the line an input.
    pub fn release(&self) -> Result {
        // SAFETY: The descriptor is valid by the invariant of `Line`.
        to_result(unsafe { bindings::gpiod_direction_input(self.0 .0.as_ptr()) })
    }

    /// Changes the value of the output. `EPERM` while the line is an input.
    pub fn set(&self, value: bool) -> Result {
        self.0.set(value)
    }

    /// Whether the line is active.
    pub fn get(&self) -> Result<bool> {
        self.0.get()
    }
}

/// An input. Its values are logical: firmware may have declared the line active low.
pub struct Input(Arc<Line>);

impl Input {
    /// Requests the line in the property `<name>-gpios` of `dev`. `ENOENT` if there is none.
    pub fn request(dev: &Device, name: &CStr) -> Result<Self> {
        let line = Line::request(dev, name, bindings::gpiod_flags_GPIOD_IN)?;
        Ok(Self(Arc::new(line, GFP_KERNEL)?))
    }

    /// Like [`request`](Self::request), but also takes a property that is called just `<name>`, as
    /// in some vendors' old device trees.
    pub fn request_legacy(dev: &Device, name: &CStr) -> Result<Self> {
        let line = Line::request_legacy(dev, name, bindings::gpiod_flags_GPIOD_IN)?;
        Ok(Self(Arc::new(line, GFP_KERNEL)?))
    }

    /// Whether the line is active. May sleep.
    pub fn get(&self) -> Result<bool> {
        self.0.get()
    }

    /// The edge on which the line becomes active.
    pub fn active_edge(&self) -> irq::Trigger {
        // SAFETY: The descriptor is valid by the invariant of `Line`.
        match unsafe { bindings::gpiod_is_active_low(self.0 .0.as_ptr()) } {
            0 => irq::Trigger::Rising,
            _ => irq::Trigger::Falling,
        }
    }

    /// The line's interrupt, for the device that requested the line. `ENXIO` if it has none.
    pub fn irq<'a>(&self, dev: &'a Device<Bound>) -> Result<irq::Source<'a>> {
        let line = self.0 .0.as_ptr();
        let map = || {
            // SAFETY: The descriptor is valid by the invariant of `Line`.
            let number = unsafe { bindings::gpiod_to_irq(line) };
            to_result(number).map(|()| number)
        };
        // SAFETY: As above, and the look-up takes a reference to what it finds.
        let provider =
            unsafe { supplier::found(from_err_ptr(bindings::gpiod_get_provider(line))?) };
        // fw_devlink makes such a link too, but only for properties with a suffix.
        let number = match provider {
            Some(provider) => supplier::unless_leaving(&provider, || {
                let number = map()?;
                supplier::link(dev, &provider).map(|()| number)
            }),
            None => map(),
        }?;
        // SAFETY: The interrupt belongs to whoever holds the line, and the source keeps the line.
        // It lasts as long as the line's chip, which the link keeps until `dev` is unbound. The
        // core drops it a moment early if the probe fails, as the safety page says.
        unsafe { irq::Source::new(dev, number.unsigned_abs()) }.provided_by(self.0.clone())
    }
}
