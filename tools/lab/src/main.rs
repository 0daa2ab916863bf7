// SPDX-License-Identifier: GPL-2.0

//! `make bench`, `make check-kernels`, `make deb`, `make demo`, `make doc`, `make lint` and `make vm`.

mod bench;
mod check_kernels;
mod demo;
mod doc;
mod lint;
mod vm;

use std::process::ExitCode;

use clap::Parser;
use lab::{Arch, deb, host};

#[derive(Parser)]
enum Action {
    /// Measures our stack beside the kernel's.
    Bench(bench::Options),
    /// Compiles our kernel code against each release that Debian offers.
    CheckKernels,
    /// Builds the Debian packages.
    Deb {
        /// What spictl is to run on.
        #[arg(long, default_value = "arm64")]
        arch: Arch,
    },
    /// Writes a flash chip on an emulated board, and shows each step.
    Demo(demo::Options),
    /// Builds the manual and the crates' documentation.
    Doc,
    /// Runs the static checks.
    Lint(lint::Options),
    /// Opens a shell, or runs a command, in an emulated board.
    Vm(vm::Options),
}

fn main() -> ExitCode {
    let result = match Action::parse() {
        Action::Bench(options) => bench::run(options).map(|()| ExitCode::SUCCESS),
        Action::CheckKernels => check_kernels::run().map(|()| ExitCode::SUCCESS),
        Action::Deb { arch } => deb::build(arch, &host::build_dir().join("deb")).map(|packages| {
            for package in packages {
                println!("{}", package.display());
            }
            ExitCode::SUCCESS
        }),
        Action::Doc => doc::run().map(|()| ExitCode::SUCCESS),
        Action::Demo(options) => demo::run(options).map(|()| ExitCode::SUCCESS),
        Action::Lint(options) => lint::run(options).map(|()| ExitCode::SUCCESS),
        Action::Vm(options) => vm::run(options),
    };
    result.unwrap_or_else(|error| {
        eprintln!("lab: {error:#}");
        ExitCode::FAILURE
    })
}
