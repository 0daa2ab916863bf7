// SPDX-License-Identifier: GPL-2.0

//! The overlays for real boards, and the run-time loader.

use std::path::Path;
use std::process::Command;

use lab::devicetree;
use testing::*;

const SPIDEV: &str = "rohm,dh2228fv";
const NOR: &str = "jedec,spi-nor";

/// An overlay, and the `compatible` of each device that it describes.
type Overlay = (&'static str, &'static [&'static str]);

/// Boards that take the same overlays.
struct Family {
    name: &'static str,
    /// Under the kernel's `arch/`.
    trees: &'static [&'static str],
    controller: &'static str,
    pins: Option<&'static str>,
    overlays: &'static [Overlay],
}

const PI: Family = Family {
    name: "rpi",
    trees: &[
        "arm/boot/dts/broadcom/bcm2835-rpi-zero-w.dts",
        "arm64/boot/dts/broadcom/bcm2837-rpi-3-b.dts",
        "arm64/boot/dts/broadcom/bcm2711-rpi-4-b.dts",
    ],
    controller: "spi",
    pins: None,
    overlays: &[
        ("rpi-spi0-1cs", &[SPIDEV]),
        ("rpi-spi0-2cs", &[SPIDEV, SPIDEV]),
        ("rpi-spi0-nor", &[NOR]),
    ],
};

const IMX8MP: Family = Family {
    name: "imx8mp",
    trees: &["arm64/boot/dts/freescale/imx8mp-evk.dts"],
    controller: "ecspi2",
    pins: Some("imx8mp-evk-ecspi2-pins"),
    overlays: &[
        ("imx8mp-evk-ecspi2-spidev", &[SPIDEV]),
        ("imx8mp-evk-ecspi2-nor", &[NOR]),
    ],
};

const IMX6UL: Family = Family {
    name: "imx6ul",
    trees: &["arm/boot/dts/nxp/imx/imx6ul-14x14-evk.dts"],
    controller: "ecspi1",
    pins: Some("imx6ul-evk-ecspi1-pins"),
    overlays: &[
        ("imx6ul-evk-ecspi1-spidev", &[SPIDEV]),
        ("imx6ul-evk-ecspi1-nor", &[NOR]),
    ],
};

pub fn plan(suite: &mut Suite) {
    for family in [&PI, &IMX8MP, &IMX6UL] {
        suite.host(format!("fdtoverlay::{}", family.name), |lab| {
            merges(lab, family)
        });
    }
    let bare = |board| Boot::new(board).bare();
    suite
        .boot(Board::Raspi3b, bare(Board::Raspi3b).flash(*b"spi-rs"))
        // First, because the controller's probe is deferred only the first time.
        .python("overlay/test_rounds.py")
        .test("each_overlay_applies", |guest| applies(guest, &PI))
        .test("flash_answers", flash_answers)
        .test("leak_notice_names_boot_time_nodes_only", leak_notice)
        .python("overlay/test_loader.py");
    suite
        .boot(
            Board::Imx8mpEvk,
            bare(Board::Imx8mpEvk).overlays(IMX8MP.pins.as_slice()),
        )
        .test("each_overlay_applies", |guest| applies(guest, &IMX8MP))
        .python("overlay/test_rounds.py");
}

fn merges(lab: &Lab, family: &Family) -> Result<()> {
    let dir = tempfile::tempdir()?;
    let (base, merged) = (dir.path().join("base.dtb"), dir.path().join("merged.dtb"));
    for tree in family.trees {
        devicetree::compile(
            &lab.kernel.source,
            &lab.kernel.source.join("arch").join(tree),
            &base,
        )?;
        let bus = get(&base, &["/__symbols__", family.controller])?;
        assert_eq!(get(&base, &[&bus, "status"])?, "disabled");
        if let Some(pins) = family.pins {
            devicetree::apply(&base, &lab.overlay(pins)?)?;
        }
        for (name, devices) in family.overlays {
            std::fs::copy(&base, &merged)?;
            devicetree::apply(&merged, &lab.overlay(name)?)?;
            assert_eq!(get(&merged, &[&bus, "status"])?, "okay", "{name}");
            let selects = get(&merged, &[&bus, "cs-gpios"])?.split(' ').count() / 3;
            assert_eq!(selects, devices.len(), "{name}");
            let compatibles = get(&merged, &["-l", &bus])?
                .lines()
                .map(|child| get(&merged, &[&format!("{bus}/{child}"), "compatible"]))
                .collect::<Result<Vec<_>>>()?;
            assert_eq!(compatibles, *devices, "{name}");
        }
    }
    Ok(())
}

fn get(tree: &Path, what: &[&str]) -> Result<String> {
    Ok(Command::new("fdtget")
        .arg(tree)
        .args(what)
        .read()?
        .trim()
        .into())
}

/// The controller probes, with its pins, and has the overlay's devices until that is removed.
fn applies(guest: &mut Guest, family: &Family) -> Result<()> {
    for (name, devices) in family.overlays {
        guest.sh(&format!("spictl overlay add {name}"))?;
        let found = guest.sh("cat /sys/bus/spi/devices/*/of_node/compatible")?;
        assert_eq!(
            found.split_terminator('\0').collect::<Vec<_>>(),
            *devices,
            "{name}"
        );
        let pins = guest.sh("cat /sys/kernel/debug/pinctrl/*/pinmux-pins")?;
        let claimed = pins.lines().filter(|pin| pin.contains(".spi ")).count();
        ensure!(claimed >= 3, "{name} claims {claimed} pins:\n{pins}");
        guest.sh(&format!("spictl overlay remove {name}"))?;
        assert_eq!(guest.sh("ls /sys/class/spi_master")?, "", "{name}");
    }
    Ok(())
}

/// QEMU's flash chip is on GPIO 8, where these overlays expect their first device.
fn flash_answers(guest: &mut Guest) -> Result<()> {
    let ids = guest.sh(
        "spictl overlay add rpi-spi0-2cs; spictl xfer 0.0 9f read 3; spictl xfer 0.1 9f read 3; \
         spictl overlay remove --all",
    )?;
    assert_eq!(ids, "ef 40 17\n00 00 00\n");
    let start = guest.sh(
        "modprobe spi-nor; spictl overlay add rpi-spi0-nor; head -c 6 /dev/mtd0; \
         spictl overlay remove --all",
    )?;
    assert_eq!(start, "spi-rs");
    Ok(())
}

fn leak_notice(guest: &mut Guest) -> Result<()> {
    guest.kernel_log()?;
    guest.sh("spictl overlay add rpi-spi0-1cs; spictl overlay remove --all")?;
    let log = guest.kernel_log()?;
    let mut leaked: Vec<_> = log
        .lines()
        .filter_map(|line| Some(line.split_once("property: /soc/")?.1))
        .collect();
    leaked.sort();
    let set = ["cs-gpios", "pinctrl-0", "pinctrl-names", "status"];
    assert_eq!(leaked, set.map(|name| format!("spi@7e204000/{name}")));
    let status = guest.sh("cat /proc/device-tree/soc/spi@7e204000/status")?;
    assert_eq!(status, "disabled\0");
    Ok(())
}
