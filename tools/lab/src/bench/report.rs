// SPDX-License-Identifier: GPL-2.0

//! The benchmark's table and its JSON.

use serde_json::{Value, json};

use super::{ALL_C, ALL_RUST, ModuleSize, Row, Shape};

pub fn print(rows: &[Row], sizes: &[ModuleSize]) {
    for rows in rows.chunk_by(|a, b| a.board == b.board) {
        println!("\n{}, per message", rows[0].board);
        println!(
            "message     spidev  controller  instructions  per byte  of C  registers  interrupts  allocations"
        );
        for row in rows {
            let Row { pairing, cost, .. } = row;
            let line = format!(
                "{:11} {:7} {:10} {:13.0} {:9.1} {:5.2} {:10.1} {:11.1} {:12.1}  {}",
                if *pairing == ALL_C {
                    name(row.shape)
                } else {
                    String::new()
                },
                pairing.spidev.to_string(),
                pairing.controller.to_string(),
                cost.instructions,
                cost.instructions / row.shape.bytes() as f64,
                ratio(row, rows),
                cost.register_accesses,
                cost.interrupts,
                cost.allocations,
                verdicts(row, rows).join(", "),
            );
            println!("{}", line.trim_end());
        }
    }
    println!("\nmodule          stack  bytes of code and data");
    for ModuleSize { name, stack, bytes } in sizes {
        println!("{name:15} {:5} {bytes:6}", stack.to_string());
    }
}

pub fn json(kernel: &str, rows: &[Row], sizes: &[ModuleSize]) -> Value {
    let message = |row: &Row| {
        json!({
            "board": row.board.to_string(),
            "spidev": row.pairing.spidev.to_string(),
            "controller": row.pairing.controller.to_string(),
            "transfers": row.shape.transfers,
            "bytes": row.shape.bytes(),
            "instructions": row.cost.instructions,
            "ratio_to_c": ratio(row, rows),
            "target": row.shape.target.filter(|_| row.pairing == ALL_RUST),
            "register_accesses": row.cost.register_accesses,
            "interrupts": row.cost.interrupts,
            "allocations": row.cost.allocations,
        })
    };
    let module = |size: &ModuleSize| json!({ "name": size.name, "stack": size.stack.to_string(), "bytes": size.bytes });
    json!({
        "kernel": kernel,
        "messages": rows.iter().map(message).collect::<Value>(),
        "modules": sizes.iter().map(module).collect::<Value>(),
    })
}

/// The same message on the same board, on the kernel's drivers.
fn baseline<'a>(row: &Row, rows: &'a [Row]) -> &'a Row {
    let key = (row.board, row.shape, ALL_C);
    let found = rows
        .iter()
        .find(|other| (other.board, other.shape, other.pairing) == key);
    found.expect("every run measures the C stack")
}

fn ratio(row: &Row, rows: &[Row]) -> f64 {
    row.cost.instructions / baseline(row, rows).cost.instructions
}

/// How our whole stack does against its targets.
fn verdicts(row: &Row, rows: &[Row]) -> Vec<String> {
    if row.pairing != ALL_RUST {
        return Vec::new();
    }
    let (ours, theirs) = (row.cost, baseline(row, rows).cost);
    let target = row.shape.target.map(|target| {
        let verdict = if ratio(row, rows) <= target {
            "meets"
        } else {
            "MISSES"
        };
        format!("{verdict} {target:.2}")
    });
    let faults = [
        (
            ours.register_accesses > theirs.register_accesses,
            "MORE ACCESSES",
        ),
        (ours.interrupts > theirs.interrupts, "MORE INTERRUPTS"),
        (ours.allocations > 0.0, "ALLOCATES"),
    ];
    let faults = faults
        .into_iter()
        .filter(|(holds, _)| *holds)
        .map(|(_, fault)| fault.into());
    target.into_iter().chain(faults).collect()
}

fn name(shape: Shape) -> String {
    let length = match shape.length {
        length @ ..1024 => format!("{length} B"),
        length @ ..1_048_576 => format!("{} KiB", length >> 10),
        length => format!("{} MiB", length >> 20),
    };
    match shape.transfers {
        1 => length,
        transfers => format!("{transfers} x {length}"),
    }
}
