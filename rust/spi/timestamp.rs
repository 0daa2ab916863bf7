// SPDX-License-Identifier: GPL-2.0

//! The system's time around one word of a transfer, as PTP clocks need it.

use crate::Device;
use kernel::prelude::*;

/// A clock of the system, as `clock_gettime` knows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Clock {
    /// The time of day.
    Realtime = bindings::CLOCK_REALTIME as isize,
    /// The time since boot, less any sleep.
    Monotonic = bindings::CLOCK_MONOTONIC as isize,
    /// The same, without NTP's corrections.
    MonotonicRaw = bindings::CLOCK_MONOTONIC_RAW as isize,
    /// The time since boot.
    Boottime = bindings::CLOCK_BOOTTIME as isize,
}

impl Clock {
    /// The clock with this `clockid_t`.
    #[inline]
    pub fn from_id(id: u32) -> Option<Self> {
        let all = [
            Self::Realtime,
            Self::Monotonic,
            Self::MonotonicRaw,
            Self::Boottime,
        ];
        all.into_iter().find(|&clock| clock as u32 == id)
    }
}

/// Two readings of a [`Clock`], between which a word was on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Window {
    /// Nanoseconds, before the word's first bit.
    pub before_ns: i64,
    /// Nanoseconds, after its last.
    pub after_ns: i64,
}

impl Window {
    pub(crate) fn from_raw(raw: &bindings::ptp_system_timestamp) -> Option<Self> {
        (raw.pre_sts.valid != 0 && raw.post_sts.valid != 0).then_some(Self {
            before_ns: raw.pre_sts.systime,
            after_ns: raw.post_sts.systime,
        })
    }
}

/// What a protocol driver has asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Request {
    pub(crate) word: u32,
    pub(crate) clock: Clock,
}

impl Request {
    /// Refuses a word that the transfer lacks, and a transfer that the core would split: every
    /// piece would then ask for that word of its own.
    ///
    /// # Safety
    ///
    /// `device` must be bound.
    pub(crate) unsafe fn check(self, device: &Device, len: usize, word_bytes: usize) -> Result {
        if self.word as usize >= len / word_bytes {
            refuse!(
                device,
                "cannot timestamp word {} of {len} bytes\n",
                self.word
            );
            return Err(EINVAL);
        }
        // SAFETY: The caller vouches for the device.
        let longest = unsafe { device.longest_piece(word_bytes) };
        if len > longest {
            refuse!(
                device,
                "a timestamped transfer is limited to {longest} bytes\n"
            );
            return Err(EMSGSIZE);
        }
        Ok(())
    }

    /// Readies a transfer for one run. Controllers overwrite all of this with their results.
    ///
    /// # Safety
    ///
    /// Both structures must be valid and the caller's alone.
    pub(crate) unsafe fn arm(
        self,
        transfer: *mut bindings::spi_transfer,
        stamps: *mut bindings::ptp_system_timestamp,
    ) {
        // SAFETY: The caller vouches for both, and zeros are stamps that are not valid.
        unsafe {
            stamps.write_bytes(0, 1);
            (*stamps).clockid = self.clock as bindings::clockid_t;
            (*transfer).ptp_sts = stamps;
            (*transfer).ptp_sts_word_pre = self.word;
            (*transfer).ptp_sts_word_post = self.word;
            (*transfer).set_timestamped(0);
        }
    }
}
