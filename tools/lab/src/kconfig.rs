// SPDX-License-Identifier: GPL-2.0

//! The fragments of kernel configuration in `tools/lab/kernel/`.

use anyhow::Result;

use crate::host;

/// The settings in the configuration fragments, without their comments. A later value of an
/// option replaces an earlier one.
pub fn options(fragments: &[&str]) -> Result<Vec<String>> {
    let mut options = Vec::<String>::new();
    for fragment in fragments {
        let file = format!("tools/lab/kernel/{fragment}.config");
        let text = host::read_text(&host::checkout().join(file))?;
        let is_setting = |line: &&str| line.trim_start_matches("# ").starts_with("CONFIG_");
        for setting in text.lines().filter(is_setting) {
            options.retain(|earlier| earlier.split('=').next() != setting.split('=').next());
            options.push(setting.into());
        }
    }
    options.sort();
    Ok(options)
}

pub fn ignored_options<'a>(options: &'a [String], config: &str) -> Vec<&'a str> {
    let holds = |option: &str| match option.strip_suffix(" is not set") {
        Some(name) => !config.contains(&format!("\n{}=", name.trim_start_matches("# "))),
        None => config.lines().any(|line| line == option),
    };
    options
        .iter()
        .map(String::as_str)
        .filter(|option| !holds(option))
        .collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn options_that_kconfig_overrode_are_found() {
        let options = [
            "CONFIG_A=y",
            "CONFIG_B=m",
            "# CONFIG_C is not set",
            "# CONFIG_D is not set",
        ];
        let options = options.map(String::from);
        let ignored = super::ignored_options(&options, "#\nCONFIG_A=y\nCONFIG_B=y\nCONFIG_C=y\n");
        assert_eq!(ignored, ["CONFIG_B=m", "# CONFIG_C is not set"]);
    }
}
