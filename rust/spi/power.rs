// SPDX-License-Identifier: GPL-2.0

//! The table of power-management callbacks.

use kernel::prelude::*;

type Callback = unsafe extern "C" fn(*mut bindings::device) -> c_int;

/// Uses one pair of callbacks for suspend and for both halves of hibernation.
pub(crate) const fn sleep_ops(suspend: Callback, resume: Callback) -> bindings::dev_pm_ops {
    bindings::dev_pm_ops {
        suspend: Some(suspend),
        freeze: Some(suspend),
        poweroff: Some(suspend),
        resume: Some(resume),
        thaw: Some(resume),
        restore: Some(resume),
        ..pin_init::zeroed()
    }
}
