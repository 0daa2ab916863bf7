// SPDX-License-Identifier: GPL-2.0

//! Driver bugs that must not compile, built as a third party would build a driver.
//!
//! In the files of `tools/testing/compile-fail`, a line that ends in `//~ TEXT` is a bug and must
//! draw a diagnostic that contains TEXT. With `//= TEXT`, the line is fine by itself and draws the
//! diagnostic for a bug above it. Without the `//~` lines, each file must compile.

use std::fmt::Write;
use std::fs;
use std::path::PathBuf;

use testing::*;

pub fn plan(suite: &mut Suite) {
    suite.host_group("bugs", |lab, filter| {
        let dir = host::checkout().join("tools/testing/compile-fail");
        let mut cases = host::files_with_extension(&dir, "rs")?;
        cases.retain(|case| format!("bugs::{}", host::stem(case)).contains(filter));
        if cases.is_empty() {
            return Ok(Vec::new());
        }
        let (diagnostics, output) = compile(lab, &cases)?;
        let outcome = |case: &PathBuf| {
            let name = host::stem(case);
            let fixed_compiles = output.join(format!("fixed_{name}.o")).exists();
            let result = check(&name, &host::read_text(case)?, &diagnostics, fixed_compiles);
            Ok(Outcome::new(name, result))
        };
        cases.iter().map(outcome).collect()
    });
}

/// Builds each case with and without its bugs, and returns the diagnostics and the directory.
fn compile(lab: &Lab, cases: &[PathBuf]) -> Result<(String, PathBuf)> {
    let dir = lab.kernel.output_dir("compile-fail");
    if dir.exists() {
        fs::remove_dir_all(&dir)?;
    }
    fs::create_dir_all(&dir)?;
    let mut kbuild = format!(
        "SPI_RS_BUILD := {}\ninclude {}/rust/driver.mk\nrustflags-y += --error-format=short\n",
        lab.modules.build.display(),
        host::checkout().display()
    );
    let mut objects = Vec::new();
    for case in cases {
        let source = host::read_text(case)?;
        let fixed: Vec<_> = source.lines().filter(|l| !l.contains("//~")).collect();
        for (prefix, text) in [("bug", &source), ("fixed", &fixed.join("\n"))] {
            let name = format!("{prefix}_{}", host::stem(case));
            fs::write(dir.join(format!("{name}.rs")), text)?;
            writeln!(kbuild, "obj-m += {name}.o")?;
            objects.push(format!("{name}.o"));
        }
    }
    fs::write(dir.join("Kbuild"), kbuild)?;
    let mut make = lab.kernel.make();
    make.args(["-s", "-k", "--output-sync", "CLIPPY=1"]);
    make.arg(format!("M={}", dir.display()));
    let output = make.args(objects).output()?;
    Ok((String::from_utf8_lossy(&output.stderr).into_owned(), dir))
}

fn check(name: &str, source: &str, diagnostics: &str, fixed_compiles: bool) -> Result<()> {
    let about = |file: String| -> Vec<&str> {
        let lines = diagnostics.lines();
        lines.filter(|line| line.contains(&file)).collect()
    };
    let complaints = about(format!("fixed_{name}.")).join("\n");
    ensure!(fixed_compiles, "fails without its bugs:\n{complaints}");

    let mut expectations = 0;
    for (number, line) in (1..).zip(source.lines()) {
        let Some((_, expected)) = line.split_once("//~ ").or(line.split_once("//= ")) else {
            continue;
        };
        let found = about(format!("bug_{name}.rs:{number}:"));
        ensure!(
            found.iter().any(|diagnostic| diagnostic.contains(expected)),
            "line {number} did not draw {expected}:\n{}",
            about(format!("bug_{name}.rs:")).join("\n")
        );
        expectations += 1;
    }
    ensure!(expectations > 0, "no line is marked as a bug");
    Ok(())
}
