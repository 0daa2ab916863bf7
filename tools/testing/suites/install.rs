// SPDX-License-Identifier: GPL-2.0

//! `make modules_install`, and a board that runs what it has installed.
//!
//! The guest has Debian's `modprobe`. The lab's kernel cannot run udev's daemon, so there `COLDPLUG`
//! does that part: it hands each device's alias to `modprobe`.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;

use lab::{FLASHROM, Kernel};
use testing::*;

/// The controller's device comes first, and its driver adds the chip's. The shell has a `modprobe`
/// of its own, hence the path.
const COLDPLUG: &str = "if [ -e /run/udev/control ]; then
    udevadm control --reload; udevadm settle; udevadm trigger -c add -s platform -s spi; udevadm settle
else for bus in platform spi; do
    cat /sys/bus/$bus/devices/*/modalias | sort -u | xargs /sbin/modprobe -abq || true; done; fi";

/// What `spictl drivers c` of spi-rs 0.1 wrote, for modprobe and for depmod, behind a licence line.
const FORMAT_1: [(&str, &str); 2] = [
    ("modprobe", include_str!("../stored/drivers-1.modprobe")),
    ("depmod", include_str!("../stored/drivers-1.depmod")),
];

pub type Step = (&'static str, fn(&mut Guest) -> Result<()>);

/// What any installation must be good for, in order.
pub const STEPS: &[Step] = &[
    ("nothing_is_taken_by_default", nothing_is_taken_by_default),
    ("one_driver_can_be_chosen", one_driver_can_be_chosen),
    ("flashrom_writes", flashrom_writes),
    ("a_blacklist_keeps_both_out", a_blacklist_keeps_both_out),
    ("one_step_goes_back_to_c", one_step_goes_back_to_c),
    ("one_step_chooses_ours", one_step_chooses_ours),
    (
        "choosing_spares_what_is_in_use",
        choosing_spares_what_is_in_use,
    ),
    ("a_choice_in_format_1_holds", a_choice_in_format_1_holds),
    ("the_defaults_come_back", the_defaults_come_back),
    ("third_party_driver_works", third_party_driver_works),
];

/// For a kernel that has target mode.
const TARGET_STEPS: &[Step] = &[("a_target_handler_is_chosen", a_target_handler_is_chosen)];

pub fn plan(suite: &mut Suite) {
    suite.host("each_rival_module_is_ranked", each_rival_module_is_ranked);
    suite.host_group("modules_install", |lab, filter| {
        let steps = [STEPS, TARGET_STEPS].concat();
        if !selects(filter, "modules_install", &steps) {
            return Ok(Vec::new());
        }
        let dir = tempfile::tempdir()?;
        let (root, template) = (dir.path().join("root"), dir.path().join("my-chip"));
        install_kernel(&lab.kernel, &root.join("lib/modules"))?;
        let make = |dir: &Path| {
            let mut make = Command::new("make");
            make.current_dir(dir);
            make.arg(format!("KDIR={}", lab.kernel.build.display()));
            make.arg(format!("INSTALL_MOD_PATH={}", root.display()));
            make
        };
        make(&host::checkout())
            .arg(format!("MO={}", lab.modules.build.display()))
            .arg("modules_install")
            .read()?;

        let source = host::checkout().join("samples/template");
        Command::new("cp")
            .arg("-R")
            .args([&source, &template])
            .run()?;
        make(&template)
            .args(["CLIPPY=1", "KRUSTFLAGS=-Dwarnings"])
            .read()?;
        make(&template).arg("modules_install").read()?;
        fs::copy(
            template.join("build/my-chip.dtbo"),
            root.join("my-chip.dtbo"),
        )?;

        run_on_a_board(lab, board(&root).packages(&["kmod"]), &steps)
    });
    suite.host("an_upgrade_keeps_our_drivers", an_upgrade_keeps_our_drivers);
}

/// Whether the user's filter leaves any step of a group, all of which then run.
pub fn selects(filter: &str, group: &str, steps: &[Step]) -> bool {
    let mut names = steps.iter().map(|(name, _)| format!("{group}::{name}"));
    names.any(|name| name.contains(filter) || filter.ends_with(&name))
}

/// Lays out `/lib/modules/RELEASE` as a distribution would, and returns that directory.
pub fn install_kernel(kernel: &Kernel, lib_modules: &Path) -> Result<PathBuf> {
    let dir = lib_modules.join(kernel.release()?);
    for module in lab::modules_in(&kernel.build)? {
        let copy = dir.join("kernel").join(module.strip_prefix(&kernel.build)?);
        fs::create_dir_all(copy.parent().unwrap_or(&dir))?;
        fs::copy(module, copy)?;
    }
    for list in ["modules.builtin", "modules.builtin.modinfo"] {
        fs::copy(kernel.build.join(list), dir.join(list))?;
    }
    let order = host::read_text(&kernel.build.join("modules.order"))?;
    let order = order
        .lines()
        .map(|object| format!("kernel/{}\n", object.replace(".o", ".ko")));
    fs::write(dir.join("modules.order"), order.collect::<String>())?;
    symlink(&kernel.build, dir.join("build"))?;
    Ok(dir)
}

/// A Raspberry Pi with the files of `root`, and no SPI driver loaded.
pub fn board(root: &Path) -> Boot {
    Boot::new(Board::Raspi3b)
        .bare()
        .stack(Stack::None)
        .root(root)
}

/// Runs `steps` on a [`board`], without the lab's modules.
pub fn run_on_a_board(lab: &Lab, boot: Boot, steps: &[Step]) -> Result<Vec<Outcome>> {
    let mut guest = lab.boot(&boot)?;
    guest.sh("rm -r /lib/modules/rust /lib/modules/c /etc/modprobe.d/spi-stack.conf")?;
    let mut outcomes = Vec::new();
    for (name, step) in steps {
        let result =
            step(&mut guest).and_then(|()| lab::kernel_log::check(&guest.unchecked_kernel_log()?));
        outcomes.push(Outcome::new(*name, result));
    }
    guest.finish()?;
    Ok(outcomes)
}

/// Checks the module that drives the controller, and spidev's `bufsiz`, which tells whose that is.
pub fn expect_drivers(guest: &mut Guest, controller: Stack, spidev: Stack) -> Result<()> {
    let found = guest.sh(
        "basename $(readlink /sys/class/spi_master/spi0/device/driver/module)
         spidev=$(basename $(readlink /sys/bus/spi/devices/spi0.0/driver))
         cat /sys/module/$spidev/parameters/bufsiz; spictl xfer 0.0 9f read 3",
    )?;
    let suffix = if controller == Stack::C { "" } else { "_rs" };
    let bufsiz = if spidev == Stack::C { 4096 } else { 1 << 20 };
    ensure!(
        found == format!("spi_bcm2835{suffix}\n{bufsiz}\nef 40 17\n"),
        "expected the {controller} controller driver and the {spidev} spidev, found:\n{found}"
    );
    Ok(())
}

/// Leaves the modules as a reboot would.
fn reload(guest: &mut Guest) -> Result<()> {
    let unload = "for module in $(cut -d ' ' -f 1 /proc/modules | grep -E '^spi(dev|_bcm|_slave)')
        do rmmod $module; done";
    guest.sh(&format!("{unload}; {COLDPLUG}")).map(drop)
}

pub fn add_the_flash(guest: &mut Guest) -> Result<()> {
    let script = format!("spictl overlay add rpi-spi0-1cs; {COLDPLUG}");
    guest.sh(&script).map(drop)
}

/// Checks the word that `spictl drivers` prints, and how some rows of its table begin.
fn expect_table(guest: &mut Guest, word: &str, rows: &[&str]) -> Result<()> {
    let shown = guest.run("spictl drivers")?;
    let table = Vec::from_iter(shown.stderr.split_whitespace()).join(" ");
    ensure!(shown.stdout.trim() == word, "{shown}");
    ensure!(rows.iter().all(|row| table.contains(row)), "{shown}");
    Ok(())
}

fn nothing_is_taken_by_default(guest: &mut Guest) -> Result<()> {
    add_the_flash(guest)?;
    expect_drivers(guest, Stack::C, Stack::Rust)?;
    ensure!(!guest.sh("cat /proc/modules")?.contains("spi_bcm2835_rs"));
    let rows = [
        "spidev rust (default) spi0.0 -",
        "bcm2835 c (default) - 3f204000.spi no DMA",
    ];
    expect_table(guest, "mixed", &rows)
}

fn one_driver_can_be_chosen(guest: &mut Guest) -> Result<()> {
    let unknown = guest.run("spictl drivers rust bcm2835 nosuch")?;
    let is_refused = unknown.status == 1 && unknown.stderr.contains("no driver 'nosuch'");
    ensure!(is_refused, "{unknown}");
    guest.sh("test ! -e /etc/modprobe.d/spi-rs-drivers.conf; spictl drivers rust bcm2835")?;
    expect_drivers(guest, Stack::C, Stack::Rust)?;
    guest.sh("spictl drivers rust spi-bcm2835 --now")?;
    expect_drivers(guest, Stack::Rust, Stack::Rust)?;
    reload(guest)?;
    expect_drivers(guest, Stack::Rust, Stack::Rust)?;
    let rows = ["bcm2835 rust 3f204000.spi -", "gpio c (default) - -"];
    expect_table(guest, "mixed", &rows)?;
    let rows: serde_json::Value = serde_json::from_str(&guest.sh("spictl drivers --json")?)?;
    ensure!(rows[1]["rust_devices"][0] == "3f204000.spi", "{rows}");
    Ok(())
}

fn a_blacklist_keeps_both_out(guest: &mut Guest) -> Result<()> {
    guest.sh("echo blacklist spi_bcm2835 >/etc/modprobe.d/mine.conf")?;
    reload(guest)?;
    let modules = guest.sh("rm /etc/modprobe.d/mine.conf; cut -d ' ' -f 1 /proc/modules")?;
    let is_loaded = |name| modules.lines().any(|module| module == name);
    ensure!(
        !is_loaded("spi_bcm2835") && !is_loaded("spi_bcm2835_rs"),
        "{modules}"
    );
    reload(guest)
}

pub fn flashrom_writes(guest: &mut Guest) -> Result<()> {
    const LENGTH: usize = 64 << 10;
    guest.sh(&format!(
        "cd /tmp; echo 0:ffff first >layout; head -c {LENGTH} /usr/bin/spictl >image
         truncate -s 8M image; {FLASHROM} -l layout -i first --noverify-all -w image"
    ))?;
    let on_the_chip = guest.flash()?;
    guest.sh(&format!("truncate -s {LENGTH} /tmp/image"))?;
    same_bytes(&on_the_chip[..LENGTH], &guest.get("/tmp/image")?)
}

fn one_step_goes_back_to_c(guest: &mut Guest) -> Result<()> {
    guest.sh("spictl drivers c --now")?;
    expect_table(
        guest,
        "c",
        &["spidev c - spi0.0", "bcm2835 c - 3f204000.spi"],
    )?;
    expect_drivers(guest, Stack::C, Stack::C)?;
    reload(guest)?;
    ensure!(!guest.sh("cat /proc/modules")?.contains("spi_bcm2835_rs"));
    expect_drivers(guest, Stack::C, Stack::C)
}

fn one_step_chooses_ours(guest: &mut Guest) -> Result<()> {
    guest.sh("spictl drivers rust spidev --now")?;
    expect_drivers(guest, Stack::C, Stack::Rust)?;
    guest.sh("spictl drivers rust --now")?;
    expect_table(guest, "rust", &[])?;
    expect_drivers(guest, Stack::Rust, Stack::Rust)
}

fn choosing_spares_what_is_in_use(guest: &mut Guest) -> Result<()> {
    for name in ["", "spidev", "bcm2835"] {
        let busy = guest.run(&format!("spictl drivers c {name} --now </dev/spidev0.0"))?;
        ensure!(busy.status == 1 && busy.stderr.contains("in use"), "{busy}");
        expect_drivers(guest, Stack::Rust, Stack::Rust)?;
    }

    let foreign = guest.run(
        "spictl drivers default; cd /etc/modprobe.d; echo mine >spi-rs-drivers.conf
         spictl drivers c || cat spi-rs-drivers.conf; rm spi-rs-drivers.conf; spictl drivers rust",
    )?;
    ensure!(foreign.stdout == "mine\n", "{foreign}");
    reload(guest)?;
    expect_drivers(guest, Stack::Rust, Stack::Rust)
}

fn stored(text: &str) -> &[u8] {
    text.split_once('\n').unwrap_or_default().1.as_bytes()
}

fn a_choice_in_format_1_holds(guest: &mut Guest) -> Result<()> {
    for (tool, text) in FORMAT_1 {
        guest.sh(&format!("mkdir -p /etc/{tool}.d"))?;
        guest.put(&format!("/etc/{tool}.d/spi-rs-drivers.conf"), stored(text))?;
    }
    guest.sh("/sbin/depmod")?;
    reload(guest)?;
    expect_table(guest, "c", &[])?;
    expect_drivers(guest, Stack::C, Stack::C)?;

    guest.sh("spictl drivers rust bcm2835")?;
    reload(guest)?;
    expect_table(guest, "mixed", &["spidev c - spi0.0", "gpio c - -"])?;
    expect_drivers(guest, Stack::Rust, Stack::C)
}

fn the_defaults_come_back(guest: &mut Guest) -> Result<()> {
    let left = guest.sh("spictl drivers default --now; find /etc/*mod*.d -name 'spi-rs*'")?;
    ensure!(left.is_empty(), "{left}");
    expect_drivers(guest, Stack::C, Stack::Rust)?;
    reload(guest)?;
    expect_drivers(guest, Stack::C, Stack::Rust)
}

/// Only one of the two can be loaded, since they have one driver name.
fn a_target_handler_is_chosen(guest: &mut Guest) -> Result<()> {
    let found = guest.sh("/sbin/modprobe spi-slave-time; ls -d /sys/module/spi_slave*
         for choice in rust c; do
             spictl drivers $choice target-time --now; ls -d /sys/module/spi_slave*
         done")?;
    let expected = ["", "_rs", ""].map(|end| format!("/sys/module/spi_slave_time{end}\n"));
    ensure!(found == expected.concat(), "{found}");
    Ok(())
}

fn third_party_driver_works(guest: &mut Guest) -> Result<()> {
    let id = guest.sh(&format!(
        "spictl overlay remove --all; spictl overlay add /my-chip.dtbo; {COLDPLUG}
         od -An -tx1 -N3 /dev/my-chip; spictl overlay remove --all; rmmod my_chip"
    ))?;
    ensure!(id == " ef 40 17\n", "{id}");
    Ok(())
}

/// Under 0.1 every driver was ours, with no file to say so.
fn an_upgrade_keeps_our_drivers(lab: &Lab) -> Result<()> {
    for chose_c in [false, true] {
        let root = tempfile::tempdir()?;
        let root = root.path();
        install_kernel(&lab.kernel, &root.join("lib/modules"))?;
        let [shipped, choice] = ["lib", "etc"].map(|top| root.join(top).join("modprobe.d"));
        for dir in [&shipped, &choice] {
            fs::create_dir_all(dir)?;
        }
        let [shipped, choice] = [shipped, choice].map(|dir| dir.join("spi-rs-drivers.conf"));
        fs::write(shipped, "softdep spi_bcm2835 pre: spi_bcm2835_rs\n")?;
        if chose_c {
            fs::write(&choice, stored(FORMAT_1[0].1))?;
        }
        Command::new("make")
            .current_dir(host::checkout())
            .arg(format!("KDIR={}", lab.kernel.build.display()))
            .arg(format!("INSTALL_MOD_PATH={}", root.display()))
            .arg(format!("MO={}", lab.modules.build.display()))
            .arg("modules_install")
            .read()?;
        let loaded = Command::new("modprobe")
            .args(["--show-depends", "--set-version", &lab.kernel.release()?])
            .args(["--dirname".as_ref(), root, "--config".as_ref(), &choice])
            .arg("spi_bcm2835")
            .read()?;
        assert_eq!(loaded.contains("spi_bcm2835_rs.ko"), !chose_c, "{loaded}");
    }
    Ok(())
}

/// A driver in `spi-rs-drivers.conf`.
pub struct Entry {
    ours: String,
    /// The kernel's modules, each with its option.
    pub rivals: Vec<(String, String)>,
}

pub fn catalogue() -> Result<Vec<Entry>> {
    let text = host::read_text(&host::checkout().join("packaging/spi-rs-drivers.conf"))?;
    let entry = |line: &str| {
        let mut words = line.strip_prefix("#: ")?.split_once(" | ")?.0.split(' ');
        let ours = words.nth(1)?.into();
        let rivals = words.filter_map(|word| word.split_once('='));
        let rivals = rivals.map(|(name, option)| (name.into(), option.into()));
        let rivals = rivals.collect();
        Some(Entry { ours, rivals })
    };
    Ok(text.lines().filter_map(entry).collect())
}

/// Where a module of ours and one of the kernel's answer to one alias, chance must not decide.
fn each_rival_module_is_ranked(lab: &Lab) -> Result<()> {
    let aliases = |dir: &Path| {
        let mut aliases = BTreeMap::new();
        for module in lab::modules_in(dir)? {
            let found = Command::new("modinfo")
                .arg("--field=alias")
                .arg(&module)
                .read()?;
            let found: BTreeSet<_> = found.lines().map(String::from).collect();
            aliases.insert(host::stem(&module).replace('-', "_"), found);
        }
        anyhow::Ok(aliases)
    };
    let (ours, theirs) = (aliases(&lab.modules.build)?, aliases(&lab.kernel.build)?);
    let ranking = host::read_text(&host::checkout().join("packaging/spi-rs-drivers.conf"))?;
    let catalogue = catalogue()?;
    let mut missing = Vec::new();
    for (rust, our_aliases) in &ours {
        for (c, their_aliases) in &theirs {
            let lines = [
                format!("\n#- softdep {c} pre: {rust}\n"),
                format!("\n#- install {c} /sbin/modprobe {rust} "),
            ];
            let is_listed = |entry: &Entry| {
                entry.ours == *rust && entry.rivals.iter().any(|(name, _)| name == c)
            };
            let is_ranked =
                lines.iter().any(|line| ranking.contains(line)) && catalogue.iter().any(is_listed);
            if rust != c && !is_ranked && !our_aliases.is_disjoint(their_aliases) {
                missing.push(lines[0].clone());
            }
        }
    }
    ensure!(
        missing.is_empty(),
        "spi-rs-drivers.conf lacks:{}",
        missing.concat()
    );
    Ok(())
}
