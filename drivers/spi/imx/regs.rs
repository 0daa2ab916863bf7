// SPDX-License-Identifier: GPL-2.0

//! Registers of the ECSPI block. Fields of four bits have one bit for each channel.

use kernel::io::register;

/// The bytes that the driver maps.
pub(crate) const SIZE: usize = 0x24;

register! {
    pub(crate) RXDATA(u32) @ 0x00 {
        31:0 data;
    }

    pub(crate) TXDATA(u32) @ 0x04 {
        31:0 data;
    }

    pub(crate) CONREG(u32) @ 0x08 {
        /// The bits in a burst, less one.
        31:20 burst_length;
        19:18 channel;
        /// How the target's ready signal gates bursts.
        17:16 ready_control;
        /// Divides the clock by this plus one.
        15:12 pre_divider;
        /// Divides the clock by two to the power of this.
        11:8 post_divider;
        7:4 host_channels;
        /// Starts clocking, and stays set until FIFO and shift register are empty.
        2:2 exchange => bool;
        /// While clear, the FIFOs and all other registers are in reset and must not be written.
        0:0 enable => bool;
    }

    pub(crate) CONFIGREG(u32) @ 0x0c {
        23:20 clock_idles_high;
        19:16 data_idles_low;
        15:12 select_active_high;
        /// A host goes on to the next burst by itself. A target ends a burst on deselection.
        11:8 select_control;
        7:4 clock_polarity;
        3:0 clock_phase;
    }

    pub(crate) INTREG(u32) @ 0x10 {
        3:3 rx_ready => bool;
        0:0 tx_empty => bool;
    }

    pub(crate) STATREG(u32) @ 0x18 {
        6:6 rx_overflow => bool;
        5:5 rx_full => bool;
        3:3 rx_ready => bool;
        0:0 tx_empty => bool;
    }

    pub(crate) TESTREG(u32) @ 0x20 {
        31:31 loopback => bool;
        /// The entries in the receive FIFO.
        14:8 rx_count;
    }
}
