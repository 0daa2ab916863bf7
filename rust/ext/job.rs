// SPDX-License-Identifier: GPL-2.0

//! A work item that its owner can wait for.
//!
//! The `kernel` crate's work items cannot be cancelled, so they may outlive their module.

use core::ptr::NonNull;
use kernel::{
    prelude::*,
    sync::{Arc, LockClassKey, Mutex},
    types::Opaque,
};

/// Makes a [`Job`](crate::job::Job), with lock classes of its own.
#[macro_export]
macro_rules! new_job {
    () => {
        $crate::job::Job::new(
            ::kernel::static_lock_class!(),
            ::kernel::static_lock_class!(),
        )
    };
    (freezable) => {
        $crate::job::Job::new_freezable(
            ::kernel::static_lock_class!(),
            ::kernel::static_lock_class!(),
        )
    };
}

type Body = KBox<dyn FnMut() + Send>;

/// # Invariants
///
/// - `work` is initialised, and is disabled before the [`Job`] gives up its reference.
/// - `queue` is valid until `work` is disabled.
#[pin_data]
#[repr(C)]
struct Inner {
    #[pin]
    work: Opaque<bindings::work_struct>,
    #[pin]
    body: Mutex<Option<Body>>,
    queue: *mut bindings::workqueue_struct,
}

/// Owns a work queue.
struct OwnQueue(NonNull<bindings::workqueue_struct>);

// SAFETY: Any thread may destroy a work queue.
unsafe impl Send for OwnQueue {}
// SAFETY: There are no methods on `&self`.
unsafe impl Sync for OwnQueue {}

impl Drop for OwnQueue {
    fn drop(&mut self) {
        // SAFETY: The queue is ours. Its only item was never made, or has been disabled.
        unsafe { bindings::destroy_workqueue(self.0.as_ptr()) };
    }
}

// SAFETY: A work item belongs to no thread, and the body is `Send`.
unsafe impl Send for Inner {}
// SAFETY: The work queue locks for itself, and the body is behind a mutex.
unsafe impl Sync for Inner {}

impl Inner {
    /// # Safety
    ///
    /// Only the work queue may call this, for the `work` of an `Inner`.
    unsafe extern "C" fn run(work: *mut bindings::work_struct) {
        // SAFETY: `work` is the first field, and by the invariant the job's reference is there.
        let this = unsafe { &*work.cast::<Self>() };
        if let Some(body) = &mut *this.body.lock() {
            body();
        }
    }
}

/// Runs a closure in a kernel thread after each [`Waker::wake`]. The closure may sleep for long.
///
/// Dropping the job waits for a run that has begun, and there is none after that. So the closure
/// must not drop, set or flush its own job.
pub struct Job(
    Waker,
    #[expect(dead_code, reason = "only dropped")] Option<OwnQueue>,
);

/// Starts the runs of a [`Job`]. It may outlive the job, and then does nothing.
#[derive(Clone)]
pub struct Waker(Arc<Inner>);

impl Job {
    /// A job with nothing to do yet, so that its closure can own things that need its waker.
    /// Use [`new_job!`](crate::new_job).
    pub fn new(
        work_class: Pin<&'static LockClassKey>,
        body_class: Pin<&'static LockClassKey>,
    ) -> Result<Self> {
        Self::on_queue(None, work_class, body_class)
    }

    /// A job that does not run while the system sleeps, or while devices suspend and resume.
    /// Going to sleep waits for a run that has begun. Use `new_job!(freezable)`.
    pub fn new_freezable(
        work_class: Pin<&'static LockClassKey>,
        body_class: Pin<&'static LockClassKey>,
    ) -> Result<Self> {
        // The system's freezable queues are bound to a CPU, whose other work a long run would delay.
        // SAFETY: This only allocates.
        let queue = NonNull::new(unsafe { bindings::alloc_freezable_workqueue() });
        Self::on_queue(Some(OwnQueue(queue.ok_or(ENOMEM)?)), work_class, body_class)
    }

    fn on_queue(
        own_queue: Option<OwnQueue>,
        work_class: Pin<&'static LockClassKey>,
        body_class: Pin<&'static LockClassKey>,
    ) -> Result<Self> {
        // INVARIANT: The job's own queue is dropped after `Job::drop`, and the system's never.
        let queue = match &own_queue {
            Some(own) => own.0.as_ptr(),
            // SAFETY: The kernel sets this once, at boot.
            None => unsafe { bindings::system_dfl_long_wq },
        };
        let inner = pin_init!(Inner {
            work <- Opaque::ffi_init(|slot| {
                let (name, key) = (c"ext::Job".as_char_ptr(), work_class.as_ptr());
                // SAFETY: `slot` is the pinned memory of the item, and name and key are static.
                unsafe { bindings::init_work_with_key(slot, Some(Inner::run), false, name, key) }
            }),
            body <- Mutex::new(None, c"ext::Job::body", body_class),
            queue,
        });
        let waker = Waker(Arc::pin_init(inner, GFP_KERNEL_ACCOUNT)?);
        Ok(Self(waker, own_queue))
    }

    /// Sets what each run does.
    pub fn set(&self, body: impl FnMut() + Send + 'static) -> Result {
        let body: Body = KBox::new(body, GFP_KERNEL_ACCOUNT)?;
        *self.0 .0.body.lock() = Some(body);
        Ok(())
    }

    /// Sleeps until the run that was last asked for has ended.
    pub fn flush(&self) {
        // SAFETY: The item is initialised.
        unsafe { bindings::flush_work(self.0 .0.work.get()) };
    }

    /// The job's waker.
    pub fn waker(&self) -> &Waker {
        &self.0
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        let Waker(inner) = &self.0;
        // SAFETY: The item is initialised. INVARIANT: It can never be queued again.
        unsafe { bindings::disable_work_sync(inner.work.get()) };
        // The body may own a waker.
        let body = inner.body.lock().take();
        drop(body);
    }
}

impl Waker {
    /// Has the job run once more, soon. Does not sleep.
    pub fn wake(&self) {
        let any_cpu = bindings::wq_misc_consts_WORK_CPU_UNBOUND as c_int;
        // SAFETY: The item is initialised. If it is disabled, this call does not look at the queue.
        // If not, disabling waits for this call, and until then the job keeps item and queue alive.
        unsafe { bindings::queue_work_on(any_cpu, self.0.queue, self.0.work.get()) };
    }
}
