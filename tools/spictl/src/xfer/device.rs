// SPDX-License-Identifier: GPL-2.0

//! Sends a message through spidev, and leaves the device's settings as they were.

use super::{
    message::{Direction, Transfer},
    word::WordSize,
};
use crate::sysfs;
use anyhow::{Context, Result, anyhow, bail, ensure};
use rustix::io::Errno;
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM};
use spidev::{SpiModeFlags as Flags, Spidev, SpidevTransfer, spidevioctl};
use std::{
    fs, io,
    os::fd::AsRawFd,
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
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
            self.transfer(transfers, size, speed_hz)
                .map_err(|error| explain_failure(error, &self.path, size))
                .with_context(|| format!("cannot send to {}", self.path.display()))
        };
        // Speed and word size go with each transfer. Only the mode belongs to the device.
        let original = self.mode()?;
        let wanted = mode.applied_to(original);
        if wanted == original {
            return send();
        }
        with_signals_deferred(|| {
            let outcome = self.set_mode(wanted).and_then(|()| send());
            let restored = self.set_mode(original).context("cannot restore the mode");
            restored.and(outcome)
        })
    }

    fn mode(&self) -> Result<Flags> {
        let mode = spidevioctl::get_mode_u32(self.spidev.as_raw_fd())
            .with_context(|| format!("{} does not answer as spidev", self.path.display()))?;
        Ok(Flags::from_bits_retain(mode))
    }

    fn set_mode(&self, mode: Flags) -> Result<()> {
        spidevioctl::set_mode(self.spidev.as_raw_fd(), mode)
            .context("the controller does not support this --mode, --lsb-first or --cs-high")?;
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
        let mut requests: Vec<_> = transfers
            .iter_mut()
            .map(|transfer| {
                let mut request = match transfer.direction {
                    Direction::Write => SpidevTransfer::write(&transfer.data),
                    Direction::Read => SpidevTransfer::read(&mut transfer.data),
                    Direction::Exchange => SpidevTransfer::read_write_in_place(&mut transfer.data),
                };
                request.bits_per_word = size.bits();
                request.speed_hz = speed_hz.unwrap_or(0);
                request.delay_usecs = transfer.delay_us;
                request.cs_change = transfer.then_deselect.into();
                request
            })
            .collect();
        self.spidev.transfer_multiple(&mut requests)
    }
}

/// Lets a fatal signal interrupt a wait in the kernel, but end the program only after `work`.
fn with_signals_deferred(work: impl FnOnce() -> Result<()>) -> Result<()> {
    let caught = Arc::new(AtomicUsize::new(0));
    let done = Arc::default();
    for signal in [SIGHUP, SIGINT, SIGQUIT, SIGTERM] {
        signal_hook::flag::register_conditional_default(signal, Arc::clone(&done))?;
        signal_hook::flag::register_usize(signal, Arc::clone(&caught), signal as usize)?;
    }
    let outcome = work();
    done.store(true, Ordering::SeqCst);
    match caught.load(Ordering::SeqCst) {
        0 => outcome,
        signal => Ok(signal_hook::low_level::emulate_default_handler(
            signal as i32,
        )?),
    }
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
        Some(Errno::SHUTDOWN) => "the device was removed".into(),
        _ => return error.into(),
    };
    anyhow::Error::from(error).context(hint)
}
