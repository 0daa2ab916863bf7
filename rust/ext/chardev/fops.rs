// SPDX-License-Identifier: GPL-2.0

//! The C file operations behind [`Operations`].
//!
//! From a successful [`open`] until [`release`], the file's `private_data` is a
//! `Pin<KBox<T>>` in its foreign form.

use super::{uring, File, Operations, PollTable};
use kernel::{
    error::from_result, fs, module::this_module, prelude::*, sync, sync::Arc,
    types::ForeignOwnable, uaccess::UserSlice,
};
use pin_init::InPlaceWrite;

type Open = unsafe extern "C" fn(*mut bindings::inode, *mut bindings::file) -> c_int;

/// The table for `T`. `find_and_open` finds the device's data and returns what [`open`] does.
pub(super) const fn table<T: Operations>(find_and_open: Open) -> bindings::file_operations {
    bindings::file_operations {
        owner: this_module::<T::OwnerModule>().as_ptr(),
        open: Some(find_and_open),
        release: Some(release::<T>),
        read: if T::HAS_READ || T::HAS_READ_TO {
            Some(read::<T>)
        } else {
            None
        },
        write: if T::HAS_WRITE { Some(write::<T>) } else { None },
        poll: if T::HAS_POLL { Some(poll::<T>) } else { None },
        unlocked_ioctl: if T::HAS_IOCTL { Some(ioctl::<T>) } else { None },
        #[cfg(CONFIG_COMPAT)]
        compat_ioctl: if T::HAS_COMPAT_IOCTL {
            Some(compat_ioctl::<T>)
        } else if T::HAS_IOCTL {
            bindings::compat_ptr_ioctl
        } else {
            None
        },
        uring_cmd: if T::HAS_URING_CMD {
            Some(uring::issue::<T>)
        } else {
            None
        },
        ..pin_init::zeroed()
    }
}

/// # Safety
///
/// `inode` and `file` must be the arguments of a running `open` operation from [`table::<T>`].
pub(super) unsafe fn open<T: Operations>(
    inode: *mut bindings::inode,
    file: *mut bindings::file,
    device: Arc<T::Device>,
) -> c_int {
    from_result(|| {
        // SAFETY: The file is being opened, so nobody else sees its mode yet. This cannot fail.
        unsafe { bindings::stream_open(inode, file) };
        // First, because an `open` that returns a plain `Result` has already taken effect.
        let memory = KBox::<T>::new_uninit(GFP_KERNEL_ACCOUNT)?;
        // SAFETY: `file` is the argument of the running operation.
        let state = memory.write_pin_init(T::open(device, unsafe { File::from_raw(file) }))?;
        // SAFETY: `private_data` belongs to the file operations, and no other runs yet.
        unsafe { (*file).private_data = state.into_foreign() };
        Ok(0)
    })
}

/// # Safety
///
/// `file` must be the argument of an operation from [`table::<T>`], other than `open` and
/// `release`, that runs on this thread for all of `'a`.
#[inline]
unsafe fn borrow<'a, T: Operations>(file: *mut bindings::file) -> (&'a T, &'a File) {
    // SAFETY: By this function's requirement, under which the VFS holds a reference.
    unsafe { (state(file), File::from_raw(file)) }
}

/// # Safety
///
/// `file` must have been opened through [`table::<T>`], and be referenced for all of `'a`.
#[inline]
pub(super) unsafe fn state<'a, T: Operations>(file: *mut bindings::file) -> &'a T {
    // SAFETY: Between a successful `open` and `release`, `private_data` is the box and does not
    // change.
    unsafe { Pin::<KBox<T>>::borrow((*file).private_data) }.get_ref()
}

/// # Safety
///
/// Only the VFS may call this, through [`table::<T>`].
unsafe extern "C" fn release<T: Operations>(
    _inode: *mut bindings::inode,
    file: *mut bindings::file,
) -> c_int {
    // SAFETY: The VFS releases an opened file once, after every other operation has returned.
    let state = unsafe { Pin::<KBox<T>>::from_foreign((*file).private_data) };
    state.release();
    0
}

#[inline]
fn byte_count(result: Result<usize>) -> isize {
    match result.and_then(|count| isize::try_from(count).map_err(|_| EOVERFLOW)) {
        Ok(count) => count,
        Err(error) => error.to_errno() as isize,
    }
}

/// # Safety
///
/// Only the VFS may call this, through [`table::<T>`].
unsafe extern "C" fn read<T: Operations>(
    file: *mut bindings::file,
    buffer: *mut c_char,
    length: usize,
    _position: *mut bindings::loff_t,
) -> isize {
    // SAFETY: `file` is this operation's argument, and the borrow ends with it.
    let (state, file) = unsafe { borrow::<T>(file) };
    byte_count(state.read_to(file, UserPtr::from_ptr(buffer.cast()), length))
}

/// # Safety
///
/// Only the VFS may call this, through [`table::<T>`].
unsafe extern "C" fn write<T: Operations>(
    file: *mut bindings::file,
    data: *const c_char,
    length: usize,
    _position: *mut bindings::loff_t,
) -> isize {
    // SAFETY: `file` is this operation's argument, and the borrow ends with it.
    let (state, file) = unsafe { borrow::<T>(file) };
    let data = UserSlice::new(UserPtr::from_ptr(data.cast_mut().cast()), length);
    byte_count(state.write(file, data.reader()))
}

/// # Safety
///
/// Only the VFS may call this, through [`table::<T>`].
unsafe extern "C" fn ioctl<T: Operations>(
    file: *mut bindings::file,
    command: c_uint,
    argument: c_ulong,
) -> c_long {
    // SAFETY: `file` is this operation's argument, and the borrow ends with it.
    let (state, file) = unsafe { borrow::<T>(file) };
    state
        .ioctl(file, command, argument)
        .unwrap_or_else(|error| error.to_errno() as c_long)
}

/// # Safety
///
/// Only the VFS may call this, through [`table::<T>`].
#[cfg(CONFIG_COMPAT)]
unsafe extern "C" fn compat_ioctl<T: Operations>(
    file: *mut bindings::file,
    command: c_uint,
    argument: c_ulong,
) -> c_long {
    // SAFETY: `file` is this operation's argument, and the borrow ends with it.
    let (state, file) = unsafe { borrow::<T>(file) };
    state
        .compat_ioctl(file, command, argument)
        .unwrap_or_else(|error| error.to_errno() as c_long)
}

/// # Safety
///
/// Only the VFS may call this, through [`table::<T>`].
unsafe extern "C" fn poll<T: Operations>(
    file: *mut bindings::file,
    table: *mut bindings::poll_table,
) -> bindings::__poll_t {
    // SAFETY: `file` is this operation's argument, and the borrow ends with it.
    let (state, _) = unsafe { borrow::<T>(file) };
    // SAFETY: The VFS holds a reference, and `fdget_pos` protects nothing on a stream.
    let file = unsafe { fs::File::from_raw_file(file) };
    // SAFETY: The VFS passes null or a table that is valid during this operation.
    let table = unsafe { sync::poll::PollTable::from_raw(table) };
    // `T::poll` is generic over `'file`, so what it registers is borrowed from `state` for any
    // lifetime that we could have picked, up to `release`. By then every poller has left.
    state.poll(&PollTable::new(table, file)).0
}
