// SPDX-License-Identifier: GPL-2.0

//! `make vm`, as a user runs it.

use std::fs;
use std::path::Path;
use std::process::Command;

use testing::*;

const READ_THE_ID: &str =
    "modprobe my_chip; spictl overlay add my-chip; od -An -tx1 -N3 /dev/my-chip";

pub fn plan(suite: &mut Suite) {
    suite.host("driver_runs_on_debians_kernel", |_| {
        let template = host::checkout().join("samples/template");
        let before = host::files_under(&template)?;
        let mut vm = vm(&[
            "--kernel=debian",
            "--run",
            &format!("uname -r; {READ_THE_ID}"),
        ]);
        let ran = run(vm.arg("--driver").arg(&template))?;
        let is_debians = ran.stdout.contains("+deb");
        ensure!(is_debians && ran.stdout.ends_with(" ef 40 17\n"), "{ran}");
        assert_eq!(host::files_under(&template)?, before);
        Ok(())
    });
    suite.host("driver_without_an_overlay_leaves_the_flash", |_| {
        let dir = tempfile::tempdir()?;
        let source = host::checkout().join("samples/template/my_chip.rs");
        fs::copy(source, dir.path().join("my_chip.rs"))?;
        let rules = "include $(SPI_RS_BUILD)/rust/driver.mk\nobj-m += my_chip.o\n";
        fs::write(dir.path().join("Kbuild"), rules)?;
        let mut vm = vm(&["--run", "modprobe my_chip && spictl xfer 0.0 9f read 3"]);
        let ran = run(vm.arg("--driver").arg(dir.path()))?;
        ensure!(ran.stdout == "ef 40 17\n", "{ran}");
        Ok(())
    });
    suite.host("a_bad_driver_directory_is_named", |_| {
        let empty = tempfile::tempdir()?;
        for (dir, complaint) in [
            (Path::new("/nowhere"), "DRIVER=/nowhere is not a directory"),
            (empty.path(), "neither a Kbuild file nor a Makefile"),
        ] {
            let ran = run(vm(&["--run=true", "--driver"]).arg(dir))?;
            ensure!(ran.status != 0 && ran.stderr.contains(complaint), "{ran}");
        }
        Ok(())
    });
    suite.host("share_survives_a_power_off", |_| {
        let dir = tempfile::tempdir()?;
        let mut vm = vm(&["--run=echo kept >/share/file; poweroff -f; echo late >/share/file"]);
        let ran = run(vm.arg("--share").arg(dir.path()))?;
        ensure!(
            ran.status == 0 && ran.stderr.contains("powered off"),
            "{ran}"
        );
        assert_eq!(host::read_text(&dir.path().join("file"))?, "kept\n");
        Ok(())
    });
    suite.host("a_share_that_is_lost_is_named", |_| {
        let dir = tempfile::tempdir()?;
        let ran = run(vm(&["--run=/sbin/poweroff -f", "--share"]).arg(dir.path()))?;
        ensure!(ran.stderr.contains("changes in /share are lost"), "{ran}");
        Ok(())
    });
    suite.host("the_debug_kernel_s_report_is_shown", |_| {
        // As after a report of lockdep's, the leak scan would fail too.
        let script = "echo 'BUG: made up' >/dev/kmsg; echo off >/sys/kernel/debug/kmemleak";
        let ran = run(&mut vm(&[
            "--kernel=debug",
            "--board=virt",
            "--stack=none",
            "--run",
            script,
        ]))?;
        ensure!(
            ran.status == 1 && ran.stderr.contains("BUG: made up"),
            "{ran}"
        );
        ensure!(!ran.stderr.contains("panicked"), "{ran}");
        Ok(())
    });
    suite.host("an_unsuitable_debian_kernel_gives_way", |lab| {
        // Only the check of Debian's headers takes this from the environment.
        let mut vm = vm(&["--kernel=debian", "--run=uname -r"]);
        let ran = run(vm.env("BINDGEN", "no-bindgen"))?;
        let said = ["no-bindgen is not installed", "Falling back"];
        ensure!(said.iter().all(|text| ran.stderr.contains(text)), "{ran}");
        ensure!(ran.stdout.trim() == lab.kernel.release()?, "{ran}");
        Ok(())
    });
}

/// `make vm` without its step into the build root, which the tests are in already.
pub fn vm(arguments: &[&str]) -> Command {
    let mut cargo = host::cargo();
    cargo.args(["run", "-q", "-p", "lab", "--", "vm"]);
    cargo.args(arguments);
    cargo
}

pub fn run(command: &mut Command) -> Result<Output> {
    let output = command.output()?;
    Ok(Output {
        status: output.status.code().unwrap_or(-1),
        stdout: String::from_utf8(output.stdout)?,
        stderr: String::from_utf8(output.stderr)?,
    })
}
