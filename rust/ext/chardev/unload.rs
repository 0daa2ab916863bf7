// SPDX-License-Identifier: GPL-2.0

//! Undoing a registration that its module forgot.
//!
//! A registered node points at its module's code. It cannot hold a reference to the module, which
//! could then never be unloaded, and safe code may leak it. So it watches for the unload instead.

use core::ptr::NonNull;
use kernel::prelude::*;

/// The part of a guard that this library's own code reads.
///
/// It is not generic, because a leaked guard is still notified after its module's code is gone.
#[repr(C)]
struct Watch {
    #[cfg(CONFIG_MODULES)]
    notifier: bindings::notifier_block,
    owner: *mut bindings::module,
    /// Drops the resource. `None` once that has happened.
    drop_resource: Option<unsafe fn(*mut Watch)>,
}

#[repr(C)]
struct Guarded<R> {
    watch: Watch,
    resource: core::mem::ManuallyDrop<R>,
}

/// Drops an `R` when it is dropped itself, or else just before a module's memory is freed.
///
/// # Invariants
///
/// The pointer comes from a `KBox` that the guard owns, and [`start`] was called on its `watch`.
pub(super) struct UnloadGuard<R: Send + 'static>(NonNull<Guarded<R>>);

// SAFETY: All that the guard does with the resource is drop it, which `R: Send` allows anywhere.
unsafe impl<R: Send> Send for UnloadGuard<R> {}
// SAFETY: A shared guard gives access to nothing.
unsafe impl<R: Send> Sync for UnloadGuard<R> {}

impl<R: Send> UnloadGuard<R> {
    pub(super) fn new(owner: &'static ThisModule, resource: R) -> Result<Self> {
        let memory = KBox::<Guarded<R>>::new_uninit(GFP_KERNEL)?;
        let guarded = memory.write(Guarded {
            watch: Watch {
                #[cfg(CONFIG_MODULES)]
                notifier: pin_init::zeroed(),
                owner: owner.as_ptr(),
                drop_resource: Some(Self::drop_resource),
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
    /// the only call for it.
    unsafe fn drop_resource(watch: *mut Watch) {
        // SAFETY: By this function's requirement.
        unsafe { core::mem::ManuallyDrop::drop(&mut (*watch.cast::<Guarded<R>>()).resource) };
    }
}

impl<R: Send> Drop for UnloadGuard<R> {
    fn drop(&mut self) {
        let watch = self.0.as_ptr().cast::<Watch>();
        // SAFETY: By the invariant `watch` was started. Once it is stopped no notifier runs, so we
        // have it to ourselves, and the box is ours to free.
        unsafe {
            stop(watch);
            finish(watch);
            drop(KBox::from_raw(self.0.as_ptr()));
        }
    }
}

/// Drops the resource unless that has happened.
///
/// # Safety
///
/// `watch` must head a live guard's allocation, and no other call may run on it.
unsafe fn finish(watch: *mut Watch) {
    // SAFETY: Only this function touches the field, and the caller excludes other calls.
    if let Some(drop_resource) = unsafe { (*watch).drop_resource.take() } {
        // SAFETY: The function was stored for this allocation, and taking it makes this the only
        // call. Its code is still loaded, or the notifier would have taken it.
        unsafe { drop_resource(watch) };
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
        // waits for us in `stop`.
        unsafe { finish(watch) };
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
