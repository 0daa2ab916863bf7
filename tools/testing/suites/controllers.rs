// SPDX-License-Identifier: GPL-2.0

//! The controller drivers on QEMU's models, and the two samples.

use testing::*;

const READ_ID: &str = "spictl xfer 0.0 9f read 3";
const FLASH_ID: &str = "ef 40 17\n";

pub fn plan(suite: &mut Suite) {
    let contents = noise(2, 16 * 1024);
    for board in Board::WITH_FLASH {
        let boot = Boot::new(board).flash(contents.clone());
        suite
            .boot(board, boot.file("/flash.bin", contents.clone()))
            .python("controllers/test_transfers.py")
            .test("exactly_the_bytes_asked_for_are_clocked", bytes_on_the_wire)
            .test("a_stale_word_at_probe_is_dropped", stale_word)
            .test("a_device_with_no_speed_gets_the_highest", no_speed)
            .test("sample_protocol_driver", sample_protocol_driver);
    }
    let native = Boot::new(Board::Raspi3b).overlays(&["raspi3b-native-cs"]);
    suite
        .boot("raspi3b_without_cs_gpios", native)
        .test("command_and_reply_share_a_window", native_chip_select)
        .test("sample_controller_driver", sample_controller_driver);
}

fn python(statement: &str) -> String {
    format!("cd /opt/tests/spidev; python3 -c 'from abi import *; {statement}'")
}

fn bytes_on_the_wire(guest: &mut Guest) -> Result<()> {
    for length in [0, 127] {
        let transfer = format!("Transfer(tx=bytes({length}))");
        let command = python(&format!("assert File().message({transfer}) == {length}"));
        let clocked = guest.trace(&["m25p80_transfer"], |guest| guest.sh(&command).map(drop))?;
        assert_eq!(clocked.len(), length);
    }
    Ok(())
}

fn stale_word(guest: &mut Guest) -> Result<()> {
    // Clocks one word by hand and leaves the answer unread. The last command checks that it is.
    let leave_a_word = match guest.board() {
        Board::Raspi3b => {
            "devmem 0x3f204000 32 0x83; devmem 0x3f204004 32 0; devmem 0x3f204000 32 3
             [ $(($(devmem 0x3f204000) & 0x20000)) != 0 ]"
        }
        _ => {
            "devmem 0x30840008 32 0x7000f1; devmem 0x30840004 32 0; devmem 0x30840008 32 0x7000f5
             [ $(($(devmem 0x30840018) & 8)) != 0 ]"
        }
    };
    guest.switch(Stack::None, Stack::None)?;
    guest.sh(leave_a_word)?;
    guest.switch(Stack::Rust, Stack::Rust)?;
    assert_eq!(guest.sh(READ_ID)?, FLASH_ID);
    Ok(())
}

fn no_speed(guest: &mut Guest) -> Result<()> {
    guest.sh("echo spidev 1 >/sys/class/spi_master/spi0/new_device")?;
    let speed = guest.sh(&python(
        "f = File(\"/dev/spidev0.1\"); assert f.write(bytes(4)) == 4; print(f.get(SPEED))",
    ))?;
    let (clock, divisor) = match guest.board() {
        Board::Raspi3b => ("vpu", 2),
        _ => ("ecspi3_root_clk", 1),
    };
    let rate = guest.sh(&format!("cat /sys/kernel/debug/clk/{clock}/clk_rate"))?;
    assert_eq!(
        speed.trim().parse::<u32>()?,
        rate.trim().parse::<u32>()? / divisor
    );
    guest.sh("echo 1 >/sys/class/spi_master/spi0/delete_device")?;
    Ok(())
}

fn sample_protocol_driver(guest: &mut Guest) -> Result<()> {
    guest.sh("rmmod spidev
        echo spi_sample_protocol_rs >/sys/bus/spi/devices/spi0.0/driver_override
        modprobe spi:flash-id")?;
    let log = guest.kernel_log()?;
    ensure!(log.contains("spi0.0: JEDEC id [ef, 40, 17]"), "{log}");
    let unload = |guest: &mut Guest| guest.sh("rmmod spi_sample_protocol_rs").map(drop);
    let commands = guest.trace(&["m25p80_command_decoded"], unload)?;
    ensure!(commands.concat().contains("0xb9"), "{commands:?}");
    Ok(())
}

fn native_chip_select(guest: &mut Guest) -> Result<()> {
    assert_eq!(guest.sh(READ_ID)?, FLASH_ID);
    // The pin has to go back with the device, or this would find it taken.
    guest.switch(Stack::None, Stack::None)?;
    guest.switch(Stack::Rust, Stack::Rust)?;
    assert_eq!(guest.sh(READ_ID)?, FLASH_ID);
    Ok(())
}

fn sample_controller_driver(guest: &mut Guest) -> Result<()> {
    guest.sh("modprobe spi_sample_controller_rs; spictl overlay add sample-loopback")?;
    assert_eq!(guest.sh("spictl xfer 1.0 c0 ff ee")?, "c0 ff ee\n");
    Ok(())
}
