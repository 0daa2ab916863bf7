// SPDX-License-Identifier: GPL-2.0

//! Moves samples from the chip's FIFO to the reader's queue.

use crate::{
    chip::{Chip, Fifo},
    clock::{self, SampleClock},
    queue::Queue,
    uapi,
};
use kernel::{prelude::*, time::Delta};

/// After this many interrupts in a row that bring no sample, the line is taken to be stuck.
const FRUITLESS_LIMIT: u32 = 100;

/// Tells the open files of one chip apart.
pub(crate) type FileId = u64;

pub(crate) struct Stream {
    pub(crate) owner: FileId,
    pub(crate) queue: Queue,
    /// What ended the stream. The reader gets it once the queue is empty.
    pub(crate) failure: Option<Error>,
    period: Delta,
    clock: SampleClock,
    fruitless_drains: u32,
}

impl Stream {
    pub(crate) fn start(chip: &Chip, owner: FileId, period: Delta) -> Result<Self> {
        let queue = Queue::new()?;
        chip.start_fifo()?;
        Ok(Self {
            owner,
            queue,
            failure: None,
            period,
            clock: SampleClock::new(period),
            fruitless_drains: 0,
        })
    }

    /// Whether a read would return at once.
    pub(crate) fn is_ready(&self) -> bool {
        !self.queue.is_empty() || self.failure.is_some()
    }

    /// Empties the FIFO, and starts it afresh if its contents cannot be trusted.
    pub(crate) fn drain(&mut self, chip: &Chip) -> Result {
        // A chip that resets itself, as in a brown-out, holds an active-low line low for good.
        if self.fruitless_drains == FRUITLESS_LIMIT {
            return Err(EIO);
        }
        self.fruitless_drains += 1;
        let gap = match self.take_frames(chip) {
            Ok(Fifo::Frames(0)) => return Ok(()),
            Ok(Fifo::Frames(_)) => {
                self.fruitless_drains = 0;
                return Ok(());
            }
            Ok(Fifo::Overrun) => uapi::GAP_FIFO,
            Err(_) => uapi::GAP_BUS,
        };
        let restarted = chip.start_fifo();
        self.queue.lose(gap, self.clock.skip());
        restarted
    }

    fn take_frames(&mut self, chip: &Chip) -> Result<Fifo> {
        let before = clock::now();
        let fifo = chip.fifo()?;
        if let Fifo::Frames(frames) = fifo {
            let mut times = self.clock.stamp(frames, before, clock::now());
            let read = chip.read_fifo(frames, |values| {
                if let Some(time) = times.next() {
                    self.queue.push(time, values);
                }
            });
            // The clock has counted these, so `skip` will not.
            self.queue.lose(0, times.count() as u64);
            read?;
        }
        Ok(fifo)
    }

    /// Carries on after system sleep, during which the chip took no samples.
    pub(crate) fn resume(&mut self, chip: &Chip) -> Result {
        chip.start_fifo()?;
        self.clock = SampleClock::new(self.period);
        self.queue.lose(uapi::GAP_SUSPEND, 0);
        Ok(())
    }
}
