// SPDX-License-Identifier: GPL-2.0

//! Other suites' tests, on controllers that treat a message as the worst C drivers do.

use super::generators::{classic, extended};
use testing::*;

const LOAD: &str = "modprobe spi_rs_test_worst_case\n";
const COUNT: &str = "cat /sys/module/spi_rs_test_worst_case/parameters/messages";

pub fn plan(suite: &mut Suite) {
    let scale = if suite.soak() { 5 } else { 1 };
    let simulated = Boot::new(Board::Virt).file("/etc/boards/virt.d/worst.sh", LOAD);
    suite
        .boot("simulated", simulated.clone())
        .python("spidev/test_extended.py")
        .python("spidev/test_uring.py")
        .python("spidev/test_simulated.py")
        .test("is_the_worst_case", is_the_worst_case);
    suite
        .boot("library", simulated)
        .test("is_the_worst_case", is_the_worst_case)
        .python("icm20608/test_readings.py");
    let with_flash = Boot::new(Board::Raspi3b)
        .stack(Stack::C)
        .file("/etc/boards/raspi3b", LOAD);
    suite
        .boot("flash", with_flash)
        .python("spidev/test_calls.py")
        .python("spidev/test_limits.py")
        .test("is_the_worst_case", |guest| {
            guest.switch(Stack::C, Stack::Rust)?;
            is_the_worst_case(guest)
        });
    suite
        .boot("generators", Boot::new(Board::Virt).bare().cpus(1))
        .test("classic_as_with_the_c_driver", move |guest| {
            checked(guest, |guest| {
                classic(guest, "random_classic", 0..20 * scale)
            })
        })
        .test("extended", move |guest| {
            checked(guest, |guest| extended(guest, 2 * scale, 500))
        });
    suite.on_request();
}

/// Loads the module that makes every controller the worst case, and runs a test that must reach it.
pub fn checked(guest: &mut Guest, test: impl FnOnce(&mut Guest) -> Result<()>) -> Result<()> {
    guest.sh(LOAD)?;
    reaches_the_module(guest, test)
}

fn reaches_the_module(
    guest: &mut Guest,
    test: impl FnOnce(&mut Guest) -> Result<()>,
) -> Result<()> {
    let before = guest.sh(COUNT)?;
    test(guest)?;
    assert_ne!(guest.sh(COUNT)?, before, "no message was checked");
    Ok(())
}

fn is_the_worst_case(guest: &mut Guest) -> Result<()> {
    reaches_the_module(guest, |guest| {
        guest.sh("spictl xfer 0.0 9f read 3").map(drop)
    })
}
