// SPDX-License-Identifier: GPL-2.0

//! Nodes under a fixed major number, with a class and minors allocated lowest first.
//!
//! The driver keeps a [`Major`] in a static, names it in [`HasMajor`], holds a [`Registration`] in
//! its module, and creates a [`Node`] for each device.

use super::{
    class::Class,
    fops,
    unload::{UnloadGuard, Withdraw},
    Operations,
};
use core::{
    marker::PhantomData,
    ptr::{self, NonNull},
};
use kernel::{
    device::Device,
    error::{from_err_ptr, to_result},
    fmt,
    module::this_module,
    prelude::*,
    static_lock_class,
    str::CString,
    sync::{
        atomic::{Acquire, Atomic, Relaxed, Release},
        Arc, Mutex,
    },
    types::{Opaque, ScopeGuard},
};

/// How many nodes a major can have.
pub const MINORS: u32 = 256;

/// File operations that are served under a fixed major.
pub trait HasMajor: Operations {
    /// The major, which is the same on every call.
    fn major() -> &'static Major<Self::Device>;
}

/// A major number and the data of its nodes.
///
/// # Invariants
///
/// Once `stage` is `READY`, `nodes` is initialised and `self` never moves.
pub struct Major<D> {
    number: u32,
    region_name: &'static CStr,
    class_name: &'static CStr,
    stage: Atomic<u32>,
    nodes: Opaque<Mutex<Option<Nodes<D>>>>,
}

// A mutex has no constant initialiser, so the first registration sets it up.
const NEW: u32 = 0;
const STARTING: u32 = 1;
const READY: u32 = 2;

// SAFETY: `nodes` is written by the one thread that leaves `NEW`, and then used only as a mutex
// around `Arc<D>`s, after acquiring `READY`.
unsafe impl<D: Send + Sync> Sync for Major<D> {}

/// What exists while a major is registered.
struct Nodes<D> {
    class: Arc<Class>,
    first_minor: u32,
    /// From `first_minor` on.
    by_minor: KVec<Option<Arc<D>>>,
}

impl<D> Major<D> {
    /// Describes major `number`, which is `region_name` in `/proc/devices` and whose nodes are in
    /// `/sys/class/<class_name>`.
    pub const fn new(number: u32, region_name: &'static CStr, class_name: &'static CStr) -> Self {
        Self {
            number,
            region_name,
            class_name,
            stage: Atomic::new(NEW),
            nodes: Opaque::uninit(),
        }
    }

    fn nodes(&self) -> Option<&Mutex<Option<Nodes<D>>>> {
        // SAFETY: By the invariant.
        (self.stage.load(Acquire) == READY).then(|| unsafe { &*self.nodes.get() })
    }

    /// Sets up the lock. Fails with `EBUSY` on all calls but the first.
    fn start(&'static self) -> Result<&'static Mutex<Option<Nodes<D>>>> {
        self.stage
            .cmpxchg(NEW, STARTING, Relaxed)
            .map_err(|_| EBUSY)?;
        let nodes = Mutex::new(None, crate::lock_name!(), static_lock_class!());
        // SAFETY: Only we left `NEW`, nobody reads `nodes` before `READY`, and a `'static` borrow
        // means that it never moves.
        unsafe { pin_init::raw_init(self.nodes.get(), nodes) };
        // INVARIANT: Established just above.
        self.stage.store(READY, Release);
        self.nodes().ok_or(EBUSY)
    }

    fn find(&self, minor: u32) -> Option<Arc<D>> {
        let nodes = self.nodes()?.lock();
        let nodes = nodes.as_ref()?;
        let index = minor.checked_sub(nodes.first_minor)?;
        nodes.by_minor.get(index as usize)?.clone()
    }

    fn device_number(&self, minor: u32) -> bindings::dev_t {
        (self.number << bindings::MINORBITS) | minor
    }
}

/// Keeps a major and its class registered. A major can be registered once per module load.
pub struct Registration<T: HasMajor>(#[expect(dead_code)] UnloadGuard<Region<T>>);

impl<T: HasMajor> Registration<T> {
    /// Registers `T`'s major. Fails with `EBUSY` if it is in use.
    pub fn new() -> Result<Self> {
        Self::register(0, Region::whole, || Class::new(T::major().class_name))
    }

    /// Takes the minors from `first_minor` on of major `number`, which a built-in driver has
    /// registered and does not use up. The nodes join that driver's class.
    ///
    /// Fails with `EINVAL` if `T` has another major, with `ENOENT` if there is no such class, and
    /// with `EBUSY` while another registration of this kind exists.
    ///
    /// # Safety
    ///
    /// The class named `class` must never be unregistered, and no C code may add a `cdev` for
    /// exactly these minors.
    pub unsafe fn beside(number: u32, class: &CStr, first_minor: u32) -> Result<Self> {
        // SAFETY: By this function's requirement.
        let class = || unsafe { Class::find(class) };
        Self::register(first_minor, || Region::part(number, first_minor), class)
    }

    fn register(
        first_minor: u32,
        region: impl FnOnce() -> Result<Region<T>>,
        class: impl FnOnce() -> Result<Class>,
    ) -> Result<Self> {
        let major = T::major();
        if major.number == 0 {
            return Err(EINVAL);
        }
        let nodes = major.start()?;
        let region = region()?;
        let class = Arc::new(class()?, GFP_KERNEL)?;
        *nodes.lock() = Some(Nodes {
            class,
            first_minor,
            by_minor: KVec::new(),
        });
        UnloadGuard::new(this_module::<T::OwnerModule>(), region).map(Self)
    }
}

/// Whether a region with a `part` exists. The kernel accepts two `cdev`s for the same minors, but
/// deleting one may then unlist the other and leave the freed one listed.
static HAS_PART: Atomic<bool> = Atomic::new(false);

/// # Invariants
///
/// `part` is a `cdev` that we have added, and we have set [`HAS_PART`] for it.
/// Without one, we have registered all minors of `major`.
struct Region<T: HasMajor> {
    major: &'static Major<T::Device>,
    part: Option<NonNull<bindings::cdev>>,
    _operations: PhantomData<fn() -> T>,
}

// SAFETY: Any thread may delete a `cdev`, and the major is `Sync` because `T::Device` is.
unsafe impl<T: HasMajor> Send for Region<T> {}

impl<T: HasMajor> Region<T> {
    const TABLE: bindings::file_operations = fops::table::<T>(Self::open);

    const fn table() -> &'static bindings::file_operations {
        &Self::TABLE
    }

    fn whole() -> Result<Self> {
        let major = T::major();
        let name = major.region_name.as_char_ptr();
        // SAFETY: The name is copied. The table lives as long as its owner, and the registration's
        // guard withdraws it before that goes.
        to_result(unsafe {
            bindings::__register_chrdev(major.number, 0, MINORS, name, Self::table())
        })?;
        // INVARIANT: Registered just above.
        Ok(Self {
            major,
            part: None,
            _operations: PhantomData,
        })
    }

    /// Where ranges of minors overlap, the kernel opens a node through the smallest.
    fn part(number: u32, first_minor: u32) -> Result<Self> {
        let major = T::major();
        let count = MINORS.checked_sub(first_minor).ok_or(EINVAL)?;
        if major.number != number {
            return Err(EINVAL);
        }
        HAS_PART.cmpxchg(false, true, Acquire).map_err(|_| EBUSY)?;
        let claim = ScopeGuard::new(|| HAS_PART.store(false, Release));
        // SAFETY: It has no requirements.
        let cdev = NonNull::new(unsafe { bindings::cdev_alloc() }).ok_or(ENOMEM)?;
        let raw = cdev.as_ptr();
        // SAFETY: Nobody else sees the `cdev` before it is added, and if that fails ours is the
        // only reference. The table is as in `whole`.
        unsafe {
            (*raw).owner = Self::table().owner;
            (*raw).ops = Self::table();
            to_result(bindings::cdev_add(
                raw,
                major.device_number(first_minor),
                count,
            ))
            .inspect_err(|_| bindings::kobject_put(&raw mut (*raw).kobj))?;
        }
        claim.dismiss();
        // INVARIANT: Established just above.
        Ok(Self {
            major,
            part: Some(cdev),
            _operations: PhantomData,
        })
    }

    /// # Safety
    ///
    /// Only the VFS may call this, through [`Self::TABLE`].
    unsafe extern "C" fn open(inode: *mut bindings::inode, file: *mut bindings::file) -> c_int {
        // SAFETY: The inode is valid during the call, and its device number never changes.
        let minor = unsafe { (*inode).i_rdev } & bindings::MINORMASK;
        match T::major().find(minor) {
            // SAFETY: These are the arguments of the `open` in `T`'s table.
            Some(data) => unsafe { fops::open::<T>(inode, file, data) },
            None => ENXIO.to_errno(),
        }
    }
}

impl<T: HasMajor> Withdraw for Region<T> {
    unsafe fn withdraw(&self) {
        let (number, name) = (self.major.number, self.major.region_name.as_char_ptr());
        // SAFETY: By the invariant, and the caller sees to it that this happens once.
        unsafe {
            match self.part {
                Some(cdev) => bindings::cdev_del(cdev.as_ptr()),
                None => bindings::__unregister_chrdev(number, 0, MINORS, name),
            }
        };
        if self.part.is_some() {
            HAS_PART.store(false, Release);
        }
    }
}

impl<T: HasMajor> Drop for Region<T> {
    fn drop(&mut self) {
        // SAFETY: A region that was withdrawn is not dropped, and this is its last use.
        unsafe { self.withdraw() };
        let nodes = self.major.nodes().and_then(|nodes| nodes.lock().take());
        // Outside the lock, because this can run a driver's destructors.
        drop(nodes);
    }
}

/// A minor that leads to a device's data until it is dropped.
struct Minor<D: 'static> {
    major: &'static Major<D>,
    index: usize,
    number: bindings::dev_t,
}

impl<D> Minor<D> {
    fn new(major: &'static Major<D>, parent: &Device, data: &Arc<D>) -> Result<(Self, Arc<Class>)> {
        let mut nodes = major.nodes().ok_or(ENODEV)?.lock();
        let nodes = (*nodes).as_mut().ok_or(ENODEV)?;
        let (by_minor, count) = (&mut nodes.by_minor, MINORS - nodes.first_minor);
        let index = by_minor.iter().take_while(|slot| slot.is_some()).count();
        match by_minor.get_mut(index) {
            Some(slot) => *slot = Some(data.clone()),
            None if index < count as usize => by_minor.push(Some(data.clone()), GFP_KERNEL)?,
            None => {
                dev_err!(parent, "all {count} minors are in use\n");
                return Err(ENODEV);
            }
        }
        let minor = Self {
            major,
            index,
            number: major.device_number(nodes.first_minor + index as u32),
        };
        Ok((minor, nodes.class.clone()))
    }
}

impl<D> Drop for Minor<D> {
    fn drop(&mut self) {
        let data = self.major.nodes().and_then(|nodes| {
            let mut nodes = nodes.lock();
            (*nodes).as_mut()?.by_minor.get_mut(self.index)?.take()
        });
        // Outside the lock, because this can run a driver's destructor.
        drop(data);
    }
}

/// A node under `T`'s major. Dropping it removes the node; files that are open stay open.
pub struct Node<T: HasMajor> {
    minor: Minor<T::Device>,
    class: Arc<Class>,
}

impl<T: HasMajor> Node<T> {
    /// Creates `/dev/<name>`. It can be opened before this returns.
    ///
    /// Fails with `ENODEV` if the major is not registered or has no minor left.
    pub fn new(name: fmt::Arguments<'_>, parent: &Device, data: Arc<T::Device>) -> Result<Self> {
        let name = CString::try_from_fmt(name)?;
        let (minor, class) = Minor::new(T::major(), parent, &data)?;
        // SAFETY: The class and the parent are valid, and the format takes one string, which is
        // copied. The new device points at nothing in the driver's module.
        from_err_ptr(unsafe {
            bindings::device_create(
                class.as_raw(),
                crate::raw_device(parent),
                minor.number,
                ptr::null_mut(),
                c"%s".as_char_ptr(),
                name.as_char_ptr(),
            )
        })?;
        Ok(Self { minor, class })
    }
}

impl<T: HasMajor> Drop for Node<T> {
    fn drop(&mut self) {
        // SAFETY: The class is valid. We still hold the minor, so the device with it is ours.
        unsafe { bindings::device_destroy(self.class.as_raw(), self.minor.number) };
    }
}
