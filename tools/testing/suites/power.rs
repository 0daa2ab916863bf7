// SPDX-License-Identifier: GPL-2.0

//! System sleep, runtime PM and shutdown, and the module aliases of the same test driver.

use std::process::Command;

use testing::*;

/// Suspends every device and resumes it, without putting the processors to sleep.
const SLEEP: &str = "echo 0 >/sys/module/suspend/parameters/pm_test_delay
    echo devices >/sys/power/pm_test; echo freeze >/sys/power/state";

const READ_ID: &str = "spictl xfer 0.0 9f read 3";
const FLASH_ID: &str = "ef 40 17\n";

pub fn plan(suite: &mut Suite) {
    suite.host("id_tables_give_aliases", aliases);
    let bare = Boot::new(Board::Virt).bare().stack(Stack::None);
    suite
        .boot("virt", bare.kernel_argument("ignore_loglevel"))
        .test("chip_sleeps_first_and_wakes_last", sleep_order)
        .test("chip_can_transfer_at_shutdown", shutdown);
    suite
        .boot(Board::Raspi3b, Boot::new(Board::Raspi3b))
        .test("flash_answers_after_sleep", flash_answers_after_sleep);
    suite
        .boot(Board::Imx8mpEvk, Boot::new(Board::Imx8mpEvk))
        .test("flash_answers_after_sleep", flash_answers_after_sleep)
        .test("clock_stops_when_idle", clock_stops_when_idle);
}

fn steps(log: &str) -> Vec<&str> {
    let names = log.lines().filter_map(|line| line.split_once(": step "));
    names.map(|(_, name)| name.trim()).collect()
}

fn aliases(lab: &Lab) -> Result<()> {
    let module = "tools/testing/modules/power/spi_rs_test_power.ko";
    let aliases = Command::new("modinfo")
        .args(["-F", "alias"])
        .arg(lab.modules.build.join(module))
        .read()?;
    for alias in ["spi:power", "of:N*T*Ctest,power", "acpi*:LNUXBEEF:*"] {
        ensure!(aliases.lines().any(|line| line == alias), "{aliases}");
    }
    Ok(())
}

fn sleep_order(guest: &mut Guest) -> Result<()> {
    guest.sh("modprobe spi_rs_test_power")?;
    guest.kernel_log()?;
    guest.sh(SLEEP)?;
    let down = [
        "chip-suspend",
        "transfer",
        "controller-suspend",
        "power-off",
    ];
    let up = ["controller-resume", "chip-resume", "transfer"];
    let log = guest.kernel_log()?;
    let mut steps = steps(&log);
    // The power may come back at once or on first use, as the PM core sees fit.
    let power_on = steps.iter().position(|&step| step == "power-on");
    let power_on = power_on.context("never powered on")?;
    ensure!((down.len()..steps.len() - 1).contains(&power_on), "{log}");
    steps.remove(power_on);
    assert_eq!(steps, [&down[..], &up[..]].concat());
    Ok(())
}

fn shutdown(guest: &mut Guest) -> Result<()> {
    let end = guest.run_to_end("modprobe spi_rs_test_power; poweroff -f")?;
    assert_eq!(end, End::PowerOff);
    let console = guest.console();
    ensure!(
        steps(&console).ends_with(&["chip-shutdown", "transfer"]),
        "{console}"
    );
    Ok(())
}

fn flash_answers_after_sleep(guest: &mut Guest) -> Result<()> {
    assert_eq!(guest.sh(READ_ID)?, FLASH_ID);
    guest.sh(SLEEP)?;
    assert_eq!(guest.sh("cat /sys/power/suspend_stats/success")?, "1\n");
    assert_eq!(guest.sh(READ_ID)?, FLASH_ID);
    Ok(())
}

fn clock_stops_when_idle(guest: &mut Guest) -> Result<()> {
    let state = "cat /sys/kernel/debug/clk/ecspi3_root_clk/clk_enable_count \
        /sys/bus/platform/devices/30840000.spi/power/runtime_status | xargs";
    let idle = format!("until [ \"$({state})\" = '0 suspended' ]; do sleep 0.2; done");
    guest.sh(&idle)?;
    assert_eq!(guest.sh(READ_ID)?, FLASH_ID);
    guest.sh("echo on >/sys/class/spi_master/spi0/power/control")?;
    assert_eq!(guest.sh(state)?, "2 active\n");
    guest.sh("echo auto >/sys/class/spi_master/spi0/power/control")?;
    guest.sh(&idle)?;
    guest.sh("rmmod spi_imx_rs")?;
    ensure!(guest.sh(state)?.starts_with("0 "));
    Ok(())
}
