// SPDX-License-Identifier: GPL-2.0

//! spidev beside the kernel's C driver, and the character devices that it stands on.

use testing::{Board, Boot, Stack, Suite};

pub fn plan(suite: &mut Suite) {
    for board in Board::WITH_FLASH {
        let guest = suite.boot(board, Boot::new(board).stack(Stack::C));
        guest
            .python("spidev/test_calls.py")
            .python("spidev/test_binding.py");
        // These do not depend on the controller.
        if board == Board::Raspi3b {
            guest
                .python("spidev/test_limits.py")
                .python("spidev/test_chardev.py");
        }
    }
    suite
        .boot(Board::Virt, Boot::new(Board::Virt))
        .python("spidev/test_simulated.py");
    suite
        .boot("forgetful", Boot::new(Board::Virt).bare())
        .leaks_on_purpose()
        .python("spidev/test_forgotten_nodes.py");
}
