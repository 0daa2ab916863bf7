// SPDX-License-Identifier: GPL-2.0

//! The Debian packages: installed by dpkg and DKMS into a throwaway system that has the lab's
//! kernel, run on a board, and removed again. Nothing here reads the checkout after `make deb`.

use std::process::Command;

use lab::{Arch, deb};
use testing::*;

use super::install::{self, Step};

const OWN_STEPS: &[Step] = &[("udev_gives_spidev_to_the_group", udev_rule)];

/// The template, built and installed as its README says.
const BUILD_TEMPLATE: &str = "cp -R /usr/share/spi-rs/template /tmp/my-chip; cd /tmp/my-chip
    make KDIR=$MODULES/build; make KDIR=$MODULES/build modules_install";

const USE_THE_EXTRAS: &str = r#"man spictl | grep -q 'spictl-xfer'
    man spictl-xfer | grep -q -e --dry-run
    bash -c '. /usr/share/bash-completion/completions/spictl
        COMP_WORDS=(spictl overlay re) COMP_CWORD=2; _spictl spictl re overlay; test $COMPREPLY = remove'
    test -s /usr/share/zsh/vendor-completions/_spictl
    test -s /usr/share/fish/vendor_completions.d/spictl.fish
    for header in /usr/include/spi-rs/*.h; do gcc -Wall -Werror -fsyntax-only $header; done
    getent group spi; test -z "$(dpkg --verify spictl spi-rs-dkms)""#;

pub fn plan(suite: &mut Suite) {
    suite
        .on_request()
        .takes_long()
        .host_group("dpkg", |lab, _| {
            let system = Throwaway::new()?;
            let modules = format!("/usr/lib/modules/{}", lab.kernel.release()?);
            let sh = |script: &str| system.sh(&format!("MODULES={modules}; {script}"));
            install::install_kernel(&lab.kernel, &system.path("usr/lib/modules"))?;
            deb::build(Arch::Arm64, &system.path("packages"))?;
            let list = "cd $MODULES; find . -type f -o -type l | sort | xargs md5sum 2>&1 || true";
            let before = sh(&format!("depmod $(basename $MODULES); {list}"))?;

            sh(
                "rm /etc/dpkg/dpkg.cfg.d/* # The build root does without documents.
             dpkg --install /packages/*.deb || { cat /var/lib/dkms/*/*/build/make.log; exit 1; }
             dkms status | grep ': installed'",
            )?;
            let extras = sh(USE_THE_EXTRAS).map(drop);
            let mut outcomes = vec![Outcome::new("man_completions_and_headers", extras)];

            sh(&format!(
                "{BUILD_TEMPLATE}
             mkdir /board; cp build/my-chip.dtbo /board; cd /
             dpkg --listfiles spictl spi-rs-dkms | grep -E '^/usr/(bin|lib)/' |
                 while read -r file; do [ -d $file ] || cp --parents $file /board; done
             cp --parents /usr/lib/modprobe.d/spi-rs-*.conf /board
             cp --parents -R $MODULES /board; rm /board$MODULES/spi-rs
             cp --parents -RL $MODULES/spi-rs /board"
            ))?;
            let steps = [&install::STEPS[..1], OWN_STEPS, &install::STEPS[1..]].concat();
            let boot = install::board(&system.path("board")).packages(&["kmod", "udev"]);
            outcomes.extend(install::run_on_a_board(lab, boot, &steps)?);

            // As when a kernel's headers are removed first.
            let after = sh(&format!(
                "rm $MODULES/updates/my_chip.ko; mv $MODULES/build /tmp/headers
             dpkg --purge spictl spi-rs-dkms >&2; mv /tmp/headers $MODULES/build
             dkms status; find /usr/bin /usr/src /usr/lib/modprobe.d -name 'spi[c-]*'; {list}"
            ))?;
            let same = (after == before).then_some(());
            let result = same.with_context(|| format!("before:\n{before}\nafter:\n{after}"));
            outcomes.push(Outcome::new("purging_leaves_the_kernel_as_it_was", result));
            Ok(outcomes)
        });
    suite.host("armhf::spictl_reads_a_flash_chip", |lab| {
        let mut guest = lab.boot(&Boot::new(Board::Raspi3b).file("/spictl", armhf_spictl()?))?;
        assert_eq!(guest.sh("/spictl xfer 0.0 9f read 3")?, "ef 40 17\n");
        guest.finish()
    });
    suite.host("amd64::installs_on_the_build_root", |_| {
        let system = Throwaway::new()?;
        deb::build(Arch::Amd64, &system.path("packages"))?;
        let message = system.sh("dpkg --install /packages/*.deb >&2
             spictl xfer 0.0 --dry-run 9f read 3")?;
        assert_eq!(message, "write 9f\nread 3\n");
        system
            .sh("test ! -e /etc/modprobe.d/spi-rs-drivers.conf")
            .map(drop)
    });
    suite.host("amd64::an_upgrade_keeps_our_drivers", |_| {
        let system = Throwaway::new()?;
        deb::build(Arch::Amd64, &system.path("packages"))?;
        // The version is all that the upgrade looks at.
        let word = system.sh("mkdir -p /old/DEBIAN
            printf '%s\\n' 'Package: spi-rs-dkms' 'Version: 0.1.0' 'Architecture: all' \\
                'Maintainer: spi-rs' 'Description: stand-in' >/old/DEBIAN/control
            dpkg-deb --build /old /old.deb >&2; dpkg --install /old.deb >&2
            dpkg --install /packages/*.deb >&2; spictl drivers")?;
        assert_eq!(word, "rust\n");
        Ok(())
    });
}

/// The program in the armhf package.
fn armhf_spictl() -> Result<Vec<u8>> {
    let dir = tempfile::tempdir()?;
    let [_, package] = deb::build(Arch::Armhf, dir.path())?;
    Command::new("dpkg-deb")
        .arg("--extract")
        .args([&package, &dir.path().join("root")])
        .run()?;
    let program = std::fs::read(dir.path().join("root/usr/bin/spictl"))?;
    ensure!(program.starts_with(b"\x7fELF\x01"), "it is not 32-bit");
    Ok(program)
}

fn udev_rule(guest: &mut Guest) -> Result<()> {
    let verdict = guest.sh("echo spi:x:990: >>/etc/group
         udevadm verify /usr/lib/udev/rules.d/60-spi-rs.rules
         udevadm test /sys/class/spidev/spidev0.0 2>&1")?;
    let expected = [
        "Device node group:\n  spi ",
        "Device node permission:\n  0660",
    ];
    ensure!(
        expected.iter().all(|text| verdict.contains(text)),
        "{verdict}"
    );
    Ok(())
}
