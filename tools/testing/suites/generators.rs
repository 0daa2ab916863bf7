// SPDX-License-Identifier: GPL-2.0

//! Seeded streams of calls, valid and not, and chips that answer garbage.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use testing::*;

const BUS: &str = "modprobe spi_sim_rs; cd /sys/kernel/config/spi-sim; mkdir random; cd random
    echo loopback model >connections; echo 9 >bus_number; echo 1 >live
    cd /sys/class/spi_master/spi9; echo 60000 >device/timeout_ms
    echo spidev 0 2000000 >new_device; echo spidev 1 2000000 >new_device";

const LOOPBACK: &str =
    "/dev/spidev9.0 /dev/spi-sim9-trace /sys/class/spi_master/spi9/device/cs0/fault";

/// Each stands for 1000 calls. After this many, the kernel's log has to be read.
const SEEDS_PER_RUN: u32 = 50;

pub fn plan(suite: &mut Suite) {
    let own_bus = Boot::new(Board::Virt).bare().cpus(1);
    let scale = if suite.soak() { 5 } else { 1 };
    suite
        .boot("calls", own_bus.clone())
        .test("classic_as_with_the_c_driver", move |guest| {
            classic(guest, "random_classic", 0..20 * scale)
        })
        .test("classic_from_a_32_bit_program", move |guest| {
            classic(guest, "random_classic-32", 100..100 + 10 * scale)
        })
        .test("extended", move |guest| extended(guest, 2 * scale, 500))
        .test("model_interface", move |guest| model(guest, scale));
    suite
        .boot("garbage", Boot::new(Board::Virt).cpus(1))
        .python("generators/test_chips.py")
        .python("generators/test_files.py");
    if suite.soak() {
        suite
            .takes_long()
            .boot("long", own_bus)
            .kernel(Flavour::Release)
            .test("a_million_classic_calls", |guest| {
                classic(guest, "random_classic", 1000..2000)
            })
            .test("extended", |guest| extended(guest, 10, 5000));
    }
}

/// How often each errno came, as the generators print it in their last line.
#[derive(Default)]
struct Outcomes(BTreeMap<String, u64>);

impl Outcomes {
    fn add(&mut self, output: &str) -> Result<()> {
        for field in output.lines().last().unwrap_or_default().split(' ') {
            let (name, count) = field.split_once('=').context("no outcomes")?;
            *self.0.entry(name.into()).or_default() += count.parse::<u64>()?;
        }
        Ok(())
    }

    /// A generator that has stopped reaching one of these tests less than it seems to.
    fn must_include(&self, program: &str, names: &str) -> Result<()> {
        host::progress(format!("{program}: {:?}", self.0));
        for name in names.split(' ') {
            ensure!(self.0.contains_key(name), "no call ended with {name}");
        }
        ensure!(self.0["transfers"] > self.0["ok"] / 4, "too few transfers");
        Ok(())
    }
}

fn generate(guest: &mut Guest, spidev: Stack, command: &str) -> Result<String> {
    guest.switch(Stack::None, spidev)?;
    guest.sh(&format!(
        "rmmod spidev; modprobe spidev bufsiz=65536
         [ -e /sys/kernel/config/spi-sim/random ] || {{ {BUS}; }}"
    ))?;
    let is_ours = guest.sh("cat /sys/module/spidev/taint")?.contains('O');
    assert_eq!(is_ours, spidev == Stack::Rust, "whose spidev is loaded");
    let output = guest.run_within(command, Duration::from_secs(900))?;
    ensure!(output.status == 0, "`{command}`: {output}");
    guest.kernel_log()?;
    Ok(output.stdout)
}

/// The first line in which the two drivers' outputs differ.
fn difference(outputs: &[String; 2]) -> Option<(usize, (&str, &str))> {
    let mut pairs = outputs[0].lines().zip(outputs[1].lines()).enumerate();
    pairs.find(|(_, (theirs, ours))| theirs != ours)
}

fn on_both(guest: &mut Guest, command: &str) -> Result<[String; 2]> {
    Ok([
        generate(guest, Stack::C, command)?,
        generate(guest, Stack::Rust, command)?,
    ])
}

pub fn classic(guest: &mut Guest, program: &str, seeds: Range<u32>) -> Result<()> {
    let mut outcomes = Outcomes::default();
    for first in seeds.clone().step_by(SEEDS_PER_RUN as usize) {
        let count = SEEDS_PER_RUN.min(seeds.end - first);
        let digests = on_both(guest, &format!("{program} {LOOPBACK} {first} {count}"))?;
        assert_eq!(digests[1].lines().count(), count as usize + 1);
        if let Some((index, _)) = difference(&digests) {
            let command = format!("{program} {LOOPBACK} {} 1 -v", first as usize + index);
            let calls = on_both(guest, &format!("{command} | cut -c 1-600"))?;
            let (call, (theirs, ours)) = difference(&calls).unwrap_or_default();
            bail!("`{command}` differs at call {call}:\nC:   {theirs}\nRust:{ours}");
        }
        outcomes.add(&digests[1])?;
    }
    outcomes.must_include(program, "ok EINVAL EFAULT EMSGSIZE ENOTTY")
}

pub fn extended(guest: &mut Guest, seeds: u32, rounds: u32) -> Result<()> {
    let mut outcomes = Outcomes::default();
    for seed in 0..seeds {
        let program = ["random_extended", "random_extended-32"][seed as usize % 2];
        // The classic calls leave their last mode and word size behind.
        let command = format!(
            "cd /sys/class/spi_master/spi9; echo 0 >delete_device; echo spidev 0 2000000 >new_device
             {program} {LOOPBACK} {seed} {rounds}"
        );
        outcomes.add(&generate(guest, Stack::Rust, &command)?)?;
    }
    outcomes.must_include(
        "random_extended",
        "ok EINVAL EFAULT EMSGSIZE ENOENT EBUSY ENOLCK",
    )
}

fn model(guest: &mut Guest, seeds: u32) -> Result<()> {
    let mut outcomes = Outcomes::default();
    for seed in 0..seeds {
        let command = format!("random_model /dev/spidev9.1 /dev/spi-sim9.1 {seed} 400");
        outcomes.add(&generate(guest, Stack::Rust, &command)?)?;
    }
    outcomes.must_include("random_model", "ok EINVAL EFAULT ESTALE ENODEV")
}
