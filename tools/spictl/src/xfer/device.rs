// SPDX-License-Identifier: GPL-2.0

//! Sends a message through spidev, and leaves the device's settings as they were.

use super::{
    interruption,
    message::{Direction, Transfer},
    word::WordSize,
};
use crate::sysfs;
use anyhow::{Context, Result, anyhow, bail, ensure};
use rustix::io::Errno;
use spidev::{SpiModeFlags as Flags, Spidev, SpidevTransfer, spidevioctl};
use std::{
    fs, io,
    os::fd::AsRawFd,
    path::{Path, PathBuf},
    thread,
    time::Duration,
};

#[derive(clap::Args)]
#[group(skip)]
pub struct Mode {
    /// Clock polarity and phase, 0 to 3 [default: the device's]
    #[arg(short, long, value_parser = clap::value_parser!(u32).range(0..=3))]
    mode: Option<u32>,
    /// Send the least significant bit first
    #[arg(long)]
    lsb_first: bool,
    /// Select the chip with a high level
    #[arg(long)]
    cs_high: bool,
}

impl Mode {
    fn applied_to(&self, mut flags: Flags) -> Flags {
        if let Some(mode) = self.mode {
            flags = (flags - Flags::SPI_MODE_3) | Flags::from_bits_retain(mode);
        }
        if self.lsb_first {
            flags |= Flags::SPI_LSB_FIRST;
        }
        if self.cs_high {
            flags |= Flags::SPI_CS_HIGH;
        }
        flags
    }
}

pub struct Device {
    path: PathBuf,
    spidev: Spidev,
}

impl Device {
    pub fn open(name: &str) -> Result<Self> {
        let address = name.trim_start_matches("/dev/");
        let address = address
            .trim_start_matches("spidev")
            .trim_start_matches("spi");
        let path = if name.contains('/') {
            PathBuf::from(name)
        } else {
            PathBuf::from(format!("/dev/spidev{address}"))
        };
        let shown = path.display();
        match Spidev::open(&path) {
            Ok(spidev) => Ok(Self { path, spidev }),
            Err(error) => match error.kind() {
                io::ErrorKind::NotFound => Err(explain_missing(name, address)?),
                io::ErrorKind::PermissionDenied => {
                    bail!("you may not open {shown}; use sudo, or join the group that owns it")
                }
                _ => Err(error).context(format!("cannot open {shown}")),
            },
        }
    }

    /// Sends the message, and replaces the data of each transfer that receives.
    pub fn send(
        &self,
        transfers: &mut [Transfer],
        size: WordSize,
        speed_hz: Option<u32>,
        mode: &Mode,
    ) -> Result<()> {
        let mut send = || {
            for message in transfers.split_inclusive_mut(|transfer| transfer.pause_us > 0) {
                self.transfer(message, size, speed_hz)
                    .map_err(|error| explain_failure(error, &self.path, size))
                    .with_context(|| format!("cannot send to {}", self.path.display()))?;
                let pause_us = message.last().map_or(0, |last| last.pause_us);
                thread::sleep(Duration::from_micros(pause_us.into()));
            }
            Ok(())
        };
        // Speed and word size go with each transfer. Only the mode belongs to the device.
        let original = self.mode()?;
        let wanted = mode.applied_to(original);
        if wanted == original {
            return send();
        }
        interruption::guard(&self.path, original, || {
            let outcome = self.set_mode(wanted).and_then(|()| send());
            self.restore_mode(original).and(outcome)
        })
    }

    /// A refused change has left the mode as it was, and would be refused again.
    pub fn restore_mode(&self, mode: Flags) -> Result<()> {
        if self.mode()? == mode {
            return Ok(());
        }
        self.set_mode(mode).context("cannot restore the mode")
    }

    fn mode(&self) -> Result<Flags> {
        let mode = spidevioctl::get_mode_u32(self.spidev.as_raw_fd())
            .with_context(|| format!("{} does not answer as spidev", self.path.display()))?;
        Ok(Flags::from_bits_retain(mode))
    }

    fn set_mode(&self, mode: Flags) -> Result<()> {
        spidevioctl::set_mode(self.spidev.as_raw_fd(), mode).map_err(explain_refused_mode)?;
        ensure!(
            self.mode()? == mode,
            "the device ignores this mode; a GPIO chip select takes its polarity from the \
             device tree"
        );
        Ok(())
    }

    fn transfer(
        &self,
        transfers: &mut [Transfer],
        size: WordSize,
        speed_hz: Option<u32>,
    ) -> io::Result<()> {
        let mut requests = Vec::new();
        for transfer in transfers {
            let delays = transfer.delays();
            let mut data = Some(match transfer.direction {
                Direction::Write => SpidevTransfer::write(&transfer.data),
                Direction::Read => SpidevTransfer::read(&mut transfer.data),
                Direction::Exchange => SpidevTransfer::read_write_in_place(&mut transfer.data),
            });
            for delay in delays {
                let mut request = data.take().unwrap_or_default();
                request.bits_per_word = size.bits();
                request.speed_hz = speed_hz.unwrap_or(0);
                request.delay_usecs = delay;
                requests.push(request);
            }
            if let Some(last) = requests.last_mut() {
                last.cs_change = transfer.then_deselect.into();
            }
        }
        // On the last transfer, the kernel's flag means the reverse.
        if let Some(last) = requests.last_mut() {
            last.cs_change = 0;
        }
        self.spidev.transfer_multiple(&mut requests)
    }
}

const BUSY: &str = "another program is using the device or has locked its bus; try again";

fn explain_refused_mode(error: io::Error) -> anyhow::Error {
    let hint = match Errno::from_io_error(&error) {
        Some(Errno::INVAL) => {
            "the controller does not support this --mode, --lsb-first or --cs-high"
        }
        Some(Errno::BUSY) => BUSY,
        Some(Errno::SHUTDOWN) => "the device was removed",
        _ => "cannot set the mode",
    };
    anyhow::Error::from(error).context(hint)
}

fn explain_missing(name: &str, address: &str) -> Result<anyhow::Error> {
    let mut nodes = Vec::new();
    for bus in sysfs::buses()? {
        for device in bus.devices()? {
            let name = &device.name;
            match (device.spidev(), device.driver()) {
                (Some(node), _) => nodes.push(node.display().to_string()),
                _ if *name != format!("spi{address}") => (),
                (None, Some(driver)) => {
                    return Ok(anyhow!(
                        "{name} is driven by {driver}, and only devices of spidev take messages"
                    ));
                }
                (None, None) => {
                    return Ok(anyhow!(
                        "{name} has no driver; give it to spidev with:\n  modprobe spidev\n  \
                         echo spidev > /sys/bus/spi/devices/{name}/driver_override\n  \
                         echo {name} > /sys/bus/spi/drivers_probe"
                    ));
                }
            }
        }
    }
    Ok(match nodes.as_slice() {
        [] => anyhow!("there is no device '{name}', nor any of spidev; see 'spictl overlay'"),
        nodes => anyhow!("there is no device '{name}'; try {}", nodes.join(" or ")),
    })
}

/// Beside a built-in spidev, ours is another module with a limit of its own.
fn bufsiz(node: &Path) -> Option<String> {
    let class = Path::new("/sys/class/spidev").join(node.canonicalize().ok()?.file_name()?);
    let driver = sysfs::link_name(&class.join("device/driver"))?;
    fs::read_to_string(format!("/sys/module/{driver}/parameters/bufsiz")).ok()
}

fn explain_failure(error: io::Error, node: &Path, size: WordSize) -> anyhow::Error {
    let hint = match Errno::from_io_error(&error) {
        Some(Errno::MSGSIZE) => format!(
            "the message exceeds the controller's limit or spidev's bufsiz of {} bytes; \
             split it, or load spidev with a larger bufsiz",
            bufsiz(node).unwrap_or_default().trim()
        ),
        Some(Errno::INVAL) if size.bits() != 8 => format!(
            "the controller may not support {} bits per word, or this speed",
            size.bits()
        ),
        Some(Errno::INVAL) => "the controller may not support this speed or these steps".into(),
        Some(Errno::BUSY) => BUSY.into(),
        Some(Errno::SHUTDOWN) => "the device was removed".into(),
        _ => return error.into(),
    };
    anyhow::Error::from(error).context(hint)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_einval_is_blamed_on_the_controller() {
        let blames = |errno: Errno| {
            let explanation = explain_refused_mode(errno.into()).to_string();
            explanation.contains("controller")
        };
        assert!(blames(Errno::INVAL));
        assert!(
            ![Errno::BUSY, Errno::SHUTDOWN, Errno::NOMEM]
                .into_iter()
                .any(blames)
        );
    }
}
