// SPDX-License-Identifier: GPL-2.0

//! Reading a parameter of another module, whenever that is loaded.

use crate::notifier::{Listener, Registration};
use core::ptr;
use kernel::{
    prelude::*,
    str::CString,
    sync::{
        atomic::{Acquire, Atomic, Relaxed, Release},
        rcu,
    },
};

/// # Invariants
///
/// `value` is null or points at a `uint` in a module. That stays in memory for an RCU grace period
/// after `value` has stopped pointing at it.
struct Watcher {
    module: CString,
    name: CString,
    value: Atomic<*mut u32>,
}

impl Watcher {
    /// # Safety
    ///
    /// `module` must be live and have the name that is watched, and its `MODULE_STATE_GOING` must
    /// reach this listener after the call.
    unsafe fn attach(&self, module: *const bindings::module) {
        // SAFETY: A live module has `num_kp` parameters, each with a name. With these operations
        // the argument is a `uint` of that module.
        unsafe {
            for index in 0..(*module).num_kp as usize {
                let parameter = (*module).kp.add(index);
                if ptr::eq((*parameter).ops, &raw const bindings::param_ops_uint)
                    && CStr::from_char_ptr((*parameter).name) == &*self.name
                {
                    // INVARIANT: `notify` takes the pointer back before the module goes.
                    let value = (*parameter).__bindgen_anon_1.arg.cast();
                    self.value.store(value, Release);
                }
            }
        }
    }

    /// # Safety
    ///
    /// The watcher must be registered.
    unsafe fn attach_if_loaded(&self) {
        // SAFETY: This library is a loaded module, so its kobject is in the set of `/sys/module`,
        // whose members all head a `module_kobject`. The reference that is found keeps the
        // module's structure in memory. A reference to a module that has finished its
        // initialisation keeps it from going.
        unsafe {
            let modules = bindings::__this_module.mkobj.kobj.kset;
            let found = bindings::kset_find_obj(modules, self.module.as_char_ptr());
            if found.is_null() {
                return;
            }
            let module = (*found.cast::<bindings::module_kobject>()).mod_;
            if !module.is_null() && bindings::try_module_get(module) {
                let state = (&raw const (*module).state).read_volatile();
                if state == bindings::module_state_MODULE_STATE_LIVE {
                    self.attach(module);
                }
                bindings::module_put(module);
            }
            bindings::kobject_put(found);
        }
    }
}

// SAFETY: The module chain is a blocking one, and `OtherModule::new` is never inlined.
unsafe impl Listener for Watcher {
    unsafe fn register(block: *mut bindings::notifier_block) -> c_int {
        // SAFETY: By this function's requirement.
        unsafe { bindings::register_module_notifier(block) }
    }

    unsafe fn unregister(block: *mut bindings::notifier_block) {
        // SAFETY: By this function's requirement.
        unsafe { bindings::unregister_module_notifier(block) };
    }

    unsafe fn notify(&self, event: c_ulong, module: *mut c_void) {
        let module = module.cast::<bindings::module>();
        // SAFETY: The chain passes a module, whose name is a C string.
        if unsafe { CStr::from_char_ptr((&raw const (*module).name).cast()) } != &*self.module {
            return;
        }
        if event == bindings::module_state_MODULE_STATE_LIVE as c_ulong {
            // SAFETY: The loader holds a reference to the module until this event is over.
            unsafe { self.attach(module) };
        } else if event == bindings::module_state_MODULE_STATE_GOING as c_ulong {
            self.value.store(ptr::null_mut(), Relaxed);
            // SAFETY: A blocking chain may sleep.
            // INVARIANT: The module is freed only after this event.
            unsafe { bindings::synchronize_rcu() };
        }
    }
}

/// A `uint` parameter of another module.
pub(super) struct OtherModule(Registration<Watcher>);

impl OtherModule {
    #[inline(never)]
    pub(super) fn new(module: &CStr, name: &CStr) -> Result<Self> {
        let registration = Registration::new(Watcher {
            module: module.try_into()?,
            name: name.try_into()?,
            value: Atomic::new(ptr::null_mut()),
        })?;
        // SAFETY: It was registered just above.
        unsafe { registration.listener().attach_if_loaded() };
        Ok(Self(registration))
    }

    /// `None` while the module is not loaded.
    #[inline]
    pub(super) fn get(&self) -> Option<u32> {
        let value = &self.0.listener().value;
        if value.load(Relaxed).is_null() {
            return None;
        }
        let _guard = rcu::read_lock();
        let value = value.load(Acquire);
        // SAFETY: By the invariant the variable outlasts the guard. C stores it as one word.
        (!value.is_null()).then(|| unsafe { Atomic::from_ptr(value) }.load(Relaxed))
    }
}
