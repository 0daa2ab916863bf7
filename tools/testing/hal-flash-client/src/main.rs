// SPDX-License-Identifier: GPL-2.0

//! `hal-flash-client flash NODE ADDRESS FILE` stores a file through the w25q32jv crate.
//! `hal-flash-client loopback NODE` and `hal-flash-client target NODE HOST` check the rest of the
//! client crate on the simulator.

mod simulated;

use anyhow::{Result, anyhow, bail, ensure};
use embedded_hal::digital::{ErrorType, OutputPin};
use spidev_client::Spidev;
use std::{convert::Infallible, env, fs};
use w25q32jv::{SECTOR_SIZE, W25q32jv};

/// The emulated chip has no hold or write-protect pin.
struct Unconnected;

impl ErrorType for Unconnected {
    type Error = Infallible;
}

impl OutputPin for Unconnected {
    fn set_low(&mut self) -> Result<(), Infallible> {
        Ok(())
    }

    fn set_high(&mut self) -> Result<(), Infallible> {
        Ok(())
    }
}

fn store(device: Spidev, address: u32, data: &[u8]) -> Result<()> {
    let failed = |error| anyhow!("{error:?}");
    let mut flash = W25q32jv::new(device, Unconnected, Unconnected).map_err(failed)?;
    let end = address + u32::try_from(data.len())?;
    for sector in address / SECTOR_SIZE..end.div_ceil(SECTOR_SIZE) {
        flash.erase_sector(sector).map_err(failed)?;
    }
    flash.write_blocking(address, data).map_err(failed)?;
    let mut stored = vec![0; data.len()];
    flash.read(address, &mut stored).map_err(failed)?;
    ensure!(stored == data, "the flash holds something else");
    Ok(())
}

fn main() -> Result<()> {
    let arguments: Vec<_> = env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["flash", node, address, file] => {
            store(Spidev::open(node)?, address.parse()?, &fs::read(file)?)
        }
        ["loopback", node] => simulated::loopback(Spidev::open(node)?),
        ["target", node, host] => simulated::target(&Spidev::open(node)?, &Spidev::open(host)?),
        _ => bail!("unknown arguments"),
    }
}
