// SPDX-License-Identifier: GPL-2.0

//! There is no bare flag that could be read as either level or selection.

use spi::controller::ChipSelect;

pub fn set_cs(select: ChipSelect, drive: fn(bool)) {
    drive(select); //~ E0308
    drive(!select); //~ E0600
    drive(select.line_is_high());
}
