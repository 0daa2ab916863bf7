// SPDX-License-Identifier: GPL-2.0

//! What the conformance suite cannot see of the drivers on QEMU's models, and the two samples.

use testing::*;

const READ_ID: &str = "spictl xfer 0.0 9f read 3";
const FLASH_ID: &str = "ef 40 17\n";

pub fn plan(suite: &mut Suite) {
    for board in Board::WITH_FLASH {
        suite
            .boot(board, Boot::new(board))
            .test("exactly_the_bytes_asked_for_are_clocked", bytes_on_the_wire)
            .test("brief_transfers_are_polled_and_long_ones_are_not", polling)
            .python("controllers/test_parameters.py")
            .test("sample_protocol_driver", sample_protocol_driver);
    }
    let native = Boot::new(Board::Raspi3b).overlays(&["raspi3b-native-cs"]);
    suite
        .boot("raspi3b_without_cs_gpios", native)
        .test("command_and_reply_share_a_window", native_chip_select)
        .test("sample_controller_driver", sample_controller_driver)
        .test("a_clock_without_a_rate_is_refused", clock_without_a_rate);
    let no_select = Boot::new(Board::Raspi3b).overlays(&["raspi3b-no-cs"]);
    suite
        .boot("raspi3b_with_empty_cs_gpios", no_select)
        .python("controllers/test_no_select.py");
    let native = Boot::new(Board::Imx8mpEvk).overlays(&["imx8mp-evk-native-cs"]);
    suite
        .boot("ecspi_without_cs_gpios", with_controller(native, Stack::C))
        .test("sends_what_c_sends_and_warns_once", no_select_wire);
}

/// The first byte starts a read that never ends, so the flash chip takes the rest for filler.
fn no_select_wire(guest: &mut Guest) -> Result<()> {
    let send = python(
        "data = bytes(n * 7 % 251 for n in range(3, 2703)); file = File(); \
         print(file.write(bytes([3]) + data[:512]), file.write(data), \
         file.message(Transfer(data[:3]), Transfer(data[3:8])), \
         file.message(Transfer(bytes([0x5a, 1, 0xa5, 0]), bits=9)))",
    );
    let mut sent_by = |controller| {
        guest.switch(controller, Stack::Rust)?;
        guest.kernel_log()?;
        let events = guest.trace(&["m25p80_transfer"], |guest| {
            assert_eq!(guest.sh(&send)?, "513 2700 8 4\n");
            Ok(())
        })?;
        let byte = |event: &String| event.rsplit(' ').next().map(String::from);
        anyhow::Ok(Vec::from_iter(events.iter().filter_map(byte)))
    };
    let (theirs, ours) = (sent_by(Stack::C)?, sent_by(Stack::Rust)?);
    ensure!(theirs.len() > 513 + 2700 + 8, "{} bytes", theirs.len());
    assert_eq!(ours, theirs);
    let log = guest.kernel_log()?;
    let lines: Vec<_> = log.lines().filter(|line| line.contains("spi0")).collect();
    ensure!(
        matches!(lines[..], [line] if line.contains("the native chip select would drop")),
        "{log}"
    );
    Ok(())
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

fn polling(guest: &mut Guest) -> Result<()> {
    let counts = guest.sh("for length in 1 32 128; do
            spictl xfer 0.0 03 000000 read $length >/dev/null
            awk '/_rs$/ { print $2 + $3 }' /proc/interrupts
        done")?;
    let counts: Vec<u64> = counts.lines().map(str::parse).collect::<Result<_, _>>()?;
    ensure!(
        matches!(counts[..], [first, brief, long] if brief == first && long > brief),
        "interrupts so far: {counts:?}"
    );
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

fn clock_without_a_rate(guest: &mut Guest) -> Result<()> {
    guest.sh("spictl overlay add clock-without-rate; modprobe spi_imx_rs")?;
    let log = guest.kernel_log()?;
    for device in ["spi_bcm2835_rs 3f2f0000.spi", "spi_imx_rs 3f2f1000.spi"] {
        let refusal = format!("{device}: the clock has no rate");
        ensure!(log.contains(&refusal), "{log}");
    }
    Ok(())
}
