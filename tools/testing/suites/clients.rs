// SPDX-License-Identifier: GPL-2.0

//! Other people's spidev clients, unmodified.

use testing::*;

pub fn plan(suite: &mut Suite) {
    let contents = noise(3, 1 << 16);
    for board in Board::WITH_FLASH {
        // The run on the kernel's drivers shows that the expectations are right.
        for (controller, spidev) in [
            (Stack::Rust, Stack::Rust),
            (Stack::C, Stack::Rust),
            (Stack::C, Stack::C),
        ] {
            let boot = with_controller(Boot::new(board), controller).spidev(spidev);
            let boot = boot
                .flash(contents.clone())
                .file("/tmp/flash", contents.clone());
            suite
                .boot(
                    format!("{board}::{controller}_controller::{spidev}_spidev"),
                    boot,
                )
                .python("clients/test_clients.py");
        }
    }
}
