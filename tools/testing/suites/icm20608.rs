// SPDX-License-Identifier: GPL-2.0

//! The ICM-20608: our driver and the kernel's, on our model.

use testing::*;

pub fn plan(suite: &mut Suite) {
    suite
        .boot("two_cpus", Boot::new(Board::Virt))
        .python("icm20608/test_readings.py")
        .python("icm20608/test_lifecycle.py");
    // The FIFO lasts for 36 ms. On a clock that counts instructions, a busy machine cannot use
    // them up.
    suite
        .boot("icount", Boot::new(Board::Virt).icount())
        .python("icm20608/test_stream.py")
        .python("icm20608/test_spictl.py");

    // QEMU has a flash chip where the overlay expects ours.
    let boot = Boot::new(Board::Raspi3b).overlays(&["rpi-spi0-icm20608"]);
    suite
        .boot("raspi3b", boot)
        .test("overlay_reaches_probe", |guest| {
            guest.sh("modprobe icm20608_rs")?;
            let log = guest.kernel_log()?;
            let lines: Vec<_> = log.lines().filter(|line| line.contains("spi0.0")).collect();
            ensure!(
                matches!(lines[..], [line] if line.ends_with("no chip answers: WHO_AM_I is 0x00")),
                "{lines:?}"
            );
            Ok(())
        });
}
