// SPDX-License-Identifier: GPL-2.0

//! `make test`.

use std::process::ExitCode;

use clap::Parser;

mod suites {
    include!(concat!(env!("OUT_DIR"), "/suites.rs"));
}

fn main() -> ExitCode {
    match testing::run(testing::Options::parse(), suites::ALL) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            eprintln!("test: {error:#}");
            ExitCode::FAILURE
        }
    }
}
