// SPDX-License-Identifier: GPL-2.0

//! Printing that reports a closed pipe as an error, where `println!` would panic.

use anyhow::Result;
use serde::Serialize;
use std::{
    fmt::Display,
    io::{self, Write},
};

pub fn lines(lines: impl IntoIterator<Item = impl Display>) -> Result<()> {
    let mut out = io::BufWriter::new(io::stdout().lock());
    for line in lines {
        writeln!(out, "{line}")?;
    }
    Ok(out.flush()?)
}

pub fn json(value: &impl Serialize) -> Result<()> {
    lines([serde_json::to_string_pretty(value)?])
}

/// Prints [`columns`].
pub fn table<const N: usize>(header: [&str; N], rows: Vec<[Option<String>; N]>) -> Result<()> {
    lines(columns(header, rows))
}

/// Lines of aligned columns, with a dash for each missing cell.
pub fn columns<const N: usize>(header: [&str; N], rows: Vec<[Option<String>; N]>) -> Vec<String> {
    let body = rows
        .into_iter()
        .map(|row| row.map(|cell| cell.unwrap_or_else(|| "-".into())));
    let rows: Vec<_> = [header.map(String::from)].into_iter().chain(body).collect();
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].len()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths);
        let cells: Vec<_> = cells
            .map(|(cell, width)| format!("{cell:width$}"))
            .collect();
        cells.join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}
