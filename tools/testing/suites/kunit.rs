// SPDX-License-Identifier: GPL-2.0

//! The crate's run-time guarantees, and the controller drivers on our register models.

use testing::*;

pub fn plan(suite: &mut Suite) {
    let board = Board::Virt;
    suite
        .boot(board, Boot::new(board).bare().stack(Stack::None))
        .kunit("spi_rs_kunit");
}
