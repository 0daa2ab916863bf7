// SPDX-License-Identifier: GPL-2.0

//! Character devices with per-device data.
//!
//! A driver implements [`Operations`] on the type that stands for one open file, and publishes
//! nodes in one of two ways:
//!
//! - as a [`misc::Node`], which needs nothing else;
//! - as a [`major::Node`], under a fixed major number and a class of its own.
//!
//! A node holds an [`Arc`] of the device's data and hands a clone to each `open`. Dropping the node
//! removes it from `/dev` but does not wait for open files: they keep the data and the module
//! alive. The driver therefore records in that data that the device is gone, and wakes its waiters.
//!
//! Files are streams. They have no position, and `lseek`, `pread` and `pwrite` give `ESPIPE`.
//!
//! # Examples
//!
//! ```
//! # use kernel::{sync::Arc, uaccess::UserSliceWriter};
//! # struct Sensor;
//! # impl Sensor { fn next_sample(&self, _: bool) -> Result<u32> { Ok(0) } }
//! # let sensor = Arc::new(Sensor, GFP_KERNEL)?;
//! struct Reader(Arc<Sensor>);
//!
//! #[vtable]
//! impl chardev::Operations for Reader {
//!     type Device = Sensor;
//!
//!     fn open(sensor: Arc<Sensor>, _: &chardev::File) -> impl PinInit<Self, Error> {
//!         Ok(Self(sensor))
//!     }
//!
//!     fn read(&self, file: &chardev::File, mut buffer: UserSliceWriter) -> Result<usize> {
//!         let sample: u32 = self.0.next_sample(file.is_nonblocking())?;
//!         buffer.write(&sample)?;
//!         Ok(size_of_val(&sample))
//!     }
//! }
//!
//! let node = chardev::misc::Node::new::<Reader>(fmt!("sensor"), 0o600, Some(dev), sensor)?;
//! ```

mod class;
mod fops;
pub mod major;
pub mod misc;
mod mutex;
mod poll;
mod unload;
pub mod uring;
mod user;

pub use mutex::{InterruptibleGuard, InterruptibleMutex};
pub use poll::{Events, PollTable};
pub use user::{read_user, user_memory, write_user};

use kernel::{
    error::VTABLE_DEFAULT_ERROR,
    fs::{file::flags, LocalFile},
    prelude::*,
    sync::Arc,
    uaccess::{UserSliceReader, UserSliceWriter},
};

/// The state of one open file, and the system calls on it.
///
/// Calls on one file can run concurrently. The value is dropped when the file is released, and the
/// module that implements the trait cannot be unloaded before that.
#[vtable]
pub trait Operations: Sized + Send + Sync + 'static {
    /// What all files of one node share.
    type Device: Send + Sync + 'static;

    /// Opens a file. The initialiser can be a plain `Result<Self>`.
    ///
    /// The node may be dropped while this runs. For a misc device this runs under the kernel's one
    /// lock for all misc devices, so it must not wait for long, nor create or drop a misc node.
    fn open(device: Arc<Self::Device>, file: &File) -> impl PinInit<Self, Error>;

    /// Runs when the last reference to the file goes, just before `self` is dropped.
    fn release(&self) {}

    /// Fills `buffer` from its start, and returns the number of bytes written to it.
    fn read(&self, _file: &File, _buffer: UserSliceWriter) -> Result<usize> {
        build_error!(VTABLE_DEFAULT_ERROR)
    }

    /// In place of [`read`](Self::read), for an interface whose count is not the buffer's size.
    #[inline]
    fn read_to(&self, file: &File, address: UserPtr, count: usize) -> Result<usize> {
        let buffer = kernel::uaccess::UserSlice::new(address, count);
        self.read(file, buffer.writer())
    }

    /// Consumes `data` from its start, and returns the number of bytes taken.
    fn write(&self, _file: &File, _data: UserSliceReader) -> Result<usize> {
        build_error!(VTABLE_DEFAULT_ERROR)
    }

    /// Handles an ioctl. An unknown command should give `ENOTTY`.
    fn ioctl(&self, _file: &File, _command: u32, _argument: usize) -> Result<isize> {
        build_error!(VTABLE_DEFAULT_ERROR)
    }

    /// Handles an ioctl from a 32-bit process on a 64-bit kernel.
    ///
    /// Without it such calls go to [`Operations::ioctl`], which is right unless a command's number
    /// or data depend on the size of a pointer or a `long`.
    fn compat_ioctl(&self, _file: &File, _command: u32, _argument: usize) -> Result<isize> {
        build_error!(VTABLE_DEFAULT_ERROR)
    }

    /// Tells `table` what to wait on, and then returns the events that hold now.
    fn poll<'file>(&'file self, _table: &PollTable<'_, 'file>) -> Events {
        build_error!(VTABLE_DEFAULT_ERROR)
    }

    /// Handles an io_uring command, and returns its result unless it defers it.
    ///
    /// This may sleep, but holds up the ring while it does. `EAGAIN` is reported as `EBUSY`.
    fn uring_cmd(&self, _command: uring::Command<'_>) -> Result<u32> {
        build_error!(VTABLE_DEFAULT_ERROR)
    }

    /// Asks that a deferred command be completed soon, as its ring or its task is going away.
    ///
    /// This is repeated until the command has finished, so it may name one that the driver has
    /// not stored yet or has already completed. `IORING_OP_ASYNC_CANCEL` does not lead here.
    fn uring_cancel(&self, _id: uring::Id) {}
}

/// The kernel's side of the file that a call is made on.
#[repr(transparent)]
pub struct File(LocalFile);

impl File {
    /// # Safety
    ///
    /// The VFS must have passed `file` to a file operation that runs on this thread for all of
    /// `'a`.
    #[inline]
    unsafe fn from_raw<'a>(file: *mut bindings::file) -> &'a Self {
        // SAFETY: The VFS holds a reference during the operation. All our files are streams, on
        // which `fdget_pos` protects nothing, so there is no such region to respect.
        let file = unsafe { LocalFile::from_raw_file(file) };
        // SAFETY: `Self` is a transparent wrapper of `LocalFile`.
        unsafe { &*core::ptr::from_ref(file).cast() }
    }

    /// Whether `O_NONBLOCK` is set. `fcntl` can change it between calls.
    #[inline]
    pub fn is_nonblocking(&self) -> bool {
        self.0.flags() & flags::O_NONBLOCK != 0
    }
}

impl core::ops::Deref for File {
    type Target = LocalFile;

    #[inline]
    fn deref(&self) -> &LocalFile {
        &self.0
    }
}
