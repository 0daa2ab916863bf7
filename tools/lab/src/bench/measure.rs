// SPDX-License-Identifier: GPL-2.0

//! Counts what a message costs. `Documentation/benchmark.rst` describes the method.

use anyhow::{Context, Result, ensure};
use lab::{Board, Boot, Guest, Lab, host, kernel_log};
use serde_json::json;

use super::{Pairing, Shape};

const LARGEST_MESSAGE: usize = 1 << 20;

/// The ways into the slab and page allocators.
const ALLOCATORS: &[&str] = &[
    "__alloc_frozen_pages_noprof",
    "__kmalloc_cache_node_noprof",
    "__kmalloc_cache_noprof",
    "__kmalloc_flags_noprof",
    "__kmalloc_node_noprof",
    "__kmalloc_node_track_caller_noprof",
    "__kmalloc_noprof",
    "__kvmalloc_node_noprof",
    "kmem_cache_alloc_bulk_noprof",
    "kmem_cache_alloc_lru_noprof",
    "kmem_cache_alloc_node_noprof",
    "kmem_cache_alloc_noprof",
];

/// Means for one message.
#[derive(Clone, Copy)]
pub struct Cost {
    pub instructions: f64,
    pub register_accesses: f64,
    pub interrupts: f64,
    pub allocations: f64,
}

/// Measures each shape, in one boot.
pub fn costs(lab: &Lab, board: Board, pairing: Pairing, shapes: &[Shape]) -> Result<Vec<Cost>> {
    let contents = host::random_bytes(LARGEST_MESSAGE + 4096)?;
    let boot = Boot::new(board)
        .controller(pairing.controller)
        .spidev(pairing.spidev)
        .icount()
        .flash(contents.clone())
        .file("/tmp/flash", contents)
        .file(
            "/etc/modprobe.d/bench.conf",
            format!("options spidev bufsiz={LARGEST_MESSAGE}\n"),
        )
        .qemu_options(&["-dfilter", &allocator_addresses(lab)?]);
    lab.boot(&boot)?.run_and_finish(|guest| {
        let costs = shapes.iter().map(|&shape| cost(guest, shape));
        let costs = costs.collect::<Result<_>>()?;
        kernel_log::check(&guest.unchecked_kernel_log()?)?;
        Ok(costs)
    })
}

fn cost(guest: &mut Guest, shape: Shape) -> Result<Cost> {
    let is_long = shape.bytes() > 4096;
    let (warm_up, calls) = if is_long { (1, 2) } else { (10, 200) };
    let [instructions, interrupts] = send(guest, shape, warm_up, calls)?;

    let (skipped, counted) = if is_long { (1, 1) } else { (2, 4) };
    Ok(Cost {
        instructions: instructions / calls as f64,
        interrupts: interrupts / calls as f64,
        // Tracing is slow, and what a first message adds is lost among a long one's accesses.
        register_accesses: register_accesses(
            guest,
            shape,
            if is_long { 0 } else { skipped },
            counted,
        )?,
        allocations: allocations(guest, shape, skipped, counted)?,
    })
}

/// Returns the nanoseconds, which are instructions, and the interrupts that `calls` took.
fn send(guest: &mut Guest, shape: Shape, warm_up: usize, calls: usize) -> Result<[f64; 2]> {
    let Shape {
        transfers, length, ..
    } = shape;
    let output = guest.sh(&format!(
        "bench-guest {transfers} {length} {warm_up} {calls}"
    ))?;
    let (time, interrupts) = output
        .trim()
        .split_once(' ')
        .context("bench-guest said too little")?;
    Ok([time.parse()?, interrupts.parse()?])
}

fn register_accesses(
    guest: &mut Guest,
    shape: Shape,
    skipped: usize,
    counted: usize,
) -> Result<f64> {
    let region = match guest.board() {
        Board::Raspi3b => "'bcm2835-spi'",
        _ => "'imx.spi'",
    };
    let weigh = |line: &str| line.ends_with(region).into();
    let [_, accesses] = count(
        guest,
        shape,
        [skipped, counted],
        &["memory_region_ops_*"],
        weigh,
    )?;
    ensure!(accesses > 0.0, "QEMU traced no access to {region}");
    Ok(accesses)
}

fn allocations(guest: &mut Guest, shape: Shape, skipped: usize, counted: usize) -> Result<f64> {
    // QEMU logs each block of code that it enters and that passes `-dfilter`. It takes a line
    // back if an interrupt came first.
    let weigh = |line: &str| {
        i64::from(line.starts_with("Trace ")) - i64::from(line.starts_with("Stopped execution"))
    };
    let log = |guest: &mut Guest, items| {
        guest.qmp(
            "human-monitor-command",
            json!({ "command-line": format!("log {items}") }),
        )
    };
    log(guest, "exec,nochain")?;
    let [at_start, allocations] = count(guest, shape, [skipped, counted], &[], weigh)?;
    log(guest, "none")?;
    ensure!(
        at_start > 0.0,
        "QEMU logged no allocation even while the program started"
    );
    Ok(allocations)
}

/// Sends messages, and weighs the lines of QEMU's log. The flash chip's deselection ends each
/// message. Returns the sum up to the end of the skipped ones, and the mean of the counted ones.
fn count(
    guest: &mut Guest,
    shape: Shape,
    [skipped, counted]: [usize; 2],
    events: &[&str],
    weigh: impl Fn(&str) -> i64,
) -> Result<[f64; 2]> {
    let calls = skipped + counted;
    let events = [events, &["m25p80_select"]].concat();
    let mut sums = vec![0];
    for line in guest.trace_lines(&events, |guest| send(guest, shape, 0, calls).map(drop))? {
        let line = line?;
        if line.ends_with("deselect") {
            sums.push(0);
        } else if let Some(sum) = sums.last_mut() {
            *sum += weigh(&line);
        }
    }
    ensure!(
        sums.len() == calls + 1,
        "{calls} messages deselected the chip {} times",
        sums.len() - 1
    );
    let total = |sums: &[i64]| sums.iter().sum::<i64>() as f64;
    Ok([
        total(&sums[..skipped]),
        total(&sums[skipped..calls]) / counted as f64,
    ])
}

/// The first instruction of each allocator, as `-dfilter` takes them.
fn allocator_addresses(lab: &Lab) -> Result<String> {
    let map = host::read_text(&lab.kernel.build.join("System.map"))?;
    let mut ranges = Vec::new();
    for &name in ALLOCATORS {
        let address = map
            .lines()
            .find_map(|line| line.strip_suffix(name)?.strip_suffix(" T "));
        ranges.push(format!(
            "0x{}+4",
            address.with_context(|| format!("the kernel has no {name}"))?
        ));
    }
    Ok(ranges.join(","))
}
