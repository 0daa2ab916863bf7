// SPDX-License-Identifier: GPL-2.0

//! Target handlers, with the simulator as both controllers.

use testing::*;

const CHOOSE_SYSTEM_CONTROL: &str = "modprobe spi_slave_system_control_rs
    echo spi-slave-system-control >/sys/class/spi_slave/spi1/slave";
const READ_TIME: &str = "spictl xfer 0.1 read 8";

pub fn plan(suite: &mut Suite) {
    let own_buses = Boot::new(Board::Virt).bare();
    suite
        .boot("own_buses", own_buses)
        .python("target/test_handlers.py");
    suite
        .boot("virt", Boot::new(Board::Virt))
        .test("an_unknown_command_changes_nothing", unknown_command)
        .test("the_suspend_command_suspends", suspend_command)
        .test("the_power_off_command_ends_the_guest", |guest| {
            ends_with(guest, "71 3f", End::PowerOff)
        })
        .test("the_reboot_command_ends_the_guest", |guest| {
            ends_with(guest, "7c 50", End::Reboot)
        });
    suite
        .boot(
            "declared",
            Boot::new(Board::Virt).overlays(&["time-handler"]),
        )
        .test("the_device_tree_chooses_a_handler", declared_handler);
}

fn unknown_command(guest: &mut Guest) -> Result<()> {
    guest.sh(CHOOSE_SYSTEM_CONTROL)?;
    // The last two are the power-off command with its bytes swapped, and cut short.
    guest.sh("for frame in 1234 3f71 71 1234; do spictl xfer 0.1 $frame; done; sleep 0.5")?;
    let log = guest.kernel_log()?;
    let complaints: Vec<_> = log.split("unknown command ").skip(1).collect();
    let commands: Vec<_> = complaints.iter().filter_map(|c| c.lines().next()).collect();
    assert_eq!(commands, ["0x1234", "0x3f71", "0x1234"]);
    assert_eq!(guest.sh("cat /sys/power/suspend_stats/success")?, "0\n");
    Ok(())
}

/// The second round shows that the handler listens again after resume.
fn suspend_command(guest: &mut Guest) -> Result<()> {
    guest.sh(CHOOSE_SYSTEM_CONTROL)?;
    guest.sh(
        "echo 0 >/sys/module/suspend/parameters/pm_test_delay; echo devices >/sys/power/pm_test
        for round in 1 2; do
            spictl xfer 0.1 1b 1b
            until grep -qx $round /sys/power/suspend_stats/success; do sleep 0.2; done
            sleep 0.5
        done",
    )?;
    Ok(())
}

fn ends_with(guest: &mut Guest, command: &str, end: End) -> Result<()> {
    guest.sh(CHOOSE_SYSTEM_CONTROL)?;
    let send = format!("spictl xfer 0.1 {command}; sleep 100");
    assert_eq!(guest.run_to_end(&send)?, end);
    Ok(())
}

fn declared_handler(guest: &mut Guest) -> Result<()> {
    guest.sh("modprobe spi_slave_time_rs")?;
    let handler = guest.sh("cat /sys/class/spi_slave/spi1/slave")?;
    assert_eq!(handler, "spi-slave-time\n");
    let (first, second) = (guest.sh(READ_TIME)?, guest.sh(READ_TIME)?);
    ensure!(first != "00 00 00 00 00 00 00 00\n" && second > first);
    Ok(())
}
