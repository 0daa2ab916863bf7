// SPDX-License-Identifier: GPL-2.0

//! Module parameters that appear in `/sys/module/<module>/parameters` and check their range.
//!
//! The parameters of the kernel's `module!` do neither. Declare these with [`module_param!`].
//!
//! [`module_param!`]: crate::module_param

#[cfg(all(MODULE, CONFIG_SYSFS))]
mod other_module;

use core::{fmt::Write, ops::RangeInclusive};
use kernel::{
    error::from_result,
    fmt,
    module_param::{KernelParam, ModuleParam},
    prelude::*,
    str::{BStr, Formatter},
    sync::atomic::{Atomic, AtomicType, Relaxed},
    ModuleMetadata,
};

/// Declares a module parameter as a static [`Param`].
///
/// The type is `bool`, `i32`, `u32`, `i64`, `u64`, `isize` or `usize`. `range` is optional. A value
/// outside it is refused with `EINVAL` and a log line, which at load time fails the load. With a
/// `mode` of `0o644` root can change the value at any time.
///
/// # Examples
///
/// ```
/// ext::module_param! {
///     /// How often to try.
///     pub(crate) static RETRIES: u32 = 3;
///     name: "retries",
///     description: "attempts before a download fails",
///     mode: 0o444,
///     range: 1..=10,
/// }
///
/// let retries = RETRIES.get();
/// ```
#[macro_export]
#[expect(clippy::crate_in_macro_def, reason = "the parameter is the caller's")]
macro_rules! module_param {
    (
        $(#[$attribute:meta])*
        $visibility:vis static $static:ident: $type:ident = $default:expr;
        name: $name:literal,
        description: $description:literal,
        mode: $mode:expr
        $(, range: $range:expr)? $(,)?
    ) => {
        $(#[$attribute])*
        $visibility static $static: $crate::param::Param<$type> =
            $crate::param::Param::new($default)$(.within($range))?;

        const _: () = {
            const INFO: &str = ::core::concat!(
                "parmtype=", $name, ":", ::core::stringify!($type), "\0",
                "parm=", $name, ":", $description, "\0",
            );

            #[link_section = ".modinfo"]
            #[used(compiler)]
            static MODINFO: [u8; INFO.len()] = $crate::param::to_array(INFO);

            #[link_section = "__param"]
            #[used(compiler)]
            static ENTRY: ::kernel::module_param::KernelParam =
                $static.entry::<crate::LocalModule>(::kernel::c_str!($name), $mode);
        };
    };
}

/// A type that a [`Param`] can have.
pub trait Value: ModuleParam + AtomicType + PartialOrd + fmt::Display + Sync + 'static {
    /// The value of a parameter that is named without `=`, if that is allowed.
    const BARE: Option<Self> = None;

    /// Writes the value as sysfs shows it.
    fn show(self, out: &mut impl Write) -> fmt::Result {
        out.write_fmt(fmt!("{self}\n"))
    }

    // The bound that generic code would need for these two is private to the `kernel` crate.
    #[doc(hidden)]
    fn load(from: &Atomic<Self>) -> Self;
    #[doc(hidden)]
    fn store(self, to: &Atomic<Self>);
}

macro_rules! atomic_access {
    () => {
        #[inline]
        fn load(from: &Atomic<Self>) -> Self {
            from.load(Relaxed)
        }

        #[inline]
        fn store(self, to: &Atomic<Self>) {
            to.store(self, Relaxed);
        }
    };
}

macro_rules! integer_values {
    ($($type:ty),*) => {
        $(impl Value for $type {
            atomic_access!();
        })*
    };
}

integer_values!(i32, u32, i64, u64, isize, usize);

impl Value for bool {
    const BARE: Option<Self> = Some(true);

    fn show(self, out: &mut impl Write) -> fmt::Result {
        out.write_str(if self { "Y\n" } else { "N\n" })
    }

    atomic_access!();
}

/// A module parameter.
pub struct Param<T: Value> {
    value: Atomic<T>,
    default: T,
    range: Option<RangeInclusive<T>>,
}

impl<T: Value> Param<T> {
    const OPERATIONS: bindings::kernel_param_ops = bindings::kernel_param_ops {
        flags: match T::BARE {
            Some(_) => bindings::KERNEL_PARAM_OPS_FL_NOARG,
            None => 0,
        },
        set: Some(Self::set_callback),
        get: Some(Self::get_callback),
        free: None,
    };

    /// The current value.
    #[inline]
    pub fn get(&self) -> T {
        T::load(&self.value)
    }

    #[doc(hidden)]
    pub const fn new(default: T) -> Self {
        Self {
            value: Atomic::new(default),
            default,
            range: None,
        }
    }

    #[doc(hidden)]
    pub const fn within(mut self, range: RangeInclusive<T>) -> Self {
        self.range = Some(range);
        self
    }

    #[doc(hidden)]
    pub const fn entry<M: ModuleMetadata>(
        &'static self,
        name: &'static CStr,
        mode: u16,
    ) -> KernelParam {
        // Evaluated while the driver is compiled.
        assert!(mode & !0o664 == 0, "a parameter's mode is at most 0o664");
        KernelParam::new(bindings::kernel_param {
            name: kernel::str::as_char_ptr_in_const_context(name),
            mod_: kernel::module::this_module::<M>().as_ptr(),
            ops: &Self::OPERATIONS,
            perm: mode,
            level: -1,
            flags: 0,
            __bindgen_anon_1: bindings::kernel_param__bindgen_ty_1 {
                arg: core::ptr::from_ref(self).cast_mut().cast(),
            },
        })
    }

    fn set(&self, name: &CStr, text: Option<&CStr>) -> Result {
        let value = match text {
            Some(text) => {
                T::try_from_param_arg(BStr::from_bytes(text.to_bytes().trim_ascii_end()))?
            }
            None => T::BARE.ok_or(EINVAL)?,
        };
        if let Some(range) = self.range.as_ref().filter(|range| !range.contains(&value)) {
            let (min, max) = (*range.start(), *range.end());
            pr_err!("parameter {name} must be from {min} to {max}, not {value}\n");
            return Err(EINVAL);
        }
        value.store(&self.value);
        Ok(())
    }

    /// # Safety
    ///
    /// `entry` must come from [`Self::entry`], and `text` must be null or a C string.
    unsafe extern "C" fn set_callback(
        text: *const c_char,
        entry: *const bindings::kernel_param,
    ) -> c_int {
        // SAFETY: `Self::entry` pointed these fields at a static `Self` and a static C string.
        let (this, name) = unsafe {
            (
                &*(*entry).__bindgen_anon_1.arg.cast::<Self>(),
                CStr::from_char_ptr((*entry).name),
            )
        };
        // SAFETY: By this function's requirement.
        let text = (!text.is_null()).then(|| unsafe { CStr::from_char_ptr(text) });
        from_result(|| this.set(name, text).map(|()| 0))
    }

    /// # Safety
    ///
    /// `entry` must come from [`Self::entry`], and `page` must be valid for writing 4 KiB.
    unsafe extern "C" fn get_callback(
        page: *mut c_char,
        entry: *const bindings::kernel_param,
    ) -> c_int {
        // SAFETY: `Self::entry` pointed the field at a static `Self`.
        let this = unsafe { &*(*entry).__bindgen_anon_1.arg.cast::<Self>() };
        from_result(|| {
            let mut text = [0; "-9223372036854775808\n\0".len()];
            let mut out = Formatter::new(&mut text);
            this.get().show(&mut out)?;
            let length = out.bytes_written();
            // SAFETY: `text` is far shorter than the page, and is not part of it.
            unsafe { page.copy_from_nonoverlapping(text.as_ptr(), text.len()) };
            Ok(c_int::try_from(length)?)
        })
    }
}

impl Param<u32> {
    /// Lets the `uint` parameter `name` of another module set this one too.
    ///
    /// A driver that takes the place of a C driver uses this to obey what is set under the C
    /// module's name. It has that effect only where this library is a module itself.
    pub fn inherit(&'static self, module: &CStr, name: &CStr) -> Result<Inherited> {
        #[cfg(not(all(MODULE, CONFIG_SYSFS)))]
        let _ = (module, name);
        Ok(Inherited {
            own: self,
            #[cfg(all(MODULE, CONFIG_SYSFS))]
            other: other_module::OtherModule::new(module, name)?,
        })
    }
}

/// A parameter that two modules have: see [`Param::inherit`].
pub struct Inherited {
    own: &'static Param<u32>,
    #[cfg(all(MODULE, CONFIG_SYSFS))]
    other: other_module::OtherModule,
}

impl Inherited {
    /// Our own value, unless that is the default and the other module is loaded. Does not sleep.
    #[inline]
    pub fn get(&self) -> u32 {
        let own = self.own.get();
        if own == self.own.default {
            #[cfg(all(MODULE, CONFIG_SYSFS))]
            return self.other.get().unwrap_or(own);
        }
        own
    }
}

/// The bytes of `text`, whose length is `N`.
#[doc(hidden)]
pub const fn to_array<const N: usize>(text: &str) -> [u8; N] {
    match text.as_bytes().first_chunk() {
        Some(bytes) => *bytes,
        None => [0; N],
    }
}
