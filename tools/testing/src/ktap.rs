// SPDX-License-Identifier: GPL-2.0

//! Runs a module's KUnit tests, and reads their results from the kernel log.

use anyhow::{Result, ensure};
use lab::{Guest, kernel_log};

use crate::Outcome;

/// Loads `module` afresh. It stays loaded, as safe code cannot free what its statics hold.
pub fn run(guest: &mut Guest, module: &str) -> Result<Vec<Outcome>> {
    guest.sh(&format!(
        "[ ! -d /sys/module/{} ] || rmmod {module}; modprobe {module}",
        module.replace('-', "_")
    ))?;
    let log = guest.unchecked_kernel_log()?;
    let mut outcomes = parse(&log)?;
    ensure!(!outcomes.is_empty(), "loading {module} ran no KUnit test");
    if let Err(bug) = kernel_log::check(&log) {
        outcomes.push(Outcome::new("*", Err(bug)));
    }
    Ok(outcomes)
}

/// One outcome for each test case. Its parameters, nested deeper, count towards it.
fn parse(log: &str) -> Result<Vec<Outcome>> {
    let mut outcomes = Vec::<Outcome>::new();
    let (mut suite, mut planned, mut first, mut details) = ("", 0, 0, String::new());
    for line in log.lines() {
        let (in_suite, text) = line
            .strip_prefix("    ")
            .map_or((false, line), |text| (true, text));
        let verdict = text.strip_prefix("ok ").or(text.strip_prefix("not ok "));
        let passed = text.starts_with("ok ") && !text.contains("# SKIP");
        if let (true, Some(name)) = (in_suite, text.strip_prefix("# Subtest: ")) {
            (suite, first) = (name, outcomes.len());
        } else if let (true, Some(count)) = (in_suite, text.strip_prefix("1..")) {
            planned += count.parse::<usize>()?;
        } else if let Some(verdict) = verdict {
            let case = verdict.split(' ').nth(1).unwrap_or_default();
            let failure = (!passed).then(|| details.clone() + line);
            if in_suite {
                outcomes.push(Outcome {
                    name: format!("{suite}.{case}"),
                    failure,
                    time: None,
                });
            } else if !passed && outcomes[first..].iter().all(|case| case.failure.is_none()) {
                anyhow::bail!("the suite failed as a whole:\n{details}{line}");
            }
        } else {
            details += &format!("{line}\n");
            continue;
        }
        details.clear();
    }
    ensure!(
        outcomes.len() == planned,
        "{} of {planned} tests reported",
        outcomes.len()
    );
    Ok(outcomes)
}

#[cfg(test)]
mod tests {
    use super::parse;

    const LOG: &str = "\
KTAP version 1
1..1
    KTAP version 1
    # Subtest: clock
    1..4
    ok 1 divides
    # rounds: ASSERTION FAILED at clock.rs:7
    not ok 2 rounds
        KTAP version 1
        # Subtest: table
        ok 1 first row
    ok 3 table
    ok 4 later # SKIP no time
not ok 1 clock
";

    #[test]
    fn cases_are_reported_singly_and_a_skip_fails() {
        let outcomes = parse(LOG).unwrap();
        let verdicts: Vec<_> = outcomes
            .iter()
            .map(|case| (&*case.name, case.failure.is_none()))
            .collect();
        assert_eq!(
            verdicts,
            [
                ("clock.divides", true),
                ("clock.rounds", false),
                ("clock.table", true),
                ("clock.later", false)
            ]
        );
        assert!(outcomes[1].failure.as_ref().unwrap().contains("clock.rs:7"));
    }

    #[test]
    fn missing_cases_are_an_error() {
        assert!(parse(&LOG.replace("    ok 1 divides\n", "")).is_err());
        assert!(
            parse("    # Subtest: clock\n    # failed to initialize\nnot ok 1 clock\n").is_err()
        );
    }
}
