// SPDX-License-Identifier: GPL-2.0

//! Devices and drivers come and go, and leave nothing behind.

use testing::*;

const ROUNDS: u32 = 100;

/// Shell functions for a round. `works` makes a transfer.
const CHECKS: &str = r#"
    works() { spidev_test -D /dev/spidev0.0 -v -p '\x9f\x00\x00\x00' | grep 'RX | .. EF 40 17' >/dev/null; }
    gone() { for path; do [ ! -e "$path" ] || { echo "$path is still there"; return 1; }; done; }
"#;

pub fn plan(suite: &mut Suite) {
    for board in Board::WITH_FLASH {
        suite
            .boot(board, Boot::new(board))
            .test("bind_and_unbind_spidev", bind_and_unbind_spidev)
            .test("insmod_and_rmmod", insmod_and_rmmod)
            .test("modprobe_by_alias", modprobe_by_alias);
        suite
            .boot(board, Boot::new(board).overlays(&[]))
            .test("add_and_remove_overlay", add_and_remove_overlay);
    }
    for stack in [Stack::Rust, Stack::C] {
        let boot = Boot::new(Board::Raspi3b).controller(stack);
        suite
            .boot(format!("overlapping::{stack}_controller"), boot)
            .python("lifecycle/test_pi.py");
    }
    // An overlay with labels needs a live tree that has some.
    let boot = Boot::new(Board::Virt).bare().overlays(&["sim-icm20608"]);
    suite
        .boot("overlapping::simulated", boot)
        .python("lifecycle/test_simulated.py");
    suite
        .boot("overlapping::target", Boot::new(Board::Virt))
        .test("goes_while_its_handler_waits", |guest| {
            // The handler's message is under way, and only its unbinding ends that.
            guest
                .sh("spictl target set 1 spi-slave-time; sleep 0.5
                 echo spi-1 >/sys/bus/platform/devices/spi-1/driver/unbind
                 test ! -e /sys/class/spi_slave/spi1")
                .map(drop)
        });
}

fn repeat(guest: &mut Guest, setup: &str, round: &str) -> Result<()> {
    let script =
        format!("{CHECKS}{setup}\nfor round in $(seq {ROUNDS}); do\n{round}\ndone; echo $round");
    assert_eq!(guest.sh(&script)?, format!("{ROUNDS}\n"));
    Ok(())
}

fn bind_and_unbind_spidev(guest: &mut Guest) -> Result<()> {
    repeat(
        guest,
        "cd /sys/bus/spi/drivers/spidev",
        "echo spi0.0 >unbind
         gone /dev/spidev0.0 /sys/class/spidev/spidev0.0
         echo spi0.0 >bind
         works",
    )
}

/// Every module goes in each round, the library too.
fn insmod_and_rmmod(guest: &mut Guest) -> Result<()> {
    let controller = controller_module(guest)?;
    repeat(
        guest,
        "cd /lib/modules/$(uname -r)/updates",
        &format!(
            "rmmod {controller} spidev spi_rs
             gone /sys/class/spidev /sys/class/spi_master/spi0 /sys/module/spi_rs
             insmod spi_rs.ko; insmod {controller}.ko; insmod spidev.ko
             works"
        ),
    )
}

/// What udev does with the devices' aliases finds either stack, and the chosen one only.
fn modprobe_by_alias(guest: &mut Guest) -> Result<()> {
    let ours = controller_module(guest)?;
    let theirs = ours.trim_end_matches("_rs");
    let device = guest.sh("realpath /sys/class/spi_master/spi0/device")?;
    for (stack, controller) in [(Stack::C, theirs), (Stack::Rust, &ours)] {
        guest.switch(stack, stack)?;
        let loaded = guest.sh(&format!(
            "{CHECKS} rmmod spidev {controller}
             modprobe $(cat {}/modalias)
             modprobe $(cat /sys/bus/spi/devices/spi0.0/modalias)
             works
             cat /sys/module/spidev/taint",
            device.trim()
        ))?;
        assert_eq!(controller_module(guest)?, controller);
        let out_of_tree = loaded.contains('O');
        assert_eq!(out_of_tree, stack == Stack::Rust, "whose spidev is loaded");
    }
    Ok(())
}

fn add_and_remove_overlay(guest: &mut Guest) -> Result<()> {
    repeat(
        guest,
        "overlay=$BOARD-flash-spidev",
        "gone /dev/spidev0.0 /sys/class/spi_master/spi0
         spictl overlay add $overlay >/dev/null
         works
         spictl overlay remove $overlay >/dev/null",
    )
}

fn controller_module(guest: &mut Guest) -> Result<String> {
    let name = guest.sh("basename $(realpath /sys/class/spi_master/spi0/device/driver/module)")?;
    Ok(name.trim().into())
}
