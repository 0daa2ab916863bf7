// SPDX-License-Identifier: GPL-2.0

//! The packages on Debian's own kernel: installed by apt, run on a board with udev's daemon, taken
//! through a kernel upgrade, and purged.

use lab::release::Release;
use lab::{Arch, Offer, deb};
use testing::*;

use super::install::{self, Step};

const INSTALL: &str = "apt install /packages/*.deb 2>&1";
const PURGE: &str = "apt purge spi-rs-dkms spictl 2>&1";

const START_UDEV: Step = ("udev_starts", |guest| {
    // The daemon is udevadm under another name, which is among the files that guests do without.
    let script = "echo spi:x:990: >>/etc/group; ln -s /usr/bin/udevadm /run/systemd-udevd
        /run/systemd-udevd --daemon; udevadm control --ping";
    guest.sh(script).map(drop)
});

const NODE_HAS_ITS_GROUP: Step = ("udev_gives_spidev_to_the_group", |guest| {
    let found = guest.sh("udevadm settle; stat -c '%G %a' /dev/spidev0.0")?;
    ensure!(found == "spi 660\n", "{found}");
    Ok(())
});

const AFTER_THE_UPGRADE: &[Step] = &[
    START_UDEV,
    ("the_choice_has_held", |guest| {
        install::add_the_flash(guest)?;
        install::expect_drivers(guest, Stack::Rust, Stack::Rust)
    }),
    ("flashrom_writes", install::flashrom_writes),
];

pub fn plan(suite: &mut Suite) {
    let suite = suite.on_request().takes_long();
    suite.host_group("apt", |lab, _| {
        let mut outcomes = Vec::new();
        let result = run_all(lab, &mut outcomes);
        outcomes.push(Outcome::new("every_step_was_reached", result));
        Ok(outcomes)
    });
}

fn run_all(lab: &Lab, outcomes: &mut Vec<Outcome>) -> Result<()> {
    let offer = Offer::ask()?;
    let mut releases = offer.supported()?;
    releases.retain(|release| release.binary.is_some());
    let [newer, older, ..] = releases[..] else {
        bail!("a kernel upgrade takes two releases, and Debian offers {releases:?}");
    };
    let system = Throwaway::with_apt()?;
    deb::build(Arch::Arm64, &system.path("packages"))?;

    // DKMS strips with the host's program.
    system.sh("ln -sf aarch64-linux-gnu-strip /usr/bin/strip")?;
    // As on a new board, there are no headers.
    system.sh(&format!("apt install {}", packages(older)))?;
    let installed = expect_a_build(&system, INSTALL, older);
    outcomes.push(Outcome::new("one_command_installs", installed));
    system.sh(&format!(
        "cp -R /usr/share/spi-rs/template /tmp/my-chip; cd /tmp/my-chip
             export KDIR=/lib/modules/{}/build; make; make modules_install",
        name(older)
    ))?;
    let (first, rest) = install::STEPS.split_at(1);
    let steps = [&[START_UDEV], first, &[NODE_HAS_ITS_GROUP], rest].concat();
    outcomes.extend(run_on_a_board(lab, &system, older, &steps)?);

    // It chooses all of ours, as `spictl drivers rust` would if that could run here.
    system.sh("/usr/src/spi-rs-*/scripts/keep-drivers ''")?;
    let upgrade = format!("apt install {} 2>&1", packages(newer));
    let upgraded = expect_a_build(&system, &upgrade, newer);
    outcomes.push(Outcome::new("a_new_kernel_gets_the_modules", upgraded));
    let headers = headers_can_follow(&system, newer);
    outcomes.push(Outcome::new("its_headers_can_follow", headers));
    outcomes.extend(run_on_a_board(lab, &system, newer, AFTER_THE_UPGRADE)?);

    let removed = old_kernel_leaves_nothing(&system, older);
    outcomes.push(Outcome::new("the_old_kernel_leaves_nothing", removed));
    let purged = purging_leaves_nothing(&system, newer);
    outcomes.push(Outcome::new("purging_leaves_nothing", purged));
    let refused = another_compiler_is_refused(&system);
    outcomes.push(Outcome::new("another_compiler_is_refused", refused));
    Ok(())
}

fn name(release: &Release) -> &str {
    release.binary.as_deref().unwrap_or_default()
}

/// The unsigned kernel, which Debian offers before the signed `linux-image-*`.
fn packages(release: &Release) -> String {
    let package = |kind| format!("linux-{kind}-{}:arm64", name(release));
    let packages = ["base", "binary-unsigned", "modules"].map(package);
    format!("-t trixie-backports {}", packages.join(" "))
}

fn expect_a_build(system: &Throwaway, command: &str, release: &Release) -> Result<()> {
    let said = system.sh(command)?;
    let progress = ["[1/4]", "[4/4]", "Rust symbols match"];
    let is_shown_once = |text: &&str| said.matches(text).count() == 1;
    ensure!(progress.iter().all(is_shown_once), "{said}");
    let status = system.sh(&format!("dkms status -k {}", name(release)))?;
    ensure!(status.contains(": installed"), "{status}\n{said}");
    Ok(())
}

/// They take the place of those that the package has downloaded, and run the kernel's hooks.
fn headers_can_follow(system: &Throwaway, release: &Release) -> Result<()> {
    let name = name(release);
    let said = system.sh(&format!(
        "apt install -t trixie-backports linux-headers-{name}:arm64 2>&1
         cd /tmp/my-chip; make clean KDIR=/lib/modules/{name}/build; make KDIR=/lib/modules/{name}/build"
    ))?;
    ensure!(
        !said.contains("[1/4]") && !said.contains("NOT installed"),
        "{said}"
    );
    Ok(())
}

/// Boots that kernel with the packages' files, and with those of its modules that the guest needs.
fn run_on_a_board(
    lab: &Lab,
    system: &Throwaway,
    release: &Release,
    steps: &[Step],
) -> Result<Vec<Outcome>> {
    let name = name(release);
    system.sh(&format!(
        "mkdir /board-{release}; cd /board-{release}; modules=/usr/lib/modules/{name}
         cp /tmp/my-chip/build/my-chip.dtbo .
         dpkg --listfiles spictl spi-rs-dkms | grep -E '^/usr/(bin|lib)/' |
             while read -r file; do [ -d $file ] || cp --parents $file .; done
         find /etc/modprobe.d /usr/lib/modprobe.d -name 'spi-rs*' -exec cp --parents {{}} . ';'
         cp --parents -R $modules/modules.* $modules/updates $modules/kernel/drivers/spi .
         cp --parents -R $modules/kernel/fs/configfs .
         mkdir -p .$modules/spi-rs usr/lib/modules/c/kernel
         xz -dc $modules/kernel/fs/configfs/configfs.ko.xz >usr/lib/modules/c/kernel/configfs.ko"
    ))?;
    let boot = install::board(&system.path(&format!("board-{release}")))
        .image(system.path(&format!("usr/lib/modules/{name}/vmlinuz.unsigned")))
        .packages(&["kmod", "udev"]);
    let mut outcomes = install::run_on_a_board(lab, boot, steps)?;
    for outcome in &mut outcomes {
        outcome.name = format!("{release}::{}", outcome.name);
    }
    Ok(outcomes)
}

fn old_kernel_leaves_nothing(system: &Throwaway, release: &Release) -> Result<()> {
    let left = system.sh(&format!(
        "rm /lib/modules/{0}/updates/my_chip.ko*; apt purge {1} >&2
         find /usr/lib /var/lib -path '*{0}*'",
        name(release),
        packages(release)
    ))?;
    ensure!(left.is_empty(), "{left}");
    Ok(())
}

fn purging_leaves_nothing(system: &Throwaway, release: &Release) -> Result<()> {
    system.sh(PURGE)?;
    let left = system.sh(&format!(
        "find /etc /usr/bin /usr/lib /usr/share/kernel /usr/src /var/lib -maxdepth 5 \\
             -name 'spi-rs*' -o -name 'spictl*' -o -name '*_rs.ko*'
         grep _rs.ko /lib/modules/{0}/modules.dep || true
         dpkg --verify linux-modules-{0}:arm64 | grep -v /usr/share/doc/ || true",
        name(release)
    ))?;
    ensure!(left.is_empty(), "{left}");
    Ok(())
}

fn another_compiler_is_refused(system: &Throwaway) -> Result<()> {
    let said = system.sh(&format!(
        r#"mv /usr/bin/rustc /usr/bin/rustc.real
        echo '#!/bin/sh
        [ "$1" != --version ] || exec echo rustc 1.99.0; exec rustc.real "$@"' >/usr/bin/rustc
        chmod +x /usr/bin/rustc; {INSTALL}"#
    ))?;
    let expected = [
        "and this is rustc 1.99.0",
        "is NOT installed",
        "dpkg-reconfigure",
    ];
    ensure!(expected.iter().all(|text| said.contains(text)), "{said}");
    ensure!(!said.contains("[1/4]"), "{said}");
    Ok(())
}
