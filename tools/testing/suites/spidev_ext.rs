// SPDX-License-Identifier: GPL-2.0

//! What spidev adds to the C driver's interface, and the clients of that.

use testing::*;

pub fn plan(suite: &mut Suite) {
    suite
        .boot(Board::Virt, Boot::new(Board::Virt))
        .python("spidev/test_extended.py")
        .python("spidev/test_uring.py")
        .test("client_crate", client_crate)
        .test("bench_checks_a_loopback", bench_checks_a_loopback)
        .test("the_module_unloads", |guest| {
            guest.sh("rmmod spidev").map(drop)
        });
    for board in Board::WITH_FLASH {
        suite
            .boot(board, Boot::new(board).flash(noise(1, 1 << 16)))
            .test("embedded_hal_flash_driver", embedded_hal_flash_driver)
            .test("c_example", c_example)
            .test("bench_on_each_stack", bench_on_each_stack);
    }
}

fn client_crate(guest: &mut Guest) -> Result<()> {
    guest.sh("hal-flash-client loopback /dev/spidev0.0
         echo dh2228fv > /sys/class/spi_slave/spi1/slave
         echo 5000 > /sys/class/spi_master/spi0/device/cs1/ready_timeout_ms
         hal-flash-client target /dev/spidev1.0 /dev/spidev0.1")?;
    let refused = guest.sh("! hal-flash-client loopback /dev/null 2>&1")?;
    ensure!(refused.contains("not a spidev node"), "{refused}");
    Ok(())
}

/// The methods in a table from `spictl bench`, if each had this reply.
fn methods<'a>(table: &'a str, reply: &str) -> Vec<&'a str> {
    let rows = table.lines().skip(1);
    assert!(rows.clone().all(|row| row.ends_with(reply)), "{table}");
    rows.filter_map(|row| row.split(' ').next()).collect()
}

const EVERY_METHOD: [&str; 4] = ["classic", "extended", "batch", "uring"];

fn bench_checks_a_loopback(guest: &mut Guest) -> Result<()> {
    let bench = "spictl bench 0.0 --loopback --size 4 --batch 2 --rounds 1";
    assert_eq!(methods(&guest.sh(bench)?, "05060708"), EVERY_METHOD);
    let fault = "/sys/class/spi_master/spi0/device/cs0/fault";
    for method in EVERY_METHOD {
        guest.sh(&format!(
            "echo flip offset=1 miso=1 skip=7 count=1 > {fault}"
        ))?;
        let complaint = guest.sh(&format!("! {bench} --method {method} 2>&1"))?;
        ensure!(complaint.contains("differs"), "{complaint}");
    }
    Ok(())
}

/// The w25q32jv crate erases three sectors and writes across pages; QEMU's image shows the result.
fn embedded_hal_flash_driver(guest: &mut Guest) -> Result<()> {
    let (address, data) = (0x1080, noise(2, 9000));
    guest.put("/tmp/data", &data)?;
    guest.sh(&format!(
        "hal-flash-client flash /dev/spidev0.0 {address} /tmp/data"
    ))?;
    let mut expected = noise(1, 1 << 16);
    expected[0x1000..0x4000].fill(0xff);
    expected[address..][..data.len()].copy_from_slice(&data);
    ensure!(guest.flash()?.starts_with(&expected), "the image is wrong");
    Ok(())
}

fn c_example(guest: &mut Guest) -> Result<()> {
    for program in ["spidev_ext_example", "spidev_ext_example-32"] {
        let output = guest.sh(&format!("{program} /dev/spidev0.0"))?;
        let mut lines: Vec<_> = output.lines().collect();
        let hz: u32 = lines
            .remove(1)
            .trim_matches(|c: char| !c.is_numeric())
            .parse()?;
        ensure!((500_000..=1_000_000).contains(&hz), "{output}");
        let ways = ["message", "batch", "batch", "io_uring"];
        assert_eq!(lines, ways.map(|way| format!("{way}: ef 40 17")));
    }
    Ok(())
}

fn bench_on_each_stack(guest: &mut Guest) -> Result<()> {
    let bench = "spictl bench 0.0 --fill 9f --size 4 --batch 8 --rounds 1";
    assert_eq!(methods(&guest.sh(bench)?, "ef4017"), EVERY_METHOD);
    guest.switch(Stack::C, Stack::Rust)?;
    assert_eq!(methods(&guest.sh(bench)?, "ef4017"), EVERY_METHOD);
    guest.switch(Stack::C, Stack::C)?;
    assert_eq!(methods(&guest.sh(bench)?, "ef4017"), ["classic"]);
    let refused = guest.sh(&format!("! {bench} --method batch 2>&1"))?;
    ensure!(refused.contains("no extensions"), "{refused}");
    Ok(())
}
