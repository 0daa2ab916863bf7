// SPDX-License-Identifier: GPL-2.0

//! What C controllers assume of a message and change in it, and delays in clock cycles.

use super::generators::classic;
use super::worst_case::checked;
use testing::*;

pub fn plan(suite: &mut Suite) {
    let boot = Boot::new(Board::Virt)
        .bare()
        .controller(Stack::None)
        .overlays(&["ssp-pl022"]);
    let boot = hardware::attach(boot, &["pl022"]).expect("the model exists");
    suite
        .boot("c_drivers", boot)
        .python("messages/test_c_drivers.py");
    // In this order, because a bus that has become the worst case stays so.
    suite
        .boot("simulated", Boot::new(Board::Virt).bare().cpus(1))
        .python("messages/test_cycles.py")
        .python("messages/test_worst_case.py")
        .test("classic_as_with_the_c_driver", |guest| {
            checked(guest, |guest| classic(guest, "random_classic", 0..4))
        });
}
