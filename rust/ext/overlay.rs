// SPDX-License-Identifier: GPL-2.0

//! Device-tree overlays, applied at run time.
//!
//! The C code trusts an overlay's contents, and cannot take back an overlay that fails while its
//! changeset is being built. So bytes first become a [`Blob`], which proves them well formed, and
//! [`Overlay::apply`] compares the blob with the live tree before it calls into C.
//!
//! C header: [`include/linux/of.h`](srctree/include/linux/of.h)

use kernel::{error::to_result, fmt, prelude::*, str::CString};

/// Makes a [`Refusal`] from an errno and a format string.
macro_rules! refusal {
    ($errno:expr, $($reason:tt)+) => {
        $crate::overlay::Refusal::new($errno, ::kernel::prelude::fmt!($($reason)+))
    };
}

mod blob;
mod fdt;
mod fit;
mod live;

pub use blob::Blob;

/// An errno, and a sentence that tells the user what caused it.
pub struct Refusal {
    errno: Error,
    reason: Option<CString>,
}

impl Refusal {
    /// Makes a refusal. Without memory for the reason, it keeps the errno alone.
    pub fn new(errno: Error, reason: fmt::Arguments<'_>) -> Self {
        let reason = CString::try_from_fmt(reason).ok();
        Self { errno, reason }
    }

    /// The errno.
    pub fn errno(&self) -> Error {
        self.errno
    }

    /// The reason; empty where the errno says it all.
    pub fn reason(&self) -> &CStr {
        self.reason.as_deref().unwrap_or_default()
    }
}

impl From<Error> for Refusal {
    fn from(errno: Error) -> Self {
        let reason = None;
        Self { errno, reason }
    }
}

impl From<kernel::alloc::AllocError> for Refusal {
    fn from(_: kernel::alloc::AllocError) -> Self {
        ENOMEM.into()
    }
}

/// Checks that the current task has `CAP_SYS_ADMIN`.
pub fn check_capability() -> Result<(), Refusal> {
    // SAFETY: `capable` takes any valid capability number and reads only the current task.
    if unsafe { bindings::capable(bindings::CAP_SYS_ADMIN as c_int) } {
        Ok(())
    } else {
        Err(refusal!(EPERM, "overlays need CAP_SYS_ADMIN"))
    }
}

/// Checks that the kernel is not locked down: an overlay can point a driver at any address.
pub fn check_lockdown() -> Result<(), Refusal> {
    // SAFETY: The argument is a member of `enum lockdown_reason`; nothing else is required.
    let verdict =
        unsafe { bindings::security_locked_down(bindings::lockdown_reason_LOCKDOWN_DEVICE_TREE) };
    to_result(verdict).map_err(|errno| {
        refusal!(
            errno,
            "the kernel is locked down; apply overlays at boot instead"
        )
    })
}

/// Why [`Overlay::apply`] failed.
pub struct ApplyError {
    /// The cause.
    pub refusal: Refusal,
    /// What is still in the tree, if the kernel also refused to take the overlay back.
    pub leftover: Option<Overlay>,
}

/// An overlay in the live tree. Its owner cannot be unloaded while this exists.
///
/// Dropping it removes the overlay if the kernel allows; [`Overlay::remove`] tells whether it did.
///
/// # Invariants
///
/// `id` is 0, or names a changeset that belongs to this value alone.
pub struct Overlay {
    id: c_int,
    _owner: ModuleRef,
}

impl Overlay {
    /// Applies `blob` to the live tree, which creates and probes the devices that it enables.
    ///
    /// This waits for all running probes, so a driver's own `probe` must not call it.
    pub fn apply(blob: &Blob<'_>, owner: &'static ThisModule) -> Result<Self, ApplyError> {
        let mut overlay = fit::check(blob)
            .and_then(|()| {
                let _owner = ModuleRef::get(owner)?;
                // INVARIANT: `id` is 0.
                Ok(Self { id: 0, _owner })
            })
            .map_err(|refusal| ApplyError {
                refusal,
                leftover: None,
            })?;

        let bytes = blob.bytes();
        // SAFETY: `bytes` is readable for its length, and by the invariants of `Blob` it is
        // aligned for libfdt and holds nothing that leads the C code out of bounds. The C code
        // works on a copy. A null base means that target paths are absolute.
        // INVARIANT: The call stores 0 or the id of a new changeset, also when it fails.
        let status = unsafe {
            bindings::of_overlay_fdt_apply(
                bytes.as_ptr().cast(),
                // CAST: A `Blob` is at most `Blob::MAX_SIZE` long.
                bytes.len() as u32,
                &mut overlay.id,
                core::ptr::null(),
            )
        };
        let Err(errno) = to_result(status) else {
            // A device that refers to another new node, such as a pin group, is probed later from
            // a work queue. Without the wait, a caller would race with that.
            // SAFETY: The only requirement is that we may sleep, as for the call above.
            unsafe { bindings::wait_for_device_probe() };
            return Ok(overlay);
        };

        // A failed overlay may be in the tree, devices and all. Removing it is the caller's job.
        let _ = overlay.remove();
        Err(if overlay.is_applied() {
            ApplyError {
                refusal: refusal!(
                    errno,
                    "the kernel rejected the overlay and could not undo it; see the kernel log"
                ),
                leftover: Some(overlay),
            }
        } else {
            ApplyError {
                refusal: refusal!(
                    errno,
                    "the kernel rejected the overlay, which was undone; see the kernel log"
                ),
                leftover: None,
            }
        })
    }

    /// Removes the overlay, and the devices that it brought.
    ///
    /// Fails with `EBUSY` if a later overlay changes the same nodes. A notifier can also report an
    /// error for an overlay that did go, so ask [`Overlay::is_applied`] after any error.
    pub fn remove(&mut self) -> Result {
        // SAFETY: By the type invariant `id` is 0, which is a no-op, or our own changeset.
        // INVARIANT: The call zeroes `id` exactly when it frees the changeset.
        to_result(unsafe { bindings::of_overlay_remove(&mut self.id) })
    }

    /// Whether the overlay is still in the tree.
    pub fn is_applied(&self) -> bool {
        self.id != 0
    }
}

impl Drop for Overlay {
    fn drop(&mut self) {
        if let Err(errno) = self.remove() {
            pr_err!("cannot remove a dropped overlay: {errno:?}\n");
        }
    }
}

/// A counted reference to a module.
///
/// # Invariants
///
/// This value owns one reference to the module.
struct ModuleRef(&'static ThisModule);

impl ModuleRef {
    fn get(module: &'static ThisModule) -> Result<Self> {
        // SAFETY: A `ThisModule` holds null or a module that lives as long as the reference.
        if !unsafe { bindings::try_module_get(module.as_ptr()) } {
            return Err(ENODEV);
        }
        // INVARIANT: The reference was just taken.
        Ok(Self(module))
    }
}

impl Drop for ModuleRef {
    fn drop(&mut self) {
        // SAFETY: By the type invariant we own a reference. If the module's own code drops the
        // last one, the callback that runs that code still holds off the unload, as it has to for
        // code that never took a reference.
        unsafe { bindings::module_put(self.0.as_ptr()) };
    }
}
