// SPDX-License-Identifier: GPL-2.0

//! `make demo`.

use std::io;

use anyhow::{Result, bail, ensure};
use lab::{
    Board, Boot, FLASHROM, Flavour, Guest, Lab, Purpose, Stack, TIME_LIMIT, host, kernel_log,
};

const FIRMWARE_SIZE: usize = 1 << 20;

#[derive(clap::Args)]
pub struct Options {
    #[arg(long, default_value = "raspi3b")]
    board: Board,
    #[arg(long, default_value = "debian")]
    kernel: Flavour,
}

pub fn run(Options { board, kernel }: Options) -> Result<()> {
    let controller = match board {
        Board::Raspi3b => "spi_bcm2835_rs",
        Board::Imx8mpEvk | Board::Mcimx6ulEvk => "spi_imx_rs",
        Board::Virt => bail!("the demo needs a flash chip, which every board but virt has"),
    };
    let kernel = kernel.or_fallback(board.arch());
    let lab = Lab::prepare_with(board.arch(), kernel, Purpose::Demo, None)?;
    // Debian's kernel has its own spidev built in.
    let (spidev, next) = match kernel {
        Flavour::Debian => ("spidev_rs", "make vm KERNEL=debian"),
        _ => ("spidev", "make vm"),
    };
    let mut image = host::random_bytes(FIRMWARE_SIZE)?;
    image.resize(lab::FLASH_SIZE, 0xff);

    host::progress(format!(
        "Booting {board} in QEMU, with no SPI module loaded"
    ));
    let boot = Boot::new(board)
        .stack(Stack::None)
        .overlays(&[])
        .file("/tmp/image", image.clone())
        .file(
            "/tmp/layout",
            format!("0:{:x} firmware\n", FIRMWARE_SIZE - 1),
        );
    lab.boot(&boot)?
        .run_and_finish(|guest| write_the_flash(guest, controller, spidev, &image))?;
    host::progress(
        "Done: the flash image on the host holds those bytes, and the kernel log is clean",
    );
    eprintln!("Next: `{next}` opens a shell on this board, and `make test` runs the tests.");
    Ok(())
}

fn write_the_flash(guest: &mut Guest, controller: &str, spidev: &str, image: &[u8]) -> Result<()> {
    let board = guest.board();
    show(guest, "uname -srm")?;

    host::progress("Loading the Rust modules");
    for module in ["spi_rs", controller, spidev] {
        show(
            guest,
            &format!("insmod /lib/modules/rust/updates/{module}.ko"),
        )?;
    }

    host::progress("Describing the flash chip with a device-tree overlay");
    show(
        guest,
        &format!("spictl overlay add /lib/firmware/spi-rs/{board}-flash-spidev.dtbo"),
    )?;
    show(guest, "spictl list")?;
    show(guest, "ls -l /dev/spidev0.0")?;
    let drivers = guest.sh("cd -P /sys/class/spidev/spidev0.0/device
        for device in ../device .; do basename $(readlink $device/driver/module); done
        ls /sys/module/spi_rs/holders | grep spidev")?;
    ensure!(
        drivers == format!("{controller}\n{spidev}\n{spidev}\n"),
        "the chip is not driven by our modules alone:\n{drivers}"
    );

    host::progress("Reading the chip's id");
    show(guest, "spictl xfer 0.0 9f read 3")?;

    host::progress("Writing and verifying 1 MiB of random bytes with Debian's flashrom");
    show(
        guest,
        &format!("{FLASHROM} -l layout -i firmware --noverify-all -w image"),
    )?;

    ensure!(
        guest.flash()? == image,
        "the flash image on the host holds other bytes"
    );
    kernel_log::check(&guest.unchecked_kernel_log()?)
}

fn show(guest: &mut Guest, command: &str) -> Result<()> {
    println!("{}# {command}", guest.board());
    let script = format!("cd /tmp; {command}");
    let status = guest.stream(
        &script,
        Some(TIME_LIMIT),
        &mut io::stdout(),
        &mut io::stderr(),
    )?;
    ensure!(
        status == 0,
        "that failed with status {status}; the kernel log ends with:\n{}",
        kernel_log::tail(&guest.kernel_log()?, 20)
    );
    Ok(())
}
