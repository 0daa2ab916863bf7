// SPDX-License-Identifier: GPL-2.0

//! Blocks of 32-bit registers that a test can replace with a model.

use core::{
    marker::PhantomData,
    sync::atomic::{AtomicU32, Ordering::Relaxed},
};
use kernel::io::{mem::IoMem, register::FixedRegister, Io, IoBase, IoLoc, Region};

/// A block of 32-bit registers, declared with the kernel's `register!`.
///
/// Accesses are relaxed: they are ordered among themselves, but not against memory or other
/// peripherals. A driver that is generic over this trait can run on a model of its hardware, which
/// the kernel's own `Io` allows only with `unsafe`.
pub trait Registers: Send + Sync {
    /// Reads the register at a byte offset. One that does not exist reads as all ones.
    fn read_at(&self, offset: usize) -> u32;

    /// Writes the register at a byte offset, if it exists.
    fn write_at(&self, offset: usize, value: u32);

    /// Reads a register.
    #[inline(always)]
    fn get<T, L: IoLoc<Region, T, IoType = u32>>(&self, register: L) -> T
    where
        u32: Into<T> + From<T>,
    {
        self.read_at(register.offset()).into()
    }

    /// Writes a register.
    #[inline(always)]
    fn set<T: FixedRegister<Storage = u32>>(&self, value: T)
    where
        u32: Into<T> + From<T>,
    {
        self.write_at(T::OFFSET, value.into());
    }
}

// Not `ExclusiveIoMem`: in Linux 7.3 it cannot release the region of a device-tree device, which
// then never probes again.
impl<const SIZE: usize> Registers for IoMem<'_, SIZE> {
    #[inline(always)]
    fn read_at(&self, offset: usize) -> u32 {
        let registers = self.as_view().relaxed();
        registers.try_read32(offset).unwrap_or(u32::MAX)
    }

    #[inline(always)]
    fn write_at(&self, offset: usize, value: u32) {
        let _ = self.as_view().relaxed().try_write32(value, offset);
    }
}

/// The value last written to a register, which saves reading it and writing it in vain.
///
/// Its users must take turns, as the callbacks of one controller do.
pub struct Shadow<T>(AtomicU32, PhantomData<fn(T) -> T>);

impl<T: FixedRegister<Storage = u32>> Shadow<T>
where
    u32: Into<T> + From<T>,
{
    /// Starts with a value that the caller has yet to [`restore`](Self::restore).
    pub fn new(value: T) -> Self {
        Self(AtomicU32::new(value.into()), PhantomData)
    }

    /// The value.
    #[inline(always)]
    pub fn get(&self) -> T {
        self.0.load(Relaxed).into()
    }

    /// Notes a value without writing it, and returns whether it is new.
    #[inline(always)]
    pub fn note(&self, value: T) -> bool {
        let value = u32::from(value);
        let changed = self.0.load(Relaxed) != value;
        self.0.store(value, Relaxed);
        changed
    }

    /// Writes a value unless the register has it, and returns whether it did.
    #[inline(always)]
    pub fn update(&self, registers: &impl Registers, value: T) -> bool {
        let changed = self.note(value);
        if changed {
            self.restore(registers);
        }
        changed
    }

    /// Writes the value to a register that has lost it.
    #[inline(always)]
    pub fn restore(&self, registers: &impl Registers) {
        registers.set(self.get());
    }
}
