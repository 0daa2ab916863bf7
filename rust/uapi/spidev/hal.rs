// SPDX-License-Identifier: GPL-2.0

//! embedded-hal's `SpiDevice`. A transaction is one message.

use crate::{Delay, Direction, Options, Spidev, Transfer};
use embedded_hal::spi::{self, ErrorKind, ErrorType, Operation, SpiDevice};
use std::{error, fmt, io};

/// The error of a transaction.
#[derive(Debug)]
pub struct HalError(pub io::Error);

impl fmt::Display for HalError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl error::Error for HalError {}

impl spi::Error for HalError {
    fn kind(&self) -> ErrorKind {
        ErrorKind::Other
    }
}

impl ErrorType for Spidev {
    type Error = HalError;
}

impl SpiDevice for Spidev {
    fn transaction(&mut self, operations: &mut [Operation<'_, u8>]) -> Result<(), HalError> {
        let mut transfers = Vec::with_capacity(operations.len());
        for operation in operations {
            push(&mut transfers, operation);
        }
        if transfers.is_empty() {
            // Still select and deselect the chip, which wakes some.
            transfers.push(Transfer::empty());
        }
        Spidev::transfer(self, &mut transfers)
            .map(drop)
            .map_err(HalError)
    }
}

fn push<'a>(transfers: &mut Vec<Transfer<'a>>, operation: &'a mut Operation<'_, u8>) {
    match operation {
        Operation::Read(buffer) => transfers.push(Transfer::read(buffer)),
        Operation::Write(data) => transfers.push(Transfer::write(data)),
        Operation::TransferInPlace(buffer) => {
            transfers.push(Transfer::in_place(Direction::Duplex, buffer));
        }
        Operation::Transfer(buffer, data) => {
            let common = buffer.len().min(data.len());
            let (buffer, more_room) = buffer.split_at_mut(common);
            let (data, more_data) = data.split_at(common);
            transfers.push(Transfer::duplex(data, buffer));
            if !more_room.is_empty() {
                transfers.push(Transfer::read(more_room));
            } else if !more_data.is_empty() {
                transfers.push(Transfer::write(more_data));
            }
        }
        Operation::DelayNs(nanos) => {
            let mut pause = |delay| {
                transfers.push(Transfer::empty().with(Options {
                    delay,
                    ..Options::default()
                }));
            };
            if let Ok(nanos) = u16::try_from(*nanos) {
                return pause(Delay::nanos(nanos));
            }
            let mut micros = nanos.div_ceil(1000);
            while micros > 0 {
                let step = u16::try_from(micros).unwrap_or(u16::MAX);
                pause(Delay::micros(step));
                micros -= u32::from(step);
            }
        }
    }
}
