// SPDX-License-Identifier: GPL-2.0

//! The Value Change Dump of a capture.

use super::waveform::{self, Picoseconds};
use chip_model::protocol::Event;
use std::{
    collections::BTreeMap,
    io::{self, Write},
    time::Duration,
};
use vcd::{SimulationCommand, TimescaleUnit, Writer};

pub fn write(
    out: impl Write,
    bus: u32,
    events: &[Event],
    max_idle: Option<Duration>,
) -> io::Result<()> {
    // sigrok makes a sample of every tick, so the tick is as long as the fastest clock allows.
    let digits = (waveform::shortest_step(events) / 5).max(1).ilog10();
    let tick: Picoseconds = 10u128.pow(digits);
    let mut vcd = Writer::new(out);
    vcd.version("spictl trace")?;
    match digits {
        ..3 => vcd.timescale(10u32.pow(digits), TimescaleUnit::PS)?,
        _ => vcd.timescale(10u32.pow(digits - 3), TimescaleUnit::NS)?,
    }
    vcd.add_module(&format!("spi{bus}"))?;
    let mut wires = BTreeMap::new();
    for (signal, level) in waveform::initial_levels(events) {
        wires.insert(signal, (vcd.add_wire(1, &signal.to_string())?, level));
    }
    vcd.upscope()?;
    vcd.enddefinitions()?;

    vcd.timestamp(0)?;
    vcd.begin(SimulationCommand::Dumpvars)?;
    for &(wire, level) in wires.values() {
        vcd.change_scalar(wire, level)?;
    }
    vcd.end()?;

    let ticks = |time: Picoseconds| u64::try_from(time / tick).unwrap_or(u64::MAX);
    let mut now = 0;
    let end = waveform::draw(events, max_idle, |time, signal, level| {
        let Some((wire, current)) = wires.get_mut(&signal).filter(|(_, old)| *old != level) else {
            return Ok(());
        };
        *current = level;
        if ticks(time) != now {
            now = ticks(time);
            vcd.timestamp(now)?;
        }
        vcd.change_scalar(*wire, level)
    })?;
    vcd.timestamp(ticks(end))?;
    vcd.flush()
}
