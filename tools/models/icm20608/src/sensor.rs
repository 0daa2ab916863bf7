// SPDX-License-Identifier: GPL-2.0

//! The chip behind its serial interface, after the ICM-20608-G's register map.

use crate::stimulus::Stimulus;
use std::{collections::VecDeque, time::Duration};

const SMPLRT_DIV: u8 = 25;
const CONFIG: u8 = 26;
const GYRO_CONFIG: u8 = 27;
const ACCEL_CONFIG: u8 = 28;
const FIFO_EN: u8 = 35;
const INT_PIN_CFG: u8 = 55;
const INT_ENABLE: u8 = 56;
const INT_STATUS: u8 = 58;
const ACCEL_XOUT_H: u8 = 59;
const GYRO_ZOUT_L: u8 = 72;
const SIGNAL_PATH_RESET: u8 = 104;
const USER_CTRL: u8 = 106;
const PWR_MGMT_1: u8 = 107;
const PWR_MGMT_2: u8 = 108;
const FIFO_COUNTH: u8 = 114;
const FIFO_COUNTL: u8 = 115;
pub const FIFO_R_W: u8 = 116;
const WHO_AM_I: u8 = 117;

/// A register and a bit number.
type Bit = (u8, u8);

const FIFO_MODE: Bit = (CONFIG, 6);
const INT_LEVEL: Bit = (INT_PIN_CFG, 7);
const LATCH_INT_EN: Bit = (INT_PIN_CFG, 5);
const INT_RD_CLEAR: Bit = (INT_PIN_CFG, 4);
const FIFO_OFLOW_INT: Bit = (INT_STATUS, 4);
const DATA_RDY_INT: Bit = (INT_STATUS, 0);
const FIFO_ON: Bit = (USER_CTRL, 6);
const FIFO_RST: Bit = (USER_CTRL, 2);
const SIG_COND_RST: Bit = (USER_CTRL, 0);
const DEVICE_RESET: Bit = (PWR_MGMT_1, 7);
const SLEEP: Bit = (PWR_MGMT_1, 6);
const TEMP_DIS: Bit = (PWR_MGMT_1, 3);

/// For each word of the data registers: the bit that turns its sensor off, how long that takes to
/// start, and its bit in `FIFO_EN`.
const CHANNELS: [(Bit, Duration, u8); 7] = [
    ((PWR_MGMT_2, 5), ACCEL_START_UP, 3),
    ((PWR_MGMT_2, 4), ACCEL_START_UP, 3),
    ((PWR_MGMT_2, 3), ACCEL_START_UP, 3),
    (TEMP_DIS, Duration::ZERO, 7),
    ((PWR_MGMT_2, 2), GYRO_START_UP, 6),
    ((PWR_MGMT_2, 1), GYRO_START_UP, 5),
    ((PWR_MGMT_2, 0), GYRO_START_UP, 4),
];

const ACCEL_START_UP: Duration = Duration::from_millis(20);
const GYRO_START_UP: Duration = Duration::from_millis(35);
const RESET_TIME: Duration = Duration::from_millis(11);
const FIFO_SIZE: usize = 512;

pub struct Sensor {
    pub stimulus: Stimulus,
    clock_error_ppm: i32,
    registers: [u8; 128],
    /// The newest sample. It reaches the data registers only between two messages.
    sample: [u8; 14],
    fifo: VecDeque<u8>,
    now: Duration,
    /// Until then a reset is under way, and the chip ignores the bus.
    deaf_until: Duration,
    on_since: [Option<Duration>; 7],
    last_sample: Duration,
    samples: u64,
    pulse_due: bool,
}

impl Sensor {
    pub fn new(who_am_i: u8, clock_error_ppm: i32) -> Self {
        let mut sensor = Self {
            stimulus: Stimulus::FLAT,
            clock_error_ppm,
            registers: [0; 128],
            sample: [0; 14],
            fifo: VecDeque::new(),
            now: Duration::ZERO,
            deaf_until: Duration::ZERO,
            on_since: [None; 7],
            last_sample: Duration::ZERO,
            samples: 0,
            pulse_due: false,
        };
        sensor.poke(WHO_AM_I, who_am_i);
        sensor.reset();
        sensor
    }

    pub fn reset(&mut self) {
        let who_am_i = self.peek(WHO_AM_I);
        self.registers.fill(0);
        self.poke(WHO_AM_I, who_am_i);
        self.set(SLEEP, true);
        self.sample.fill(0);
        self.fifo.clear();
        self.on_since.fill(None);
        self.deaf_until = self.now + RESET_TIME;
    }

    /// A register, with none of the effects of reading it.
    pub fn peek(&self, address: u8) -> u8 {
        self.registers[usize::from(address & 0x7f)]
    }

    /// Sets a register, even a read-only one, with none of the effects of writing it.
    pub fn poke(&mut self, address: u8, value: u8) {
        self.registers[usize::from(address & 0x7f)] = value;
    }

    fn is_set(&self, (address, bit): Bit) -> bool {
        self.peek(address) & (1 << bit) != 0
    }

    fn set(&mut self, (address, bit): Bit, on: bool) {
        let others = self.peek(address) & !(1 << bit);
        self.poke(address, others | (u8::from(on) << bit));
    }

    /// Clears a bit that clears itself, and says whether it was set.
    fn take(&mut self, bit: Bit) -> bool {
        let was_set = self.is_set(bit);
        self.set(bit, false);
        was_set
    }

    pub fn begin_message(&mut self) {
        self.registers[ACCEL_XOUT_H.into()..=GYRO_ZOUT_L.into()].copy_from_slice(&self.sample);
    }

    pub fn read(&mut self, address: u8) -> u8 {
        if self.now < self.deaf_until {
            return 0;
        }
        if address == FIFO_COUNTH {
            let [high, low] = (self.fifo.len() as u16).to_be_bytes();
            self.poke(FIFO_COUNTH, high);
            self.poke(FIFO_COUNTL, low);
        }
        let value = match address {
            FIFO_R_W => self.fifo.pop_front().unwrap_or(0xff),
            _ => self.peek(address),
        };
        if address == INT_STATUS || self.is_set(INT_RD_CLEAR) {
            self.poke(INT_STATUS, 0);
        }
        value
    }

    pub fn write(&mut self, address: u8, value: u8) {
        match address {
            _ if self.now < self.deaf_until => return,
            INT_STATUS..=GYRO_ZOUT_L | FIFO_COUNTH | FIFO_COUNTL | WHO_AM_I => return,
            SIGNAL_PATH_RESET => return,
            FIFO_R_W => return self.push_to_fifo(value),
            _ => (),
        }
        if self.is_set(SLEEP) {
            self.last_sample = self.now;
        }
        self.poke(address, value);
        if self.take(DEVICE_RESET) {
            self.reset();
        }
        if self.take(FIFO_RST) {
            self.fifo.clear();
        }
        if self.take(SIG_COND_RST) {
            self.sample.fill(0);
        }
        for (channel, (off, ..)) in CHANNELS.into_iter().enumerate() {
            let is_on = !self.is_set(SLEEP) && !self.is_set(off);
            self.on_since[channel] = is_on.then(|| self.on_since[channel].unwrap_or(self.now));
        }
    }

    /// The divider counts only behind the filters that run at 1 kHz.
    fn period(&self) -> Duration {
        let nominal_ns = match (self.peek(GYRO_CONFIG) & 3, self.peek(CONFIG) & 7) {
            (0, 1..=6) => 1_000_000 * (1 + i64::from(self.peek(SMPLRT_DIV))),
            (0, _) => 125_000,
            _ => 31_250,
        };
        let error_ns = nominal_ns * i64::from(self.clock_error_ppm) / 1_000_000;
        Duration::from_nanos((nominal_ns + error_ns) as u64)
    }

    fn next_sample(&self) -> Option<Duration> {
        (!self.is_set(SLEEP)).then(|| self.last_sample + self.period())
    }

    /// When the interrupt pin may next change by itself.
    pub fn next_interrupt(&self) -> Option<Duration> {
        self.next_sample().filter(|_| self.peek(INT_ENABLE) != 0)
    }

    /// Takes every sample that is due by `now`.
    pub fn run_until(&mut self, now: Duration) {
        if !self.is_set(SLEEP) && !self.is_set(FIFO_ON) {
            // Only the last leaves a trace, however long nobody has looked.
            let due = (now - self.last_sample).div_duration_f64(self.period()) as u32;
            let unseen = due.saturating_sub(1);
            self.last_sample += self.period() * unseen;
            self.samples += u64::from(unseen);
        }
        while let Some(time) = self.next_sample().filter(|&time| time <= now) {
            self.take_sample(time);
        }
        self.now = now;
    }

    fn take_sample(&mut self, time: Duration) {
        let fs_sel = |address| usize::from((self.peek(address) >> 3) & 3);
        let (gyro_fs, accel_fs) = (fs_sel(GYRO_CONFIG), fs_sel(ACCEL_CONFIG));
        let counts = self.stimulus.counts(self.samples, time, gyro_fs, accel_fs);
        let ([ax, ay, az], [gx, gy, gz]) = (counts.accel, counts.gyro);
        let words = [ax, ay, az, counts.temp, gx, gy, gz];

        for (channel, (_, start_up, fifo_bit)) in CHANNELS.into_iter().enumerate() {
            let has_started = self.on_since[channel].is_some_and(|on| time >= on + start_up);
            let bytes = if has_started { words[channel] } else { 0 }.to_be_bytes();
            self.sample[2 * channel..][..2].copy_from_slice(&bytes);
            if self.is_set(FIFO_ON) && self.is_set((FIFO_EN, fifo_bit)) {
                bytes.into_iter().for_each(|byte| self.push_to_fifo(byte));
            }
        }
        self.last_sample = time;
        self.samples += 1;
        self.raise(DATA_RDY_INT);
    }

    /// The FIFO knows bytes, not samples, so an overflow cuts a sample in two.
    fn push_to_fifo(&mut self, byte: u8) {
        if self.fifo.len() == FIFO_SIZE {
            self.raise(FIFO_OFLOW_INT);
            if self.is_set(FIFO_MODE) {
                return;
            }
            self.fifo.pop_front();
        }
        self.fifo.push_back(byte);
    }

    fn raise(&mut self, (status, bit): Bit) {
        self.set((status, bit), true);
        self.pulse_due |= self.is_set((INT_ENABLE, bit));
    }

    /// The levels that the interrupt pin has gone through since the last call.
    pub fn take_pin_levels(&mut self) -> [bool; 2] {
        let pulse_due = std::mem::take(&mut self.pulse_due);
        let active = match self.is_set(LATCH_INT_EN) {
            true => [self.peek(INT_STATUS) & self.peek(INT_ENABLE) != 0; 2],
            false => [pulse_due, false],
        };
        active.map(|active| active != self.is_set(INT_LEVEL))
    }
}
