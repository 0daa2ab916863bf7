// SPDX-License-Identifier: GPL-2.0

//! The SR1xx driver and `spictl uwb`, against our own model of the chip.

use std::time::Duration;

use testing::*;

pub fn plan(suite: &mut Suite) {
    suite
        .takes_long()
        .boot("virt", Boot::new(Board::Virt))
        .python("sr1xx/test_boot.py")
        .python("sr1xx/test_calls.py")
        .python("sr1xx/test_faults.py")
        .python("sr1xx/test_boards.py")
        .python("sr1xx/test_spictl.py")
        .test("ten_thousand_packets_each_way", race);
}

/// Every transfer is a round trip to the model, which on a busy machine takes longer than a
/// `python` step may.
fn race(guest: &mut Guest) -> Result<()> {
    let command = "PYTHONPATH=/opt/tests python3 /opt/tests/sr1xx/test_race.py";
    let output = guest.run_within(command, Duration::from_secs(3600))?;
    ensure!(
        output.status == 0 && output.stderr.contains("Ran 1 test"),
        "{output}"
    );
    Ok(())
}
