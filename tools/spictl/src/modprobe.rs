// SPDX-License-Identifier: GPL-2.0

//! Loading of kernel modules.

use anyhow::{Context, Result, ensure};
use std::process::Command;

/// Loads a module by name or alias. The error carries what `modprobe` said.
pub fn load(module: &str) -> Result<()> {
    let run = |program| Command::new(program).arg(module).output();
    // An ordinary user's PATH lacks /sbin.
    let output = run("modprobe")
        .or_else(|_| run("/sbin/modprobe"))
        .context("cannot run modprobe")?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{}", complaint.trim());
    Ok(())
}

/// Runs one of the system's own programs. The error carries what it said.
pub fn run_tool(program: &str, arguments: &[&str]) -> Result<()> {
    let output = Command::new(program)
        .args(arguments)
        .env("PATH", "/usr/sbin:/sbin:/usr/bin:/bin")
        .output()
        .with_context(|| format!("cannot run {program}"))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{}", complaint.trim());
    Ok(())
}
