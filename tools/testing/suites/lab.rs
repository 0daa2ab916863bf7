// SPDX-License-Identifier: GPL-2.0

//! The lab itself: the other suites are only as good as these guarantees.

use std::time::Duration;

use lab::kernel_log;
use testing::*;

pub fn plan(suite: &mut Suite) {
    for (board, last_command, end) in [
        (Board::Virt, "poweroff -f", End::PowerOff),
        (Board::Raspi3b, "reboot -f", End::Reboot),
    ] {
        suite
            .boot(board, Boot::new(board).bare().stack(Stack::None))
            .test("status_and_output", status_and_output)
            .test("files_cross_intact", files_cross_intact)
            .test("time_limit", time_limit)
            .test("background_command_lives_on", background_command_lives_on)
            .test("splat_is_noticed", splat_is_noticed)
            .test("end_is_told", move |guest| {
                assert_eq!(guest.run_to_end(last_command)?, end);
                Ok(())
            });
    }
    suite
        .boot(
            "virt",
            Boot::new(Board::Virt).bare().stack(Stack::None).icount(),
        )
        .test("icount_has_one_cpu", |guest| {
            assert_eq!(guest.sh("nproc")?, "1\n");
            Ok(())
        })
        .test("32_bit_program_runs", |guest| {
            let output = guest.run("spidev_fdx-32 -h")?;
            ensure!(
                output.stderr.starts_with("usage: spidev_fdx-32"),
                "{output}"
            );
            Ok(())
        })
        .test("panic_is_no_reboot", |guest| {
            let error = guest.run_to_end("echo c >/proc/sysrq-trigger").unwrap_err();
            ensure!(error.to_string().contains("Kernel panic"), "{error}");
            Ok(())
        });
}

fn status_and_output(guest: &mut Guest) -> Result<()> {
    let output = guest.run("echo out; echo err >&2; exit 3")?;
    assert_eq!(
        (output.status, &*output.stdout, &*output.stderr),
        (3, "out\n", "err\n")
    );
    assert_eq!(guest.run("kill -9 $$")?.status, 137);
    assert!(guest.sh("false | true; true").is_err());
    Ok(())
}

fn files_cross_intact(guest: &mut Guest) -> Result<()> {
    let data = noise(1, 20_000);
    guest.put("/tmp/it's a file", &data)?;
    same_bytes(&guest.get("/tmp/it's a file")?, &data)?;
    assert!(guest.get("/tmp/absent").is_err());
    Ok(())
}

fn time_limit(guest: &mut Guest) -> Result<()> {
    let error = guest
        .run_within("sleep 1000", Duration::from_millis(100))
        .unwrap_err();
    ensure!(error.to_string().contains("killed after"), "{error}");
    assert_eq!(guest.sh("echo next")?, "next\n");
    Ok(())
}

fn background_command_lives_on(guest: &mut Guest) -> Result<()> {
    guest.sh(
        "mkfifo /tmp/in /tmp/out; { read word </tmp/in; echo noise; echo $word >/tmp/out; } &",
    )?;
    assert_eq!(guest.sh("echo hello >/tmp/in; cat /tmp/out")?, "hello\n");
    Ok(())
}

/// A real backtrace, from the kernel's own hand.
fn splat_is_noticed(guest: &mut Guest) -> Result<()> {
    guest.sh("echo t >/proc/sysrq-trigger")?;
    assert!(kernel_log::check(&guest.unchecked_kernel_log()?).is_err());
    Ok(())
}
