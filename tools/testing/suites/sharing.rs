// SPDX-License-Identifier: GPL-2.0

//! Programs that share a bus, under signals, locks and system sleep.

use testing::*;

pub fn plan(suite: &mut Suite) {
    suite
        .boot(Board::Virt, Boot::new(Board::Virt))
        .python("spidev/test_turns.py")
        .python("spidev/test_stopping.py")
        .python("spidev/test_uring_waits.py");
}
