// SPDX-License-Identifier: GPL-2.0

//! What the driver says to the chip.

use crate::{config::Config, regs};
use ext::irq::Trigger;
use kernel::{
    prelude::*,
    time::{delay::fsleep, Delta},
};
use spi::Operation;

/// From power-up or reset until the registers work.
pub(crate) const RESET_TIME: Delta = Delta::from_millis(100);
/// From waking until the gyroscope, the slowest part, is accurate.
const START_UP_TIME: Delta = Delta::from_millis(100);

const FIFO_BYTES: usize = 512;
const FRAME_BYTES: usize = 14;
const FIFO_FRAMES: usize = FIFO_BYTES / FRAME_BYTES;

/// Gyroscope x y z, accelerometer x y z, temperature.
pub(crate) type Values = [i16; 7];

/// The data registers and the FIFO have the same order, which is not that of user space.
fn decode(frame: &[u8]) -> Values {
    let word = |index: usize| {
        let bytes = frame.get(2 * index..).and_then(<[u8]>::first_chunk);
        bytes.copied().map_or(0, i16::from_be_bytes)
    };
    let [ax, ay, az, temperature, gx, gy, gz] = core::array::from_fn(word);
    [gx, gy, gz, ax, ay, az, temperature]
}

/// What the FIFO holds.
pub(crate) enum Fifo {
    Frames(usize),
    /// Bytes were lost, so there is no telling where a frame begins.
    Overrun,
}

pub(crate) struct Chip {
    bus: spi::Handle,
    pin_config: u8,
    frames_per_message: usize,
}

impl Chip {
    /// Checks that the chip is there, resets it and leaves it asleep.
    pub(crate) fn new(bus: spi::Handle, trigger: Trigger) -> Result<Self> {
        let room = bus.max_message_size()?.saturating_sub(1);
        let chip = Self {
            bus,
            // An edge gets pulses: a latched pin would never rise again after one missed edge.
            pin_config: match trigger {
                Trigger::High => regs::INT_PIN_LATCH,
                Trigger::Low => regs::INT_PIN_LATCH | regs::INT_PIN_ACTIVE_LOW,
                Trigger::Falling => regs::INT_PIN_ACTIVE_LOW,
                _ => 0,
            },
            frames_per_message: (room / FRAME_BYTES).clamp(1, FIFO_FRAMES),
        };
        chip.identify()?;
        chip.write(&[(regs::PWR_MGMT_1, regs::PWR_DEVICE_RESET)])?;
        fsleep(RESET_TIME);
        chip.write(&[(regs::INT_PIN_CFG, chip.pin_config)])?;
        chip.sleep()?;
        Ok(chip)
    }

    pub(crate) fn device(&self) -> &spi::Device {
        self.bus.device()
    }

    fn identify(&self) -> Result {
        let dev = self.device();
        match self.read(regs::WHO_AM_I) {
            Ok([regs::WHO_AM_I_G | regs::WHO_AM_I_D]) => return Ok(()),
            Ok([id @ (0x00 | 0xff)]) => dev_err!(dev, "no chip answers: WHO_AM_I is {:#04x}\n", id),
            Ok([id]) => dev_err!(dev, "not an ICM-20608: WHO_AM_I is {:#04x}\n", id),
            Err(error) => {
                dev_err!(dev, "cannot read WHO_AM_I: {:?}\n", error);
                return Err(error);
            }
        }
        Err(ENODEV)
    }

    /// Reads into all but the first byte of `buffer`. It is a single transfer, so that it works on
    /// controllers that drop chip select between two.
    fn burst<'a>(&self, address: u8, buffer: &'a mut [u8]) -> Result<&'a [u8]> {
        *buffer.first_mut().ok_or(EINVAL)? = regs::READ | address;
        self.bus.transaction(&mut [Operation::Exchange(buffer)])?;
        buffer.get(1..).ok_or(EINVAL)
    }

    fn read<const N: usize>(&self, address: u8) -> Result<[u8; N]> {
        let mut buffer = [0; 1 + FRAME_BYTES];
        let data = self.burst(address, buffer.get_mut(..=N).ok_or(EINVAL)?)?;
        data.try_into().map_err(|_| EINVAL)
    }

    fn write(&self, registers: &[(u8, u8)]) -> Result {
        let write = |&(address, value)| self.bus.write(&[address, value]);
        registers.iter().try_for_each(write)
    }

    /// Sets every register that matters, since the chip may have lost power while asleep. Returns
    /// once the data registers hold a sample taken with `config`.
    pub(crate) fn wake(&self, config: &Config) -> Result {
        self.write(&[
            (regs::PWR_MGMT_1, regs::PWR_BEST_CLOCK),
            (regs::USER_CTRL, regs::USER_CTRL_I2C_IF_DIS),
            (regs::PWR_MGMT_2, 0),
            (regs::INT_PIN_CFG, self.pin_config),
        ])?;
        fsleep(START_UP_TIME);
        self.configure(config)
    }

    /// Returns once the data registers hold a sample taken with `config`.
    pub(crate) fn configure(&self, config: &Config) -> Result {
        self.write(&config.registers())?;
        fsleep(config.period() * 2);
        Ok(())
    }

    pub(crate) fn sleep(&self) -> Result {
        self.stop_fifo()?;
        self.write(&[(regs::PWR_MGMT_1, regs::PWR_SLEEP | regs::PWR_BEST_CLOCK)])
    }

    pub(crate) fn latest(&self) -> Result<Values> {
        Ok(decode(&self.read::<FRAME_BYTES>(regs::ACCEL_XOUT_H)?))
    }

    /// Empties the FIFO and has it filled from now on, with an interrupt for each sample.
    pub(crate) fn start_fifo(&self) -> Result {
        self.stop_fifo()?;
        // An overrun between counting the frames and reading them must not shift them.
        let [config] = self.read(regs::CONFIG)?;
        let control = regs::USER_CTRL_I2C_IF_DIS;
        self.write(&[
            (regs::CONFIG, config | regs::CONFIG_FIFO_MODE),
            (regs::USER_CTRL, control | regs::USER_CTRL_FIFO_RST),
            (regs::FIFO_EN, regs::FIFO_EN_ALL_SENSORS),
            (regs::INT_ENABLE, regs::INT_DATA_RDY | regs::INT_FIFO_OFLOW),
            (regs::USER_CTRL, control | regs::USER_CTRL_FIFO_EN),
        ])
    }

    /// Also releases the interrupt pin.
    pub(crate) fn stop_fifo(&self) -> Result {
        self.write(&[
            (regs::INT_ENABLE, 0),
            (regs::USER_CTRL, regs::USER_CTRL_I2C_IF_DIS),
            (regs::FIFO_EN, 0),
        ])?;
        self.read::<1>(regs::INT_STATUS).map(|_| ())
    }

    /// Acknowledges the interrupt and looks at the FIFO.
    pub(crate) fn fifo(&self) -> Result<Fifo> {
        let [status] = self.read(regs::INT_STATUS)?;
        if status & regs::INT_FIFO_OFLOW == 0 {
            // Part of a frame shows for an instant while the chip writes one, so look twice.
            for _ in 0..2 {
                let bytes = usize::from(u16::from_be_bytes(self.read(regs::FIFO_COUNTH)?));
                if bytes % FRAME_BYTES == 0 && bytes <= FIFO_BYTES {
                    return Ok(Fifo::Frames(bytes / FRAME_BYTES));
                }
            }
        }
        Ok(Fifo::Overrun)
    }

    /// Hands the oldest `frames` of the FIFO to `take`.
    pub(crate) fn read_fifo(&self, mut frames: usize, mut take: impl FnMut(Values)) -> Result {
        while frames > 0 {
            let count = frames.min(self.frames_per_message);
            let mut buffer = [0; 1 + FIFO_FRAMES * FRAME_BYTES];
            let buffer = buffer.get_mut(..=count * FRAME_BYTES).ok_or(EINVAL)?;
            let data = self.burst(regs::FIFO_R_W, buffer)?;
            data.chunks_exact(FRAME_BYTES)
                .map(decode)
                .for_each(&mut take);
            frames -= count;
        }
        Ok(())
    }
}
