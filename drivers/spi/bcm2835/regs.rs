// SPDX-License-Identifier: GPL-2.0

//! Registers, from chapter 10 of "BCM2835 ARM Peripherals".

use kernel::io::register;

/// The bytes that the driver maps.
pub(crate) const SIZE: usize = 0x18;

register! {
    /// Control and status.
    pub(crate) CS(u32) @ 0x00 {
        /// The receive FIFO is full.
        20:20 rx_full => bool;
        /// The receive FIFO is at least three quarters full.
        19:19 rx_needs_reading => bool;
        /// The receive FIFO is not empty.
        17:17 rx_has_data => bool;
        /// Everything in the transmit FIFO has been clocked out.
        16:16 done => bool;
        /// The data output is an input, for three-wire reads.
        12:12 read_enable => bool;
        10:10 interrupt_on_rx => bool;
        9:9 interrupt_on_done => bool;
        7:7 transfer_active => bool;
        5:5 clear_rx => bool;
        4:4 clear_tx => bool;
        3:3 cpol => bool;
        2:2 cpha => bool;
        /// The native chip select to assert. There is no number 3.
        1:0 chip_select;
    }

    /// One byte to send, or one that was received.
    pub(crate) FIFO(u32) @ 0x04 {
        31:0 data;
    }

    /// Divides the core clock by an even number. Zero means 65,536.
    pub(crate) CLK(u32) @ 0x08 {
        15:0 divider;
    }
}
