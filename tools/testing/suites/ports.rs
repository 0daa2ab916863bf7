// SPDX-License-Identifier: GPL-2.0

//! Other kernels than the lab's usual one: 32-bit ARM, and x86-64 with gcc and few options.

use std::collections::HashSet;
use std::process::Command;

use lab::{Arch, Kernel, Modules};
use testing::*;

pub fn plan(suite: &mut Suite) {
    suite.on_request();
    let board = Board::Mcimx6ulEvk;
    suite
        .boot(board, Boot::new(board))
        .test("is_32_bit", |guest| {
            let found = guest.sh("uname -m; spictl xfer 0.0 9f read 3")?;
            assert_eq!(found, "armv7l\nef 40 17\n");
            Ok(())
        })
        .test("every_driver_loads", every_driver_loads)
        .kunit("spi_rs_kunit");
    super::flash::plan_for(suite, board);
    suite.host("x86::make_kdir_with_gcc_and_modversions", |_| make_kdir());
    suite.host("x86::compiles_with_every_option_off", |_| {
        let kernel = Kernel::bare()?;
        for directory in ["rust/", "drivers/", "samples/"] {
            let mut make = Modules::make(&kernel, &kernel.output_dir("modules"));
            make.args(["KRUSTFLAGS=-Dwarnings", "KCFLAGS=-Werror", "-k", directory])
                .read()?;
        }
        Ok(())
    });
}

/// 32-bit ARM has relocations that a build accepts and the kernel does not.
fn every_driver_loads(guest: &mut Guest) -> Result<()> {
    let modules = lab::modules_in(&guest.lab().modules.build)?;
    let drivers = guest.lab().modules.build.join("drivers");
    let drivers = modules.iter().filter(|module| module.starts_with(&drivers));
    let names: Vec<_> = drivers.map(|module| host::stem(module)).collect();
    let script = format!(
        "for name in {}; do modprobe $name; test -d /sys/module/$name; done",
        names.join(" ")
    );
    guest.sh(&script).map(drop)
}

/// Builds as a user would, and allows no warning. objtool gives one ("falls through") wherever a
/// division by zero could panic, so the compiler has to see that no divisor is zero.
fn make_kdir() -> Result<()> {
    let kernel = Kernel::get_for(Arch::Amd64, Flavour::Release)?;
    let build = kernel.output_dir("modules");
    let made = Command::new("make")
        .args(["-s", "-k", &format!("-j{}", host::cpus())])
        .args(["KRUSTFLAGS=-Dwarnings", "KCFLAGS=-Werror"])
        .arg(format!("KDIR={}", kernel.build.display()))
        .arg(format!("MO={}", build.display()))
        .current_dir(host::checkout())
        .output()?;
    let complaints = String::from_utf8_lossy(&made.stderr);
    ensure!(
        made.status.success() && complaints.is_empty(),
        "{complaints}"
    );
    let left_out = String::from_utf8_lossy(&made.stdout);
    ensure!(left_out.is_empty(), "{left_out}");

    // Each export has a checksum of its own type, and a driver has recorded what it uses.
    let exports = host::read_text(&build.join("Module.symvers"))?;
    let exports: Vec<_> = exports
        .lines()
        .filter_map(|line| line.split_once('\t'))
        .collect();
    ensure!(
        exports
            .iter()
            .all(|(checksum, _)| *checksum != "0x00000000")
    );
    let checksums: HashSet<_> = exports.iter().map(|export| export.0).collect();
    ensure!(
        checksums.len() > exports.len() / 2,
        "the checksums are alike"
    );
    let imports = host::read_text(&build.join("drivers/spi/spidev/spidev.mod.c"))?;
    let is_imported = |(checksum, rest): &&(&str, &str)| {
        let symbol = rest.split('\t').next().unwrap_or(rest);
        imports.contains(&format!("\"{symbol}\\0\"")) && imports.contains(checksum)
    };
    ensure!(exports.iter().filter(is_imported).count() > 10, "{imports}");
    Ok(())
}
