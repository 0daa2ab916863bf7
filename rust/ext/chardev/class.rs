// SPDX-License-Identifier: GPL-2.0

//! The class that a major's nodes are in: one of its own, or that of a built-in driver.

use core::ptr;
use kernel::{error::from_err_ptr, prelude::*, str::CString};

/// # Invariants
///
/// `raw` is a registered class. With an `own_name`, it comes from `class_create` and points at that
/// name; without one, it is never unregistered.
pub(super) struct Class {
    raw: *const bindings::class,
    // A copy, because a leaked node keeps the class beyond its module.
    own_name: Option<CString>,
}

// SAFETY: The driver core locks a class itself, and any thread may destroy it.
unsafe impl Send for Class {}
// SAFETY: As for `Send`.
unsafe impl Sync for Class {}

impl Class {
    pub(super) fn new(name: &CStr) -> Result<Self> {
        let name = CString::try_from(name)?;
        // SAFETY: The name's bytes stay in place until after the class is destroyed.
        let raw = from_err_ptr(unsafe { bindings::class_create(name.as_char_ptr()) })?;
        // INVARIANT: Created just above.
        Ok(Self {
            raw,
            own_name: Some(name),
        })
    }

    /// Looks up a class by its name. `ENOENT` if there is none.
    ///
    /// The kernel exports no such function. All classes are in one set, though, which any class
    /// leads to through the driver core's private `subsys_private`.
    ///
    /// # Safety
    ///
    /// The class must never be unregistered.
    pub(super) unsafe fn find(name: &CStr) -> Result<Self> {
        let sibling = Self::new(c"spi_rs_lookup")?;
        let mut iterator = bindings::class_dev_iter::default();
        // SAFETY: The sibling is registered, so the iterator gets a reference to its private part,
        // whose object is in the set of all classes for as long as the kernel runs.
        let all_classes = unsafe {
            bindings::class_dev_iter_init(&raw mut iterator, sibling.raw, ptr::null(), ptr::null());
            let all_classes = (*iterator.sp).subsys.kobj.kset;
            bindings::class_dev_iter_exit(&raw mut iterator);
            all_classes
        };
        // SAFETY: The set is valid, and the name is a C string.
        let object = unsafe { bindings::kset_find_obj(all_classes, name.as_char_ptr()) };
        if object.is_null() {
            return Err(ENOENT);
        }
        // SAFETY: Each object in that set is the `subsys.kobj` of a class's private part, whose
        // `class` is set before it is listed. We hold a reference until we have read that.
        let raw = unsafe {
            let offset = core::mem::offset_of!(bindings::subsys_private, subsys.kobj);
            let raw = (*object.byte_sub(offset).cast::<bindings::subsys_private>()).class;
            bindings::kobject_put(object);
            raw
        };
        // INVARIANT: It is registered, and the caller vouches that it stays so.
        Ok(Self {
            raw,
            own_name: None,
        })
    }

    pub(super) fn as_raw(&self) -> *const bindings::class {
        self.raw
    }
}

impl Drop for Class {
    fn drop(&mut self) {
        if self.own_name.is_some() {
            // SAFETY: By the invariant. Each node holds the class, so none is left.
            unsafe { bindings::class_destroy(self.raw) };
        }
    }
}
