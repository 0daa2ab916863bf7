// SPDX-License-Identifier: GPL-2.0

//! Listening on one of the kernel's blocking notifier chains.

use core::ptr::NonNull;
use kernel::{error::to_result, prelude::*};

/// One chain, and what to do with its events.
///
/// # Safety
///
/// `register` and `unregister` must use the same blocking chain. The implementation, and the call
/// of [`Registration::new`], must be compiled into this library's module, which is the one that
/// a registration keeps loaded.
pub unsafe trait Listener: Send + Sync + 'static {
    /// Listeners with a higher number hear of an event first.
    const PRIORITY: c_int = 0;

    /// # Safety
    ///
    /// `block` must be on no chain, and stay valid until it is unregistered.
    unsafe fn register(block: *mut bindings::notifier_block) -> c_int;

    /// # Safety
    ///
    /// `block` must have been registered with [`register`](Self::register).
    unsafe fn unregister(block: *mut bindings::notifier_block);

    /// # Safety
    ///
    /// The arguments must be those of a call that the chain is making.
    unsafe fn notify(&self, event: c_ulong, data: *mut c_void);
}

#[repr(C)]
struct Entry<T> {
    block: bindings::notifier_block,
    listener: T,
}

/// A listener on its chain. Making or dropping one from within a call of that chain deadlocks.
///
/// # Invariants
///
/// The pointer comes from a `KBox` that this owns. Its block is registered, and this holds a
/// reference to the library's module.
pub struct Registration<T: Listener>(NonNull<Entry<T>>);

// SAFETY: The listener is `Send`, and any thread may unregister a block.
unsafe impl<T: Listener> Send for Registration<T> {}
// SAFETY: A shared reference leads only to the listener, which is `Sync`.
unsafe impl<T: Listener> Sync for Registration<T> {}

impl<T: Listener> Registration<T> {
    /// Puts `listener` on its chain.
    pub fn new(listener: T) -> Result<Self> {
        let block = bindings::notifier_block {
            notifier_call: Some(Self::notify_callback),
            priority: T::PRIORITY,
            ..Default::default()
        };
        let entry = KBox::new(Entry { block, listener }, GFP_KERNEL)?;
        let entry = NonNull::from(KBox::leak(entry));
        // SAFETY: The block is the first field, and stays allocated until it is unregistered.
        if let Err(error) = to_result(unsafe { T::register(entry.as_ptr().cast()) }) {
            // SAFETY: The box was leaked above, and the chain has not kept the pointer.
            drop(unsafe { KBox::from_raw(entry.as_ptr()) });
            return Err(error);
        }
        // SAFETY: We are running this library's code, so its module is live. The reference keeps
        // the callback loaded even if the registration is leaked.
        unsafe { bindings::this_module_get() };
        // INVARIANT: Established just above.
        Ok(Self(entry))
    }

    /// The listener.
    #[inline]
    pub fn listener(&self) -> &T {
        // SAFETY: The entry lives as long as we do, and the chain writes only to its block.
        unsafe { &(*self.0.as_ptr()).listener }
    }

    /// # Safety
    ///
    /// Only `T`'s chain may call this, with the block of an `Entry<T>`.
    unsafe extern "C" fn notify_callback(
        block: *mut bindings::notifier_block,
        event: c_ulong,
        data: *mut c_void,
    ) -> c_int {
        // SAFETY: The block heads an entry, which lives until the chain has let go of it.
        unsafe { (*block.cast::<Entry<T>>()).listener.notify(event, data) };
        bindings::NOTIFY_DONE as c_int
    }
}

impl<T: Listener> Drop for Registration<T> {
    fn drop(&mut self) {
        // SAFETY: By the invariant the block is registered, and the box and the module reference
        // are ours. The chain is a blocking one, so no call runs once the block is off it. Our
        // owner's module depends on the library and holds another reference.
        unsafe {
            T::unregister(self.0.as_ptr().cast());
            drop(KBox::from_raw(self.0.as_ptr()));
            bindings::this_module_put();
        }
    }
}
