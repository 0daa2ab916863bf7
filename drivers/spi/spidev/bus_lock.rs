// SPDX-License-Identifier: GPL-2.0

//! A file's exclusive use of the bus, and the route that its messages take with or without that.

use crate::{
    batches::Member,
    port::{Port, Workspace},
    uapi,
};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use ext::{
    chardev::{read_user, InterruptibleGuard, InterruptibleMutex},
    new_interruptible_mutex,
};
use kernel::{
    new_mutex,
    prelude::*,
    sync::{Arc, Mutex},
    time::Delta,
};
use spi::{Lease, Message};

const DEFAULT_LIMIT_MS: u32 = 1000;

#[pin_data]
struct Hold {
    lease: Lease,
    /// Another file may have the device's, and be waiting for the bus with it.
    #[pin]
    workspace: InterruptibleMutex<Workspace>,
}

pub(crate) struct BusLock {
    /// Set from the start of locking to the end of unlocking.
    is_in_use: AtomicBool,
    hold: Pin<KBox<Mutex<Option<Arc<Hold>>>>>,
}

impl BusLock {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self {
            is_in_use: AtomicBool::new(false),
            hold: KBox::pin_init(new_mutex!(None), GFP_KERNEL_ACCOUNT)?,
        })
    }

    #[inline]
    pub(crate) fn is_in_use(&self) -> bool {
        self.is_in_use.load(Relaxed)
    }

    /// For calls that would wait for the bus, and so for this very file.
    pub(crate) fn refuse_if_in_use(&self) -> Result {
        match self.is_in_use() {
            true => Err(EBUSY),
            false => Ok(()),
        }
    }

    /// `SPIDEV_IOC_LOCK_BUS`.
    pub(crate) fn lock(&self, port: &Port, argument: UserPtr) -> Result {
        let mut request = uapi::Lock::default();
        read_user(argument, request.as_mut_bytes())?;
        let limit_ms = match request.limit_ms {
            _ if request.reserved != [0; 3] => return Err(EINVAL),
            0 => DEFAULT_LIMIT_MS,
            limit_ms => limit_ms,
        };
        if self.is_in_use.swap(true, Relaxed) {
            return Err(EDEADLK);
        }
        let hold = try_pin_init!(Hold {
            lease: port.bus.lock_bus(Delta::from_millis(limit_ms.into()))?,
            workspace <- new_interruptible_mutex!(Workspace::default()),
        });
        let hold = Arc::pin_init(hold, GFP_KERNEL_ACCOUNT);
        *self.hold.lock() = Some(hold.inspect_err(|_| self.is_in_use.store(false, Relaxed))?);
        Ok(())
    }

    /// `SPIDEV_IOC_UNLOCK_BUS`, whose result says whether the lock has lasted.
    pub(crate) fn unlock(&self) -> Result {
        let hold = self.hold.lock().take().ok_or(ENOLCK)?;
        let lasted = hold.lease.check();
        // Another thread may have a share of it.
        hold.lease.release();
        self.is_in_use.store(false, Relaxed);
        lasted
    }

    #[inline]
    pub(crate) fn route<'a>(&self, port: &'a Port) -> Route<'a> {
        let hold = self.is_in_use().then(|| self.hold.lock().clone());
        Route {
            port,
            hold: hold.flatten(),
        }
    }
}

/// The way to the bus, for one system call.
pub(crate) struct Route<'a> {
    pub(crate) port: &'a Port,
    hold: Option<Arc<Hold>>,
}

impl<'a> Route<'a> {
    /// For a file that has no lock.
    #[inline]
    pub(crate) fn shared(port: &'a Port) -> Self {
        Self { port, hold: None }
    }

    #[inline]
    pub(crate) fn workspace(&self) -> Result<InterruptibleGuard<'_, Workspace>> {
        match &self.hold {
            Some(hold) => self.port.wait_for(&hold.workspace),
            None => self.port.workspace(),
        }
    }

    pub(crate) fn optimize(&self, message: &mut Message) -> Result {
        match &self.hold {
            Some(hold) => hold.lease.optimize(message),
            None => self.port.bus.optimize(message),
        }
    }

    #[inline]
    pub(crate) fn sync(&self, message: &mut Message) -> Result {
        match &self.hold {
            Some(hold) => hold.lease.sync(message),
            None => self.port.bus.sync(message),
        }
    }

    /// With the lock there is no turn to take: whoever has that is waiting for this file.
    #[inline]
    pub(crate) fn sync_in_batch(&self, batch: &Member<'_>, message: &mut Message) -> Result {
        match &self.hold {
            Some(hold) => hold.lease.sync(message),
            None => batch.take_turn(|| self.port.bus.sync(message)),
        }
    }
}
