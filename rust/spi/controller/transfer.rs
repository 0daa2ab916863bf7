// SPDX-License-Identifier: GPL-2.0

//! Messages and transfers as a controller sees them.

use crate::{message::raw_transfers, BusWidth, Delay, Device};
use core::{marker::PhantomData, mem, ops::Deref, ptr::NonNull};
use kernel::{prelude::*, types::Opaque};

/// The message that the controller is working on.
///
/// # Invariants
///
/// The core has validated the message and leaves it alone while this is borrowed.
#[repr(transparent)]
pub struct MessageInfo(Opaque<bindings::spi_message>);

impl MessageInfo {
    /// # Safety
    ///
    /// `raw` must be the message of a controller callback that lasts for all of `'a`.
    #[inline]
    pub(super) unsafe fn from_raw<'a>(raw: *mut bindings::spi_message) -> &'a Self {
        // SAFETY: `Self` is a transparent wrapper, and the caller vouches for the invariant.
        unsafe { &*raw.cast() }
    }

    /// The device that the message is for.
    #[inline]
    pub fn device(&self) -> &Device {
        // SAFETY: A running message has a valid device.
        unsafe { Device::from_raw((*self.0.get()).spi) }
    }

    /// The controller's own chip select that serves the device: see
    /// [`Config::channels`](super::Config::channels).
    #[inline]
    pub fn channel(&self) -> u8 {
        let device = self.device();
        match device.has_gpio_chip_select() {
            // SAFETY: The controller outlives the device, and this field is fixed at registration.
            true => unsafe { (*device.raw_controller()).unused_native_cs as u8 },
            false => device.chip_select(),
        }
    }

    /// The length of all transfers together.
    #[inline]
    pub fn total_len(&self) -> usize {
        // SAFETY: The message is valid by the invariant.
        unsafe { (*self.0.get()).frame_length as usize }
    }

    /// The transfers in order, those without data included.
    #[inline]
    pub fn transfers(&self) -> impl Iterator<Item = &TransferInfo> {
        // SAFETY: By the invariant the list and its members stay as they are while `self` is
        // borrowed, and `TransferInfo` is a transparent wrapper.
        unsafe { raw_transfers(self.0.get()).map(|raw| &*raw.cast::<TransferInfo>()) }
    }
}

/// The options of a transfer, with the device's defaults filled in.
///
/// # Invariants
///
/// The core has validated the transfer and leaves it alone while this is borrowed.
#[repr(transparent)]
pub struct TransferInfo(Opaque<bindings::spi_transfer>);

impl TransferInfo {
    #[inline]
    fn raw(&self) -> &bindings::spi_transfer {
        // SAFETY: By the invariant only `Transfer` writes to it, and that takes `&mut self`.
        unsafe { &*self.0.get() }
    }

    /// The length in bytes, a multiple of [`word_bytes`](Self::word_bytes).
    #[inline]
    pub fn len(&self) -> usize {
        self.raw().len as usize
    }

    /// Whether there is nothing to clock, so that the core skips `transfer_one`.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0 || !(self.transmits() || self.receives())
    }

    /// Whether there is data to send. Otherwise zeros are sent.
    #[inline]
    pub fn transmits(&self) -> bool {
        !self.raw().tx_buf.is_null()
    }

    /// Whether anybody wants what arrives.
    #[inline]
    pub fn receives(&self) -> bool {
        !self.raw().rx_buf.is_null()
    }

    /// The highest clock rate allowed. Zero only if the controller names no highest rate either.
    #[inline]
    pub fn speed_hz(&self) -> u32 {
        self.raw().speed_hz
    }

    /// The rate that the driver has reported, or else the one that was asked for. Never zero.
    #[inline]
    pub fn effective_speed_hz(&self) -> u32 {
        match self.raw().effective_speed_hz {
            0 => self.speed_hz().max(1),
            hz => hz,
        }
    }

    /// The word size, one of those in the controller's configuration.
    #[inline]
    pub fn bits_per_word(&self) -> u8 {
        self.raw().bits_per_word
    }

    /// The bytes that a word takes in memory: 1, 2 or 4.
    #[inline]
    pub fn word_bytes(&self) -> usize {
        match self.bits_per_word() {
            ..=8 => 1,
            9..=16 => 2,
            _ => 4,
        }
    }

    /// The number of words.
    #[inline]
    pub fn words(&self) -> usize {
        self.len() >> self.word_bytes().trailing_zeros()
    }

    /// The least pause between two words, which is the controller's to make.
    #[inline]
    pub fn word_delay(&self) -> Delay {
        let bindings::spi_delay { value, unit } = self.raw().word_delay;
        Delay::from_raw(bindings::spi_delay { value, unit })
    }

    /// Whether [`word_delay`](Self::word_delay) is more than zero.
    #[inline]
    pub fn has_word_delay(&self) -> bool {
        self.raw().word_delay.value != 0
    }

    /// See [`crate::Transfer::cs_change`].
    #[inline]
    pub fn cs_change(&self) -> bool {
        self.raw().cs_change() != 0
    }

    /// See [`crate::Transfer::cs_off`].
    #[inline]
    pub fn cs_off(&self) -> bool {
        self.raw().cs_off() != 0
    }

    /// The lines to transmit on.
    #[inline]
    pub fn tx_width(&self) -> BusWidth {
        BusWidth::from_lines(self.raw().tx_nbits()).unwrap_or_default()
    }

    /// The lines to receive on.
    #[inline]
    pub fn rx_width(&self) -> BusWidth {
        BusWidth::from_lines(self.raw().rx_nbits()).unwrap_or_default()
    }
}

/// A transfer and its buffers, on loan for one callback.
///
/// Data is copied in and out, and no slice of a buffer is ever handed out: a C driver may pass the
/// same memory for both directions, and its receive buffer need not be initialised. With such a
/// buffer, read each part before writing it.
///
/// # Invariants
///
/// For all of `'a` the core is inside `transfer_one` for `raw`, and this is the only accessor.
pub struct Transfer<'a> {
    raw: NonNull<bindings::spi_transfer>,
    on_target: bool,
    pub(super) timeout_ms: Option<u32>,
    /// Set whenever data arrives, so that a slow transfer can be told from a stuck one.
    pub(super) moved: bool,
    _loan: PhantomData<&'a mut ()>,
}

// SAFETY: The buffers are kernel memory, which any thread or interrupt handler may access.
unsafe impl Send for Transfer<'_> {}

impl Transfer<'_> {
    /// # Safety
    ///
    /// The caller must be in `transfer_one` for `raw` for as long as the result is in use, and
    /// must not use another `Transfer` of it at the same time.
    #[inline]
    pub(super) unsafe fn from_raw(raw: NonNull<bindings::spi_transfer>, on_target: bool) -> Self {
        Self {
            raw,
            on_target,
            timeout_ms: None,
            moved: false,
            _loan: PhantomData,
        }
    }

    /// Whether the far end supplies the clock.
    #[inline]
    pub fn is_on_target(&self) -> bool {
        self.on_target
    }

    /// Reports the rate at which the clock really runs.
    #[inline]
    pub fn set_effective_speed_hz(&mut self, hz: u32) {
        // SAFETY: The field is the controller's to set, and we are the only accessor.
        unsafe { (*self.raw.as_ptr()).effective_speed_hz = hz };
    }

    /// From `transfer_one`, sets the time that a host's transfer may stay in progress. By default it
    /// has one second plus twice its time on the wire, and as much again while data keeps arriving.
    #[inline]
    pub fn set_timeout_ms(&mut self, timeout_ms: u32) {
        self.timeout_ms = Some(timeout_ms);
    }

    #[inline]
    fn check_range(&self, offset: usize, count: usize, size: usize) -> Result {
        match count.checked_mul(size).and_then(|n| n.checked_add(offset)) {
            Some(end) if end <= self.len() => Ok(()),
            _ => Err(EINVAL),
        }
    }

    /// Passes `count` pieces of `N` bytes to `sink`, starting `offset` bytes into the data to send.
    /// They are zeros if there is none. `EINVAL` if that goes past the end.
    #[inline(always)]
    pub fn send<const N: usize>(
        &self,
        offset: usize,
        count: usize,
        mut sink: impl FnMut([u8; N]),
    ) -> Result {
        self.check_range(offset, count, N)?;
        let buffer = self.raw().tx_buf.cast::<u8>();
        if buffer.is_null() {
            (0..count).for_each(|_| sink([0; N]));
            return Ok(());
        }
        let pieces = buffer.wrapping_add(offset).cast::<[u8; N]>();
        if N == 4 && pieces.cast::<u32>().is_aligned() {
            repeat::<8>(count, |i| {
                // SAFETY: The buffer is readable for the transfer's length, the range lies in that,
                // and a piece is an aligned `u32`.
                sink(unsafe { mem::transmute_copy(&pieces.cast::<u32>().add(i).read()) })
            });
        } else {
            // SAFETY: The buffer is readable for the transfer's length, and the range lies in that.
            repeat_for::<N>(count, |i| sink(unsafe { pieces.add(i).read() }));
        }
        Ok(())
    }

    /// Takes `count` pieces of `N` bytes from `source` and stores them, starting `offset` bytes
    /// into the received data. They are dropped if unwanted. `EINVAL` if that goes past the end.
    #[inline(always)]
    pub fn receive<const N: usize>(
        &mut self,
        offset: usize,
        count: usize,
        mut source: impl FnMut() -> [u8; N],
    ) -> Result {
        self.check_range(offset, count, N)?;
        self.moved |= count != 0;
        let buffer = self.raw().rx_buf.cast::<u8>();
        if buffer.is_null() {
            (0..count).for_each(|_| _ = source());
            return Ok(());
        }
        let pieces = buffer.wrapping_add(offset).cast::<[u8; N]>();
        if N == 4 && pieces.cast::<u32>().is_aligned() {
            repeat::<8>(count, |i| {
                let piece = source();
                // SAFETY: The buffer is writable for the transfer's length, the range lies in that,
                // and a piece is an aligned `u32`.
                unsafe {
                    pieces
                        .cast::<u32>()
                        .add(i)
                        .write(mem::transmute_copy(&piece))
                }
            });
        } else {
            repeat_for::<N>(count, |i| {
                let piece = source();
                // SAFETY: The buffer is writable for the transfer's length, and the range lies in
                // that.
                unsafe { pieces.add(i).write(piece) }
            });
        }
        Ok(())
    }

    /// Fills `data` with the bytes to send at `offset`: see [`send`](Self::send).
    #[inline]
    pub fn read_tx(&self, offset: usize, data: &mut [u8]) -> Result {
        self.check_range(offset, data.len(), 1)?;
        let buffer = self.raw().tx_buf.cast::<u8>();
        if buffer.is_null() {
            data.fill(0);
        } else {
            // SAFETY: The range lies in the buffer, of which no slice such as `data` exists.
            unsafe { buffer.add(offset).copy_to(data.as_mut_ptr(), data.len()) };
        }
        Ok(())
    }

    /// Stores `data` as the bytes received at `offset`: see [`receive`](Self::receive).
    #[inline]
    pub fn write_rx(&mut self, offset: usize, data: &[u8]) -> Result {
        self.check_range(offset, data.len(), 1)?;
        self.moved |= !data.is_empty();
        let buffer = self.raw().rx_buf.cast::<u8>();
        if !buffer.is_null() {
            // SAFETY: The range lies in the buffer, of which no slice such as `data` exists.
            unsafe { buffer.add(offset).copy_from(data.as_ptr(), data.len()) };
        }
        Ok(())
    }
}

/// Calls `step` for each of `0..count`, in groups that the compiler unrolls. Next to one register
/// access, a loop's own counting is not small.
#[inline(always)]
fn repeat<const GROUP: usize>(count: usize, mut step: impl FnMut(usize)) {
    let grouped = count - count % GROUP;
    let mut start = 0;
    while start < grouped {
        for i in 0..GROUP {
            step(start.wrapping_add(i));
        }
        start = start.wrapping_add(GROUP);
    }
    (grouped..count).for_each(step);
}

/// Unrolls for single bytes only: wider pieces that come here are rare, and take more code.
#[inline(always)]
fn repeat_for<const N: usize>(count: usize, step: impl FnMut(usize)) {
    match N {
        1 => repeat::<16>(count, step),
        _ => (0..count).for_each(step),
    }
}

impl Deref for Transfer<'_> {
    type Target = TransferInfo;

    #[inline]
    fn deref(&self) -> &TransferInfo {
        // SAFETY: `TransferInfo` is a transparent wrapper, and our invariant implies its own.
        unsafe { self.raw.cast().as_ref() }
    }
}
