// SPDX-License-Identifier: GPL-2.0

//! The registers that the driver uses, named as in the register map.

/// In the first byte of a message, with the address.
pub(crate) const READ: u8 = 1 << 7;

pub(crate) const SMPLRT_DIV: u8 = 0x19;

pub(crate) const CONFIG: u8 = 0x1a;
/// A full FIFO keeps its oldest bytes.
pub(crate) const CONFIG_FIFO_MODE: u8 = 1 << 6;

pub(crate) const GYRO_CONFIG: u8 = 0x1b;
pub(crate) const ACCEL_CONFIG: u8 = 0x1c;
/// Where both of them have the range.
pub(crate) const FS_SEL_SHIFT: u32 = 3;

pub(crate) const ACCEL_CONFIG2: u8 = 0x1d;

pub(crate) const FIFO_EN: u8 = 0x23;
pub(crate) const FIFO_EN_ALL_SENSORS: u8 = 0xf8;

pub(crate) const INT_PIN_CFG: u8 = 0x37;
pub(crate) const INT_PIN_ACTIVE_LOW: u8 = 1 << 7;
/// The pin stays active until `INT_STATUS` is read, instead of for 50 µs.
pub(crate) const INT_PIN_LATCH: u8 = 1 << 5;

pub(crate) const INT_ENABLE: u8 = 0x38;
/// Reading clears it.
pub(crate) const INT_STATUS: u8 = 0x3a;
pub(crate) const INT_FIFO_OFLOW: u8 = 1 << 4;
pub(crate) const INT_DATA_RDY: u8 = 1 << 0;

pub(crate) const ACCEL_XOUT_H: u8 = 0x3b;

pub(crate) const USER_CTRL: u8 = 0x6a;
pub(crate) const USER_CTRL_FIFO_EN: u8 = 1 << 6;
pub(crate) const USER_CTRL_I2C_IF_DIS: u8 = 1 << 4;
pub(crate) const USER_CTRL_FIFO_RST: u8 = 1 << 2;

pub(crate) const PWR_MGMT_1: u8 = 0x6b;
pub(crate) const PWR_DEVICE_RESET: u8 = 1 << 7;
pub(crate) const PWR_SLEEP: u8 = 1 << 6;
pub(crate) const PWR_BEST_CLOCK: u8 = 1;

pub(crate) const PWR_MGMT_2: u8 = 0x6c;

pub(crate) const FIFO_COUNTH: u8 = 0x72;
/// A burst stays at this address.
pub(crate) const FIFO_R_W: u8 = 0x74;

pub(crate) const WHO_AM_I: u8 = 0x75;
pub(crate) const WHO_AM_I_G: u8 = 0xaf;
pub(crate) const WHO_AM_I_D: u8 = 0xae;
