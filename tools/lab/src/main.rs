// SPDX-License-Identifier: GPL-2.0

//! `make bench`, `make demo`, `make lint` and `make vm`.

mod bench;
mod demo;
mod lint;
mod vm;

use std::process::ExitCode;

use clap::Parser;

#[derive(Parser)]
enum Action {
    /// Measures our stack beside the kernel's.
    Bench(bench::Options),
    /// Writes a flash chip on an emulated board, and shows each step.
    Demo(demo::Options),
    /// Runs the static checks.
    Lint(lint::Options),
    /// Opens a shell, or runs a command, in an emulated board.
    Vm(vm::Options),
}

fn main() -> ExitCode {
    let result = match Action::parse() {
        Action::Bench(options) => bench::run(options).map(|()| ExitCode::SUCCESS),
        Action::Demo(options) => demo::run(options).map(|()| ExitCode::SUCCESS),
        Action::Lint(options) => lint::run(options).map(|()| ExitCode::SUCCESS),
        Action::Vm(options) => vm::run(options),
    };
    result.unwrap_or_else(|error| {
        eprintln!("lab: {error:#}");
        ExitCode::FAILURE
    })
}
