// SPDX-License-Identifier: GPL-2.0

//! Debian's own binary kernel: its spidev is built in, its configfs is a module, and it has no
//! target mode.

use testing::*;

use super::install;

pub fn plan(suite: &mut Suite) {
    for board in Board::WITH_FLASH {
        let guest = suite.boot(board, Boot::new(board));
        guest
            .kernel(Flavour::Debian)
            .test("flashrom_writes", install::flashrom_writes)
            .test("each_way_to_send_works", each_way_to_send_works);
        if board == Board::Raspi3b {
            guest.python("spidev/test_beside_builtin.py");
        }
    }
    // This is the one guest whose kernel lies at a random address, as it does under UEFI.
    suite
        .boot(Board::Virt, Boot::new(Board::Virt))
        .kernel(Flavour::Debian)
        .test("the_simulated_bus_loops_back", |guest| {
            // It compares what each way to send gets back.
            let table = guest.sh("spictl bench 0.0 --loopback --size 4 --batch 2 --rounds 1")?;
            assert_eq!(table.matches("05060708").count(), 4, "{table}");
            Ok(())
        })
        .test("a_chip_model_answers", |guest| {
            guest.sh("test -n \"$(cat /sys/class/spi_master/spi0/spi0.*/hwmon/*/temp1_input)\"").map(drop)
        })
        .test("configfs_makes_a_bus_but_no_target", |guest| {
            let made = guest.run("cd /sys/kernel/config/spi-sim; mkdir a; cd a; echo 9 >bus_number
                echo target >connections; echo 1 >live || echo refused
                echo loopback >connections; echo 1 >live
                echo spidev 0 1000000 >/sys/class/spi_master/spi9/new_device; spictl xfer 9.0 01 02")?;
            ensure!(made.stdout == "refused\n01 02\n", "{made}");
            ensure!(guest.kernel_log()?.contains("target mode needs CONFIG_SPI_SLAVE"));
            Ok(())
        });
}

fn each_way_to_send_works(guest: &mut Guest) -> Result<()> {
    let output = guest.sh("spidev_ext_example /dev/spidev0.0")?;
    for way in ["message", "batch", "io_uring"] {
        ensure!(output.contains(&format!("{way}: ef 40 17\n")), "{output}");
    }
    Ok(())
}
