// SPDX-License-Identifier: GPL-2.0

//! Sends messages that read the flash chip, and checks every reply against `/tmp/flash`.
//!
//! Prints the nanoseconds and the controller's interrupts that the calls after the warm-up took.

use std::time::Instant;
use std::{env, fs};

use anyhow::{Result, bail, ensure};
use spidev::{Spidev, SpidevTransfer};

const READ: u8 = 0x03;
const READ_ID: u8 = 0x9f;
const JEDEC_ID: [u8; 3] = [0xef, 0x40, 0x17];

/// One message, with buffers of its own so that it can be checked after the clock has stopped.
struct Message<'a> {
    tx: Vec<u8>,
    rx: Vec<u8>,
    /// What `rx` must end with.
    expected: &'a [u8],
}

impl<'a> Message<'a> {
    fn new(length: usize, address: usize, flash: &'a [u8]) -> Self {
        let [.., high, middle, low] = address.to_be_bytes();
        let (command, expected) = match length {
            4 => ([READ_ID, 0, 0, 0], &JEDEC_ID[..]),
            _ => ([READ, high, middle, low], &flash[address..][..length - 4]),
        };
        // Filling both with something takes their page faults now.
        let mut tx = vec![0xff; length];
        tx[..4].copy_from_slice(&command);
        Self {
            tx,
            rx: vec![0xa5; length],
            expected,
        }
    }

    fn transfers(&mut self, length: usize) -> Vec<SpidevTransfer<'_, '_>> {
        let parts = self.tx.chunks(length).zip(self.rx.chunks_mut(length));
        parts
            .map(|(tx, rx)| SpidevTransfer::read_write(tx, rx))
            .collect()
    }
}

fn main() -> Result<()> {
    let numbers: Result<Vec<usize>, _> = env::args().skip(1).map(|word| word.parse()).collect();
    let Ok(&[transfers @ (1..), length @ (4..), warm_up, calls]) = numbers.as_deref() else {
        bail!("usage: bench-guest TRANSFERS LENGTH WARM-UP CALLS");
    };
    let flash = fs::read("/tmp/flash")?;
    let spi = Spidev::open("/dev/spidev0.0")?;

    // Each reads from another address, so that no stale buffer can pass.
    let mut messages: Vec<_> = (0..warm_up + calls)
        .map(|call| Message::new(transfers * length, call, &flash))
        .collect();
    let mut requests: Vec<_> = messages
        .iter_mut()
        .map(|message| message.transfers(length))
        .collect();
    let (first, measured) = requests.split_at_mut(warm_up);

    first
        .iter_mut()
        .try_for_each(|request| spi.transfer_multiple(request))?;
    let interrupts_before = interrupts()?;
    let start = Instant::now();
    measured
        .iter_mut()
        .try_for_each(|request| spi.transfer_multiple(request))?;
    let time = start.elapsed();
    let interrupts = interrupts()? - interrupts_before;

    for (call, message) in messages.iter().enumerate() {
        ensure!(
            message.rx.ends_with(message.expected),
            "message {call} brought wrong data"
        );
    }
    println!("{} {interrupts}", time.as_nanos());
    Ok(())
}

/// How often the controller has interrupted the only CPU.
fn interrupts() -> Result<u64> {
    let table = fs::read_to_string("/proc/interrupts")?;
    let rows: Vec<_> = table.lines().filter(|row| row.contains("spi")).collect();
    let [row] = rows[..] else {
        bail!("not exactly one interrupt is an SPI controller's:\n{table}");
    };
    Ok(row.split_whitespace().nth(1).unwrap_or_default().parse()?)
}
