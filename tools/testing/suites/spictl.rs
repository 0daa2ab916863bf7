// SPDX-License-Identifier: GPL-2.0

//! `spictl` in a guest. How it reads text is tested in its own crate.

use testing::*;

pub fn plan(suite: &mut Suite) {
    suite
        .boot(Board::Imx8mpEvk, Boot::new(Board::Imx8mpEvk))
        .python("spictl/test_xfer.py")
        .test("words_go_out_high_bit_first", wide_words)
        .python("spictl/test_target.py");
    suite
        .boot(Board::Raspi3b, Boot::new(Board::Raspi3b).bare())
        .python("spictl/test_overlay.py")
        .test("mode_and_speed_reach_the_controller", registers);
    suite
        .boot(Board::Virt, Boot::new(Board::Virt))
        .test("a_signal_ends_a_long_transfer", signal_ends_a_long_transfer);
}

/// The transfer would take 800 seconds.
fn signal_ends_a_long_transfer(guest: &mut Guest) -> Result<()> {
    let ended = guest.run_within(
        "cd /sys/class/spi_master/spi0; echo timer >device/completion
        before=$(cat statistics/transfers)
        spictl xfer 0.0 --mode 3 --speed 100 read 10000 &
        while [ $(cat statistics/transfers) = $before ]; do sleep 0.1; done
        kill $!; wait $!; echo $?; spictl list | awk '$1 == \"spi0.0\" { print $4 }'",
        std::time::Duration::from_secs(30),
    )?;
    ensure!(ended.stdout == "143\n0\n", "{ended}");
    Ok(())
}

fn wide_words(guest: &mut Guest) -> Result<()> {
    assert_eq!(
        guest.sh("spictl xfer 0.0 --bits 16 9f00 0000")?,
        "00ef 4017\n"
    );
    assert_eq!(
        guest.sh("spictl xfer 0.0 --bits 32 0x9f000000")?,
        "00ef4017\n"
    );
    Ok(())
}

/// QEMU's flash chip ignores mode and speed, so look at what the driver writes to the BCM2835.
fn registers(guest: &mut Guest) -> Result<()> {
    const CS: &str = "addr 0x3f204000 value 0x";
    const CLK: &str = "addr 0x3f204008 value 0x";
    const TRANSFER_ACTIVE: u32 = 0x80;

    guest.sh("spictl overlay add rpi-spi0-1cs")?;
    let mut observe = |options: &str| -> Result<(u32, u32)> {
        let writes = guest.trace(&["memory_region_ops_write"], |guest| {
            guest.sh(&format!("spictl xfer 0.0 {options} 9f")).map(drop)
        })?;
        let values = |register: &'static str| {
            writes.iter().filter_map(move |write| {
                u32::from_str_radix(write.split_once(register)?.1.split(' ').next()?, 16).ok()
            })
        };
        let control = values(CS).find(|value| value & TRANSFER_ACTIVE != 0);
        let divider = values(CLK).next_back();
        Ok((
            (control.context("no transfer")? >> 2) & 3,
            divider.context("no divider")?,
        ))
    };
    let (first_mode, fast) = observe("--mode 1 --speed 1MHz")?;
    let (second_mode, slow) = observe("--mode 2 --speed 250k")?;
    assert_eq!((first_mode, second_mode), (1, 2));
    ensure!(
        fast > 8 && slow.abs_diff(4 * fast) <= 8,
        "dividers {fast} and {slow}"
    );
    Ok(())
}
