// SPDX-License-Identifier: GPL-2.0

//! The project's own rules for source files.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

pub fn spdx(files: &[PathBuf]) -> Result<()> {
    check_each(files, |file, text| {
        let exempt = file.ends_with("COPYING") || file.ends_with("Cargo.lock");
        let found = text
            .lines()
            .take(3)
            .any(|line| line.contains("SPDX-License-Identifier: "));
        (!exempt && !found).then_some("no SPDX line at the top")
    })
}

pub fn unsafe_code(files: &[PathBuf]) -> Result<()> {
    let files: Vec<_> = super::with_extension(files, "rs").cloned().collect();
    check_each(&files, unsafe_code_in)
}

fn unsafe_code_in(file: &Path, text: &str) -> Option<&'static str> {
    let code = || {
        text.lines()
            .map(|line| line.split("//").next().unwrap_or(line).trim())
    };
    let uses_keyword = |line: &str| {
        line.split("unsafe").skip(1).any(|rest| {
            [" {", " fn", " impl", " trait", " extern", "("]
                .iter()
                .any(|next| rest.starts_with(next))
        })
    };
    let declares_module = |line: &str| {
        let name = line
            .trim_end_matches(['{', '(', ' '])
            .rsplit("::")
            .next()
            .unwrap_or(line);
        name == "module!"
            || name.starts_with("module_") && name.ends_with("!") && !name.contains("param")
    };
    let is_driver =
        (file.starts_with("drivers") || file.starts_with("samples")) && code().any(declares_module);
    if !file.starts_with("rust") && code().any(uses_keyword) {
        Some("`unsafe` belongs under rust/")
    } else if is_driver && !code().any(|line| line == "#![forbid(unsafe_code)]") {
        Some("a driver needs #![forbid(unsafe_code)]")
    } else {
        None
    }
}

/// Applies a rule to each text file.
fn check_each(files: &[PathBuf], rule: impl Fn(&Path, &str) -> Option<&'static str>) -> Result<()> {
    let mut complaints = Vec::new();
    for file in files {
        if let Ok(text) = String::from_utf8(fs::read(file)?) {
            complaints.extend(rule(file, &text).map(|what| format!("{}: {what}", file.display())));
        }
    }
    ensure!(complaints.is_empty(), complaints.join("\n"));
    Ok(())
}

#[cfg(test)]
mod tests {
    fn passes(file: &str, text: &str) -> bool {
        super::unsafe_code_in(file.as_ref(), text).is_none()
    }

    #[test]
    fn the_keyword_stays_under_rust() {
        let block = ["let x = unsafe", "{ f() };"].join(" ");
        assert!(passes("rust/spi/lib.rs", &block));
        assert!(!passes("tools/spictl/src/main.rs", &block));
        assert!(passes("tools/spictl/src/main.rs", &format!("// {block}")));
    }

    #[test]
    fn a_driver_forbids_it() {
        let driver = "spi::module_spi_driver! {\n}";
        assert!(!passes("samples/chip.rs", driver));
        assert!(passes(
            "samples/chip.rs",
            &format!("#![forbid(unsafe_code)]\n{driver}")
        ));
    }
}
