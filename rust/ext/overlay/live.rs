// SPDX-License-Identifier: GPL-2.0

//! Read access to nodes of the live device tree.

use core::ptr::{null_mut, NonNull};
use kernel::{prelude::*, str::CString};

/// A node of the live tree.
///
/// # Invariants
///
/// This value owns one reference to the node.
#[derive(PartialEq)]
pub(super) struct LiveNode(NonNull<bindings::device_node>);

impl LiveNode {
    pub(super) fn by_path(path: &str) -> Result<Option<Self>> {
        let path = CString::try_from_fmt(fmt!("{path}"))?;
        // SAFETY: `path` is a C string, and the pointer for options may be null.
        let node = unsafe { bindings::of_find_node_opts_by_path(path.as_char_ptr(), null_mut()) };
        // INVARIANT: The lookup returns a new reference.
        Ok(NonNull::new(node).map(Self))
    }

    pub(super) fn by_phandle(phandle: u32) -> Option<Self> {
        // SAFETY: Any number may be looked up.
        // INVARIANT: The lookup returns a new reference.
        NonNull::new(unsafe { bindings::of_find_node_by_phandle(phandle) }).map(Self)
    }

    /// The child called `name`, unit address included, in any case: the one an overlay merges with.
    pub(super) fn child(&self, name: &str) -> Option<Self> {
        let mut child = null_mut();
        loop {
            // SAFETY: `self.0` is valid by the type invariant. `child` is null or the result of
            // the previous call, whose reference this call takes over.
            child = unsafe { bindings::of_get_next_child(self.0.as_ptr(), child) };
            let found = NonNull::new(child)?;
            // SAFETY: We hold a reference to `child`, whose name is a C string that never changes.
            let path = unsafe { CStr::from_char_ptr((*child).full_name) };
            let base = path.to_bytes().rsplit(|&c| c == b'/').next();
            if base.is_some_and(|base| base.eq_ignore_ascii_case(name.as_bytes())) {
                // INVARIANT: The iteration ends here, so the reference is ours.
                return Some(Self(found));
            }
        }
    }

    pub(super) fn property(&self, name: &str) -> Result<Option<&[u8]>> {
        let name = CString::try_from_fmt(fmt!("{name}"))?;
        let mut len = 0;
        // SAFETY: `self.0` is valid by the type invariant, and `name` is a C string.
        let property =
            unsafe { bindings::of_find_property(self.0.as_ptr(), name.as_char_ptr(), &mut len) };
        if property.is_null() {
            return Ok(None);
        }
        Ok(Some(match usize::try_from(len) {
            // SAFETY: A property's value is `len` bytes that do not change. Even a removed or
            // replaced property is kept until its node is released, which `self` prevents.
            Ok(len @ 1..) => unsafe { core::slice::from_raw_parts((*property).value.cast(), len) },
            _ => &[],
        }))
    }

    pub(super) fn has_phandle(&self) -> bool {
        // SAFETY: `self.0` is valid by the type invariant; `phandle` is fixed once it is attached.
        unsafe { (*self.0.as_ptr()).phandle != 0 }
    }
}

impl Clone for LiveNode {
    fn clone(&self) -> Self {
        // SAFETY: `self.0` is valid by the type invariant.
        unsafe { bindings::of_node_get(self.0.as_ptr()) };
        // INVARIANT: The reference was just taken.
        Self(self.0)
    }
}

impl Drop for LiveNode {
    fn drop(&mut self) {
        // SAFETY: By the type invariant we own a reference.
        unsafe { bindings::of_node_put(self.0.as_ptr()) };
    }
}
