// SPDX-License-Identifier: GPL-2.0

//! How large a message may be.

use crate::abi::Descriptor;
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

/// The bytes in some transfers. Those with no buffer count only towards the total.
#[derive(Clone, Copy, Default)]
pub(crate) struct Size {
    sent: u64,
    received: u64,
    total: u64,
}

impl Size {
    /// The size of the longest run of transfers from the start that is allowed, and their number.
    pub(crate) fn of_allowed(descriptors: &[Descriptor]) -> (Self, usize) {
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

    fn plus(self, descriptor: &Descriptor) -> Self {
        let add = |sum: u64, counts: bool| match counts {
            true => sum.saturating_add(descriptor.len() as u64),
            false => sum,
        };
        Self {
            sent: add(self.sent, descriptor.tx().is_some()),
            received: add(self.received, descriptor.rx().is_some()),
            total: add(self.total, true),
        }
    }

    fn one_way(self) -> u64 {
        self.sent.max(self.received)
    }

    /// The bytes of buffer that an allowed message needs.
    pub(crate) fn buffers(self) -> usize {
        self.sent.saturating_add(self.received) as usize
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
    pub(crate) fn refuse(&self, dev: &Device, descriptors: &[Descriptor]) -> Error {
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
