// SPDX-License-Identifier: GPL-2.0

//! The state of the system as a whole.

use core::{
    ptr,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};
use kernel::{error::to_result, prelude::*, workqueue};

/// The time since boot, sleep included, as in `/proc/uptime`. Does not sleep.
pub fn uptime() -> Duration {
    let mut time = bindings::timespec64::default();
    // SAFETY: `time` is valid for writing.
    unsafe { bindings::uptime_ts64(&mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// A change of the system's state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transition {
    /// Restart.
    Reboot,
    /// Stop and cut the power.
    PowerOff,
    /// Stop.
    Halt,
    /// Suspend to memory, or to idle where the platform cannot do that.
    Suspend,
}

static UNDER_WAY: AtomicBool = AtomicBool::new(false);

/// Starts a transition, without telling user space. `EBUSY` while another is under way.
///
/// This does not sleep. The work is done by another thread, since it has to wait for every driver,
/// the caller's included.
pub fn request(transition: Transition) -> Result {
    if UNDER_WAY.swap(true, Relaxed) {
        return Err(EBUSY);
    }
    // SAFETY: Our caller's module depends on this one, so it is not being unloaded.
    unsafe { bindings::this_module_get() };
    let finish = || {
        UNDER_WAY.store(false, Relaxed);
        // SAFETY: This runs once, and gives back the reference from above.
        unsafe { bindings::this_module_put() };
    };
    let spawned = workqueue::system_unbound().try_spawn(GFP_ATOMIC, move || {
        if let Err(error) = perform(transition) {
            pr_err!("{transition:?} failed: {error:?}\n");
        }
        finish();
    });
    Ok(spawned.inspect_err(|_| finish())?)
}

fn perform(transition: Transition) -> Result {
    // SAFETY: These only need a task that may sleep and holds no lock, as a worker is.
    unsafe {
        match transition {
            Transition::Reboot => bindings::kernel_restart(ptr::null_mut()),
            Transition::PowerOff => bindings::kernel_power_off(),
            Transition::Halt => bindings::kernel_halt(),
            Transition::Suspend => match bindings::suspend_to(bindings::PM_SUSPEND_MEM) {
                status if status == EINVAL.to_errno() => {
                    to_result(bindings::suspend_to(bindings::PM_SUSPEND_TO_IDLE))?
                }
                status => to_result(status)?,
            },
        }
    }
    Ok(())
}
