// SPDX-License-Identifier: GPL-2.0

//! The LM70 family: our driver and the kernel's, on our model.

use testing::*;

pub fn plan(suite: &mut Suite) {
    suite
        .boot("virt", Boot::new(Board::Virt))
        .python("lm70/test_lm70.py");

    // QEMU has a flash chip where the overlay expects ours.
    let boot = Boot::new(Board::Raspi3b).overlays(&["rpi-spi0-lm70"]);
    suite
        .boot("raspi3b", boot)
        .test("overlay_reaches_probe", |guest| {
            guest.sh("modprobe lm70_rs")?;
            let log = guest.kernel_log()?;
            let lines: Vec<_> = log.lines().filter(|line| line.contains("spi0.0")).collect();
            ensure!(
                matches!(lines[..], [line] if line.ends_with("no lm70 answers: read 0x0000")),
                "{lines:?}"
            );
            Ok(())
        });
}
