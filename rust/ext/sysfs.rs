// SPDX-License-Identifier: GPL-2.0

//! Text attributes that a driver adds to a bound device.

use core::ptr;
use kernel::{
    device::{Bound, Device},
    devres::Devres,
    error::to_result,
    fmt::{self, Write},
    page::PAGE_SIZE,
    prelude::*,
    str::{CString, Formatter},
    sync::{aref::ARef, Arc},
    types::Opaque,
};

/// One file of a [`Group`] whose data is a `T`. Anyone can read it.
pub struct Attribute<T> {
    /// The file's name.
    pub name: &'static CStr,
    /// Prints the value. A newline is added.
    pub show: fn(&T, &mut dyn Write) -> fmt::Result,
    /// Takes what root has written, less surrounding white space.
    pub store: Option<fn(&T, &str) -> Result>,
}

/// Files in a device's sysfs folder. They go when this is dropped or the device is unbound, which
/// waits for calls that are under way.
pub struct Group<T: Send + Sync + 'static> {
    _added: Devres<Added<T>>,
}

impl<T: Send + Sync> Group<T> {
    /// Adds the files to `dev`, in a new subfolder if `folder` names one.
    pub fn new(
        dev: &Device<Bound>,
        folder: Option<CString>,
        attributes: impl IntoIterator<Item = &'static Attribute<T>>,
        data: Arc<T>,
    ) -> Result<Self> {
        let mut files = KVec::new();
        for attribute in attributes {
            files.push(File::new(attribute, data.clone()), GFP_KERNEL)?;
        }
        let mut list = KVec::with_capacity(files.len() + 1, GFP_KERNEL)?;
        for file in &files {
            list.push(file.raw.get().cast(), GFP_KERNEL)?;
        }
        list.push(ptr::null_mut(), GFP_KERNEL)?;
        let mut raw = bindings::attribute_group {
            name: folder.as_ref().map_or(ptr::null(), |f| f.as_char_ptr()),
            ..Default::default()
        };
        raw.__bindgen_anon_2.attrs = list.as_mut_ptr();

        // SAFETY: A bound device is in sysfs. The core keeps pointers to the files alone, which
        // stay where they are in `files` until `Added` has removed them.
        to_result(unsafe { bindings::sysfs_create_group(kobject(dev), &raw const raw) })?;
        let added = Added {
            dev: dev.into(),
            raw,
            _list: list,
            _files: files,
            _folder: folder,
        };
        Devres::new(dev, added).map(|added| Self { _added: added })
    }
}

fn kobject(dev: &Device) -> *mut bindings::kobject {
    // SAFETY: The device is valid, and this only takes the address of a field.
    unsafe { &raw mut (*crate::raw_device(dev)).kobj }
}

/// # Invariants
///
/// `raw` has been added to `dev`, which is still in sysfs, and points into the other fields.
struct Added<T: 'static> {
    dev: ARef<Device>,
    raw: bindings::attribute_group,
    _list: KVec<*mut bindings::attribute>,
    _files: KVec<File<T>>,
    _folder: Option<CString>,
}

// SAFETY: The pointers lead to memory that this owns, and any thread may remove a group.
unsafe impl<T: Send + Sync> Send for Added<T> {}

impl<T> Drop for Added<T> {
    fn drop(&mut self) {
        // SAFETY: By the invariant. No callback runs once this has returned.
        unsafe { bindings::sysfs_remove_group(kobject(&self.dev), &raw const self.raw) };
    }
}

#[repr(C)]
struct File<T: 'static> {
    raw: Opaque<bindings::device_attribute>,
    attribute: &'static Attribute<T>,
    data: Arc<T>,
}

impl<T> File<T> {
    fn new(attribute: &'static Attribute<T>, data: Arc<T>) -> Self {
        let mut raw = bindings::device_attribute::default();
        // SAFETY: This only sets the lock class of a valid attribute.
        unsafe { bindings::sysfs_attr_init(&raw mut raw.attr) };
        raw.attr.name = attribute.name.as_char_ptr();
        raw.attr.mode = attribute.store.map_or(0o444, |_| 0o644);
        raw.__bindgen_anon_1.show = Some(Self::show);
        raw.__bindgen_anon_2.store = Some(Self::store);
        Self {
            raw: Opaque::new(raw),
            attribute,
            data,
        }
    }

    /// # Safety
    ///
    /// Only sysfs may call this, for a `File<T>`.
    unsafe extern "C" fn show(
        _: *mut bindings::device,
        raw: *mut bindings::device_attribute,
        page: *mut c_char,
    ) -> isize {
        // SAFETY: `raw` heads a live `File`, and sysfs lends us a page that it has zeroed.
        let (this, page) = unsafe { (&*raw.cast::<Self>(), &mut *page.cast::<[u8; PAGE_SIZE]>()) };
        let mut text = Formatter::new(&mut page[..PAGE_SIZE - 1]);
        match (this.attribute.show)(&this.data, &mut text).and_then(|()| text.write_str("\n")) {
            Ok(()) => text.bytes_written() as isize,
            Err(_) => EFBIG.to_errno() as isize,
        }
    }

    /// # Safety
    ///
    /// See [`show`](Self::show).
    unsafe extern "C" fn store(
        _: *mut bindings::device,
        raw: *mut bindings::device_attribute,
        text: *const c_char,
        len: usize,
    ) -> isize {
        // SAFETY: `raw` heads a live `File`, and sysfs lends us `len` bytes.
        let (this, text) =
            unsafe { (&*raw.cast::<Self>(), core::slice::from_raw_parts(text, len)) };
        let stored = match (this.attribute.store, core::str::from_utf8(text)) {
            (None, _) => Err(EACCES),
            (_, Err(_)) => Err(EINVAL),
            (Some(store), Ok(text)) => store(&this.data, text.trim_ascii()),
        };
        stored.map_or_else(|error| error.to_errno() as isize, |()| len as isize)
    }
}
