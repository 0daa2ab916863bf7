// SPDX-License-Identifier: GPL-2.0

//! Turns descriptors into a message, and keeps that message for the next call.
//!
//! Programs tend to repeat one message with new data. The second such call optimises the message,
//! and later ones only copy data. Any other message is built in the memory of the last.

use crate::{
    bus_lock::Route,
    describe::{self, same_shape, Describe},
    limit::{self, Size},
    port::Port,
};
use ext::chardev::{read_user, user_memory, write_user};
use kernel::{prelude::*, sizes::SZ_64K};
use spi::Message;

/// A message keeps this much memory until the last close, whatever it needs.
const ALWAYS_KEPT_BYTES: usize = SZ_64K;

/// More than a transfer needs beside its data: its structures and the padding of two buffers.
const BYTES_PER_TRANSFER: usize = 768;

/// After this many messages in a row that need under a quarter of the memory, it is given back.
/// Fewer would make a program that polls a status between frames allocate for each frame.
const OVERSIZED_RUNS: u32 = 256;

#[derive(Default)]
pub(crate) struct Exchange<D> {
    message: Message,
    /// What `message` was built from; empty unless it is complete and valid.
    descriptors: KVVec<D>,
    default_speed_hz: u32,
    size: Size,
    /// The bytes for which `message` was last allocated afresh.
    most_needed: usize,
    is_oversized: bool,
    oversized_runs: u32,
}

impl<D: Describe> Exchange<D> {
    /// Runs one or more transfers, and returns the sum of their lengths.
    ///
    /// `fill` provides the data of each transfer that sends, given the address in its descriptor.
    #[inline]
    pub(crate) fn run(
        &mut self,
        route: &Route<'_>,
        descriptors: &[D],
        mut fill: impl FnMut(UserPtr, &mut [u8]) -> Result,
    ) -> Result<usize> {
        let port = route.port;
        if self.is_oversized {
            self.count_oversized_run();
        }
        let speed_hz = port.settings.speed_hz();
        let is_repeat = self.holds(descriptors, speed_hz);
        if !is_repeat {
            self.rebuild(descriptors, speed_hz)
                .inspect_err(|&error| self.release_if_short(error))?;
        }

        for (index, descriptor) in descriptors.iter().enumerate().take(self.message.len()) {
            if let Some(address) = descriptor.tx() {
                fill(address, self.message.tx_mut(index)?)?;
            }
        }

        if !is_repeat {
            self.accept(port, descriptors)?;
        } else if !self.message.is_optimized() {
            route.optimize(&mut self.message)?;
        }
        (route.sync(&mut self.message)).inspect_err(|&error| self.release_if_short(error))?;
        Ok(self.size.total())
    }

    /// [Runs](Self::run) transfers whose addresses are real, and delivers what they received.
    #[inline(never)]
    pub(crate) fn run_for_user(&mut self, route: &Route<'_>, descriptors: &[D]) -> Result<usize> {
        let total = self.run(route, descriptors, read_user)?;
        describe::deliver(&self.message, descriptors)?;
        Ok(total)
    }

    /// The same for one transfer, from a file with no lock. Repeating one is the commonest call, so it has a path of its own.
    #[inline]
    pub(crate) fn run_one_for_user(&mut self, port: &Port, descriptor: &D) -> Result<usize> {
        let is_ready = matches!(&*self.descriptors, [last] if descriptor.has_shape_of(last))
            && self.default_speed_hz == port.settings.speed_hz()
            && self.message.is_optimized()
            && !self.is_oversized;
        if !is_ready {
            return self.run_for_user(&Route::shared(port), core::slice::from_ref(descriptor));
        }
        if let Some(address) = descriptor.tx() {
            read_user(address, self.message.tx_mut(0)?)?;
        }
        port.bus.sync(&mut self.message)?;
        if let Some(address) = descriptor.rx() {
            write_user(address, self.message.rx(0)?)?;
        }
        Ok(descriptor.len())
    }

    /// The message that last ran.
    #[inline]
    pub(crate) fn message(&self) -> &Message {
        &self.message
    }

    #[inline]
    fn holds(&self, descriptors: &[D], default_speed_hz: u32) -> bool {
        default_speed_hz == self.default_speed_hz && same_shape(descriptors, &self.descriptors)
    }

    /// Builds the message, up to the first transfer that makes it too large.
    fn rebuild(&mut self, descriptors: &[D], default_speed_hz: u32) -> Result {
        let (size, count) = Size::of_allowed(descriptors);
        self.descriptors.clear();
        self.message.clear();
        let needed = size.buffers() + count * BYTES_PER_TRANSFER;
        if needed > self.most_needed.max(ALWAYS_KEPT_BYTES) {
            // The old blocks would stay beside the new ones.
            self.message = Message::new();
            self.most_needed = needed;
        }
        self.message.reserve(count, size.buffers())?;
        for descriptor in descriptors.iter().take(count) {
            self.message
                .push(descriptor.to_transfer(default_speed_hz))?;
        }
        self.default_speed_hz = default_speed_hz;
        self.size = size;

        let capacity = self.message.capacity();
        self.is_oversized = capacity > ALWAYS_KEPT_BYTES && needed < capacity / 4;
        if !self.is_oversized {
            self.oversized_runs = 0;
        }
        Ok(())
    }

    /// Finishes [`rebuild`](Self::rebuild). These errors come after the data is copied, because
    /// with the C driver a bad address in an earlier transfer takes precedence over them.
    fn accept(&mut self, port: &Port, descriptors: &[D]) -> Result {
        if self.message.len() < descriptors.len() {
            return Err(port.limit.refuse(port.bus.as_ref(), descriptors));
        }
        if !descriptors.iter().all(D::is_valid) {
            return Err(EINVAL);
        }
        limit::check_delays(descriptors, self.default_speed_hz)?;
        Ok(self
            .descriptors
            .extend_from_slice(descriptors, user_memory())?)
    }

    /// A part of a message is of no use, and the next try may find memory that is contiguous.
    #[cold]
    fn release_if_short(&mut self, error: Error) {
        if error == ENOMEM {
            *self = Self::default();
        }
    }

    #[cold]
    fn count_oversized_run(&mut self) {
        self.oversized_runs += 1;
        if self.oversized_runs >= OVERSIZED_RUNS {
            *self = Self::default();
        }
    }
}
