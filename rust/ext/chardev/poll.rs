// SPDX-License-Identifier: GPL-2.0

//! `poll`, `select` and `epoll`.

use core::{marker::PhantomData, ops};
use kernel::{fs, sync::poll, sync::poll::PollCondVar};

/// A set of poll events.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Events(pub(super) u32);

impl Events {
    /// Nothing is ready.
    pub const NONE: Self = Self(0);
    /// A read would not block.
    pub const READABLE: Self = Self(bindings::POLLIN | bindings::POLLRDNORM);
    /// A write would not block.
    // `EPOLLWRNORM` is the same everywhere, which `POLLWRNORM` is not.
    pub const WRITABLE: Self = Self(bindings::POLLOUT | 0x100);
    /// There is an exceptional condition.
    pub const PRIORITY: Self = Self(bindings::POLLPRI);
    /// The next call would fail.
    pub const ERROR: Self = Self(bindings::POLLERR);
    /// The device is gone.
    pub const HANGUP: Self = Self(bindings::POLLHUP);

    /// These events if `condition` holds, and none otherwise.
    #[inline]
    pub const fn when(self, condition: bool) -> Self {
        if condition {
            self
        } else {
            Self::NONE
        }
    }
}

impl ops::BitOr for Events {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl ops::BitOrAssign for Events {
    #[inline]
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

/// Collects the wait queues of one poll call on a file that is open for `'file`.
///
/// `poll` and `select` stay on a wait queue after the file operation returns, and unlike `epoll`
/// they ignore the notice that a queue is being freed. They do hold the file open, so a queue is
/// safe exactly when it lives as long as the file. The lifetime `'file` demands that.
pub struct PollTable<'call, 'file> {
    table: poll::PollTable<'call>,
    file: &'call fs::File,
    // Invariant, or a driver could shorten `'file` to fit a queue that it frees afterwards.
    _file_lifetime: PhantomData<fn(&'file ()) -> &'file ()>,
}

impl<'call, 'file> PollTable<'call, 'file> {
    #[inline]
    pub(super) fn new(table: poll::PollTable<'call>, file: &'call fs::File) -> Self {
        Self {
            table,
            file,
            _file_lifetime: PhantomData,
        }
    }

    /// Has the caller polled again whenever `queue` is notified.
    #[inline]
    pub fn wait_on(&self, queue: &'file PollCondVar) {
        self.table.register_wait(self.file, queue);
    }
}
