// SPDX-License-Identifier: GPL-2.0

//! How large a message may be, and how many a file may hold.

use crate::{describe::Describe, uapi};
use kernel::{
    device::Device,
    new_mutex,
    prelude::*,
    sizes::{SZ_1M, SZ_64M},
    sync::Mutex,
    time::{Delta, Instant, Monotonic},
};

ext::module_param! {
    /// The most bytes that a message may send, and the most that it may receive.
    static BUFSIZ: u32 = SZ_1M as u32;
    name: "bufsiz",
    description: "most bytes per message in each direction (default 1 MiB, at most 64 MiB)",
    mode: 0o444,
    range: 1..=SZ_64M as u32,
}

/// The call returns a message's length as an `int`.
const MAX_TOTAL: u64 = i32::MAX as u64;

const LOG_INTERVAL: Delta = Delta::from_secs(5);

/// In an extended message.
pub(crate) const MAX_TRANSFERS: usize = 4096;
pub(crate) const MAX_PREPARED: usize = 256;
pub(crate) const MAX_BATCH: usize = 65536;
pub(crate) const MAX_QUEUED: usize = 256;

/// Covers a transfer's structures and the padding of its buffers.
const MEMORY_PER_TRANSFER: usize = 1024;

/// For a file's prepared messages, and again for its queued ones. The largest message just fits.
pub(crate) fn max_memory() -> usize {
    2 * BUFSIZ.get() as usize + MAX_TRANSFERS * MEMORY_PER_TRANSFER
}

/// Refuses delays that would keep the bus for too long, since nothing can interrupt them.
///
/// Cycles count here at the rate that was asked for. [`spi::Message`] checks them again, with the
/// controller's rate and the chip-select timing.
pub(crate) fn check_delays(descriptors: &[impl Describe], default_speed_hz: u32) -> Result {
    /// The core counts a delay's nanoseconds in an `int`.
    const LONGEST_NS: u64 = 2_000_000_000;
    /// What the 511 transfers of a classic message can ask for.
    const IN_ALL_NS: u64 = 34_000_000_000;

    let mut sum = 0;
    for delay in descriptors
        .iter()
        .flat_map(|it| it.long_delays_ns(default_speed_hz))
    {
        if delay > LONGEST_NS {
            return Err(EINVAL);
        }
        sum += delay;
    }
    match sum <= IN_ALL_NS {
        true => Ok(()),
        false => Err(EMSGSIZE),
    }
}

/// What `SPIDEV_IOC_GET_INFO` reports.
pub(crate) fn info() -> uapi::Info {
    uapi::Info {
        transfer_size: size_of::<uapi::Transfer>() as u32,
        features: uapi::FEATURE_BUS_LOCK
            | uapi::FEATURE_TIMESTAMPS
            | uapi::FEATURE_LANES
            | if cfg!(CONFIG_IO_URING) {
                uapi::FEATURE_URING
            } else {
                0
            },
        max_transfers: MAX_TRANSFERS as u32,
        max_bytes: BUFSIZ.get(),
        max_prepared: MAX_PREPARED as u32,
        max_batch: MAX_BATCH as u32,
        max_queued: MAX_QUEUED as u32,
        max_memory: max_memory() as u32,
        max_lock_ms: spi::Lease::MAX_TIME.as_millis() as u32,
        reserved: [0; 7],
    }
}

/// The bytes in some transfers. Those with no buffer count only towards the total.
#[derive(Clone, Copy, Default)]
pub(crate) struct Size {
    pub(crate) sent: u64,
    pub(crate) received: u64,
    total: u64,
    transfers: usize,
}

impl Size {
    /// The size of the longest run of transfers from the start that is allowed, and their number.
    pub(crate) fn of_allowed(descriptors: &[impl Describe]) -> (Self, usize) {
        let bufsiz = u64::from(BUFSIZ.get());
        let mut size = Self::default();
        for (index, descriptor) in descriptors.iter().enumerate() {
            let next = size.plus(descriptor);
            if next.one_way() > bufsiz || next.total > MAX_TOTAL {
                return (size, index);
            }
            size = next;
        }
        (size, descriptors.len())
    }

    fn plus(self, descriptor: &impl Describe) -> Self {
        let add = |sum: u64, counts: bool| match counts {
            true => sum.saturating_add(descriptor.len() as u64),
            false => sum,
        };
        Self {
            sent: add(self.sent, descriptor.tx().is_some()),
            received: add(self.received, descriptor.rx().is_some()),
            total: add(self.total, true),
            transfers: self.transfers + 1,
        }
    }

    fn one_way(self) -> u64 {
        self.sent.max(self.received)
    }

    /// The bytes of buffer that an allowed message needs.
    pub(crate) fn buffers(self) -> usize {
        self.sent.saturating_add(self.received) as usize
    }

    /// What an allowed message counts against [`max_memory`].
    pub(crate) fn memory(self) -> usize {
        self.buffers() + self.transfers * MEMORY_PER_TRANSFER
    }

    /// The length of an allowed message.
    #[inline]
    pub(crate) fn total(self) -> usize {
        self.total as usize
    }
}

/// Refuses calls that are too large, and says why in the log without flooding it.
#[pin_data]
pub(crate) struct Limit {
    #[pin]
    last_logged: Mutex<Option<Instant<Monotonic>>>,
}

impl Limit {
    pub(crate) fn new() -> impl PinInit<Self> {
        pin_init!(Self {
            last_logged <- new_mutex!(None),
        })
    }

    /// Checks the length of a `read` or a `write`.
    #[inline]
    pub(crate) fn check(&self, dev: &Device, len: usize) -> Result<u32> {
        match u32::try_from(len) {
            Ok(len) if len <= BUFSIZ.get() => Ok(len),
            _ => Err(self.refuse_bytes(dev, len as u64)),
        }
    }

    /// The error for a message that [`Size::of_allowed`] cut short.
    #[cold]
    pub(crate) fn refuse(&self, dev: &Device, descriptors: &[impl Describe]) -> Error {
        let size = descriptors.iter().fold(Size::default(), Size::plus);
        self.refuse_bytes(dev, size.one_way())
    }

    #[cold]
    fn refuse_bytes(&self, dev: &Device, bytes: u64) -> Error {
        let bufsiz = BUFSIZ.get();
        let mut last_logged = self.last_logged.lock();
        if bytes > bufsiz.into() && last_logged.is_none_or(|at| at.elapsed() >= LOG_INTERVAL) {
            *last_logged = Some(Instant::now());
            dev_warn!(
                dev,
                "message of {bytes} bytes exceeds the module parameter bufsiz ({bufsiz})\n"
            );
        }
        EMSGSIZE
    }
}
