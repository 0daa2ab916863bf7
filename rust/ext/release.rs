// SPDX-License-Identifier: GPL-2.0

//! What differs between releases of the kernel, under one name for all of them.
//!
//! `KERNEL_HAS_name` is set if `rust/probes/name.rs` compiles. A version number would not do: a
//! distribution may take a change early.

use kernel::workqueue::{self, Queue};

/// The system's workqueue whose items run on any CPU.
#[inline]
pub fn unbound_workqueue() -> &'static Queue {
    #[cfg(KERNEL_HAS_system_dfl)]
    return workqueue::system_dfl();
    #[cfg(not(KERNEL_HAS_system_dfl))]
    return workqueue::system_unbound();
}
