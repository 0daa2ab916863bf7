// SPDX-License-Identifier: GPL-2.0

//! `make vm` in a copy of the checkout in which a module that only tests use does not compile.

use std::fs;
use std::process::Command;

use testing::*;

use super::vm::{run, vm};

pub fn plan(suite: &mut Suite) {
    suite.on_request().host("the_guest_still_boots", |_| {
        let copy = tempfile::tempdir()?;
        let script = "git ls-files -zco --exclude-standard | xargs -0 cp --parents -t \"$0\"";
        let mut sh = Command::new("sh");
        sh.args(["-c", script]).arg(copy.path());
        sh.current_dir(host::checkout()).run()?;
        let module = copy
            .path()
            .join("tools/testing/modules/kunit/spi_rs_kunit.rs");
        fs::write(module, "compile_error!(\"broken on purpose\");\n")?;

        let mut vm = vm(&["--run=spictl xfer 0.0 9f read 3"]);
        vm.env("CARGO_TARGET_DIR", copy.path().join("build/cargo"));
        let ran = run(vm.env("SPI_RS_CHECKOUT", copy.path()))?;
        ensure!(ran.stderr.contains("Leaving out the test modules"), "{ran}");
        ensure!(ran.stdout == "ef 40 17\n", "{ran}");
        Ok(())
    });
}
