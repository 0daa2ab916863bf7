// SPDX-License-Identifier: GPL-2.0

//! Undoing a registration that its module forgot.
//!
//! A registered node points at its module's code. It cannot hold a reference to the module, which
//! could then never be unloaded, and safe code may leak it. So it watches for the unload instead.

use core::ptr::NonNull;
use kernel::prelude::*;

/// A registration that leads the kernel into a module's code. Dropping it withdraws it too.
pub(super) trait Withdraw: Send + 'static {
    /// Makes the module's code unreachable.
    ///
    /// This must not run a driver's destructors: one that drops a guard would wait for the very
    /// notification that it runs in.
    ///
    /// # Safety
    ///
    /// This may be called once, and `self` must be leaked afterwards unless the caller is its `drop`.
    unsafe fn withdraw(&self);
}

/// The part of a guard that this library's own code reads.
///
/// It is not generic, because a leaked guard is still notified after its module's code is gone.
#[repr(C)]
struct Watch {
    #[cfg(CONFIG_MODULES)]
    notifier: bindings::notifier_block,
    owner: *mut bindings::module,
    /// Withdraws the resource. `None` once that has happened.
    withdraw: Option<unsafe fn(*mut Watch)>,
}

#[repr(C)]
struct Guarded<R> {
    watch: Watch,
    resource: core::mem::ManuallyDrop<R>,
}

/// Drops an `R` with itself, unless a module goes first: then the `R` is withdrawn and leaked.
///
/// # Invariants
///
/// The pointer comes from a `KBox` that the guard owns, and [`start`] was called on its `watch`.
pub(super) struct UnloadGuard<R: Withdraw>(NonNull<Guarded<R>>);

// SAFETY: The guard only withdraws or drops the resource, which `R: Send` allows anywhere.
unsafe impl<R: Withdraw> Send for UnloadGuard<R> {}
// SAFETY: A shared guard gives access to nothing.
unsafe impl<R: Withdraw> Sync for UnloadGuard<R> {}

impl<R: Withdraw> UnloadGuard<R> {
    pub(super) fn new(owner: &'static ThisModule, resource: R) -> Result<Self> {
        let memory = KBox::<Guarded<R>>::new_uninit(GFP_KERNEL)?;
        let guarded = memory.write(Guarded {
            watch: Watch {
                #[cfg(CONFIG_MODULES)]
                notifier: pin_init::zeroed(),
                owner: owner.as_ptr(),
                withdraw: Some(Self::withdraw),
            },
            resource: core::mem::ManuallyDrop::new(resource),
        });
        let guarded = NonNull::from(KBox::leak(guarded));
        // SAFETY: `watch` is the first field, and only `drop` frees it, after calling `stop`.
        unsafe { start(guarded.as_ptr().cast()) };
        // INVARIANT: Established just above.
        Ok(Self(guarded))
    }

    /// # Safety
    ///
    /// `watch` must head a `Guarded<R>` to which the caller has exclusive access, and this must be
    /// the only call for it. The resource must not be dropped afterwards.
    unsafe fn withdraw(watch: *mut Watch) {
        // SAFETY: By this function's requirement.
        unsafe { (*watch.cast::<Guarded<R>>()).resource.withdraw() };
    }
}

impl<R: Withdraw> Drop for UnloadGuard<R> {
    fn drop(&mut self) {
        let watch = self.0.as_ptr().cast::<Watch>();
        // SAFETY: By the invariant `watch` was started. Once it is stopped no notifier runs, so we
        // have it to ourselves, and the box is ours to free.
        let mut guarded = unsafe {
            stop(watch);
            KBox::from_raw(self.0.as_ptr())
        };
        if guarded.watch.withdraw.is_some() {
            // SAFETY: The resource was not withdrawn, and nothing uses it after this.
            unsafe { core::mem::ManuallyDrop::drop(&mut guarded.resource) };
        }
    }
}

/// # Safety
///
/// Only the module notifier chain may call this, with the block of a started [`Watch`].
#[cfg(CONFIG_MODULES)]
unsafe extern "C" fn module_changed(
    notifier: *mut bindings::notifier_block,
    state: c_ulong,
    module: *mut c_void,
) -> c_int {
    let watch = notifier.cast::<Watch>();
    // SAFETY: The block heads a `Watch`, which `stop` keeps alive until we return, and whose
    // `owner` never changes.
    let owner = unsafe { (*watch).owner };
    // The kernel announces `GOING` after the module's exit function, or its failed init.
    if state == bindings::module_state_MODULE_STATE_GOING as c_ulong && module.cast() == owner {
        // SAFETY: A module goes once, one that reuses its address can go only later, and `drop`
        // waits for us in `stop`. So we have the field to ourselves.
        if let Some(withdraw) = unsafe { (*watch).withdraw.take() } {
            // SAFETY: The function was stored for this allocation and is still loaded. Taking it
            // makes this the only call, and has `drop` leak the resource.
            unsafe { withdraw(watch) };
        }
    }
    bindings::NOTIFY_DONE as c_int
}

/// # Safety
///
/// `watch` must head a new guard's allocation, which must stay until [`stop`] has returned.
// Inlined into a driver, `__this_module` would be the driver and not this library.
#[inline(never)]
unsafe fn start(watch: *mut Watch) {
    // SAFETY: We are running this library's code, so its module is live. The reference keeps
    // `module_changed` loaded for as long as it is registered.
    #[cfg(all(MODULE, CONFIG_MODULE_UNLOAD))]
    unsafe {
        bindings::__module_get(&raw mut bindings::__this_module)
    };
    // SAFETY: The block is valid until it is unregistered. Registering fails only for a block that
    // is registered already.
    #[cfg(CONFIG_MODULES)]
    unsafe {
        (*watch).notifier.notifier_call = Some(module_changed);
        bindings::register_module_notifier(&raw mut (*watch).notifier)
    };
}

/// Returns once no notification runs on `watch` and none can start.
///
/// # Safety
///
/// `watch` must have been started, and not stopped since.
#[inline(never)]
unsafe fn stop(watch: *mut Watch) {
    // SAFETY: `start` registered the block.
    #[cfg(CONFIG_MODULES)]
    unsafe {
        bindings::unregister_module_notifier(&raw mut (*watch).notifier)
    };
    // SAFETY: `start` took this reference. Our caller's module depends on this one and holds
    // another, so the code that we return through stays.
    #[cfg(all(MODULE, CONFIG_MODULE_UNLOAD))]
    unsafe {
        bindings::module_put(&raw mut bindings::__this_module)
    };
}
