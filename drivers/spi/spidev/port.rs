// SPDX-License-Identifier: GPL-2.0

//! What the open files of one device share.

use crate::{
    abi::Descriptor, batches::Batches, exchange::Exchange, extended::Listing, limit::Limit,
    settings::Settings, uapi, uring::Rings,
};
use ext::{
    chardev::{InterruptibleGuard, InterruptibleMutex},
    new_interruptible_mutex,
};
use kernel::{
    new_mutex,
    prelude::*,
    sync::{Arc, Mutex},
};

/// The memory for messages, which grows with use and goes at the last close.
#[derive(Default)]
pub(crate) struct Workspace {
    /// The copy of an ioctl's descriptors, followed by leftovers from longer lists.
    pub(crate) descriptors: KVec<Descriptor>,
    pub(crate) exchange: Exchange<Descriptor>,
    /// The same two for extended messages.
    pub(crate) listing: Listing,
    pub(crate) extended: Exchange<uapi::Transfer>,
}

/// One device. It outlives the binding for as long as a file is open.
#[pin_data]
pub(crate) struct Port {
    pub(crate) bus: spi::Handle,
    pub(crate) allows_timestamps: bool,
    pub(crate) rings: Rings,
    #[pin]
    pub(crate) settings: Settings,
    #[pin]
    pub(crate) limit: Limit,
    #[pin]
    pub(crate) batches: Batches,
    #[pin]
    open_files: Mutex<usize>,
    /// Held while a message runs, which on a target lasts until the host shows up.
    #[pin]
    workspace: InterruptibleMutex<Workspace>,
}

impl Port {
    pub(crate) fn new(bus: spi::Handle) -> Result<Arc<Self>> {
        let speed_hz = bus.device().settings().max_speed_hz;
        let rings = Rings::new(&bus)?;
        let port = pin_init!(Self {
            allows_timestamps: !bus.device().has_timestamps_from_c_driver(),
            bus,
            rings,
            settings <- Settings::new(speed_hz),
            limit <- Limit::new(),
            batches <- Batches::new(),
            open_files <- new_mutex!(0),
            workspace <- new_interruptible_mutex!(Workspace::default()),
        });
        Arc::pin_init(port, GFP_KERNEL)
    }

    pub(crate) fn file_opened(&self) {
        let mut open_files = self.open_files.lock();
        *open_files = open_files.saturating_add(1);
    }

    pub(crate) fn file_closed(&self) {
        let mut open_files = self.open_files.lock();
        *open_files = open_files.saturating_sub(1);
        if *open_files == 0 {
            self.settings.reset_speed();
            // With no file open, nobody else can hold this.
            if let Some(mut workspace) = self.workspace.try_lock() {
                *workspace = Workspace::default();
            }
        }
    }

    /// Makes `ESHUTDOWN` take precedence over what else may be wrong with a call.
    #[inline]
    pub(crate) fn check_bound(&self) -> Result {
        match self.bus.is_bound() {
            true => Ok(()),
            false => Err(ESHUTDOWN),
        }
    }

    #[inline]
    pub(crate) fn workspace(&self) -> Result<InterruptibleGuard<'_, Workspace>> {
        self.wait_for(&self.workspace)
    }

    /// Whether this is a target with a blocking call under way. That may change at any moment.
    pub(crate) fn is_waiting_for_host(&self) -> bool {
        self.bus.device().is_on_target() && self.workspace.try_lock().is_none()
    }

    /// Takes one of this device's locks.
    #[inline]
    pub(crate) fn wait_for<'a, T>(
        &self,
        lock: &'a InterruptibleMutex<T>,
    ) -> Result<InterruptibleGuard<'a, T>> {
        lock.lock_interruptible().ok_or_else(|| {
            // Programs for a host never expect `EINTR`, so their call starts again by itself.
            match self.bus.device().is_on_target() {
                true => EINTR,
                false => ERESTARTNOINTR,
            }
        })
    }
}
