// SPDX-License-Identifier: GPL-2.0

//! Compiles if the unbound system workqueue has its new name, as it has in 7.3.8 and not in 7.3.4.

pub use kernel::workqueue::system_dfl;
