// SPDX-License-Identifier: GPL-2.0

//! The emulated boards.

use std::fmt;

use crate::Arch;

/// A QEMU machine, as `BOARD=` names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Board {
    /// Raspberry Pi 3 B, with a flash chip on SPI0.
    Raspi3b,
    /// NXP i.MX 8M Plus EVK, with a flash chip on ECSPI3.
    Imx8mpEvk,
    /// QEMU's generic machine, with the simulated bus.
    Virt,
    /// NXP i.MX 6UltraLite EVK, with a flash chip on ECSPI4. It is 32-bit and has one CPU.
    Mcimx6ulEvk,
}

const DMA: &[&str] = &["dmas", "dma-names"];

/// How a board is put together.
pub(crate) struct Hardware {
    pub name: &'static str,
    pub qemu_options: &'static [&'static str],
    /// The memory, in MiB, unless a boot chooses it.
    pub memory: u32,
    /// Under the kernel's `arch/`. Without one, QEMU makes the tree.
    pub device_tree: Option<&'static str>,
    /// The guest's names for QEMU's first two serial ports.
    pub serial_ports: [&'static str; 2],
    /// Which of them is the console. The agent gets the other.
    pub console: usize,
    /// Nodes, by label, and their properties that refer to what QEMU does not model.
    pub unmodelled: &'static [(&'static str, &'static [&'static str])],
    /// The QOM path and the property of the GPIO that selects the flash chip.
    pub flash_select: Option<(&'static str, &'static str)>,
}

impl Board {
    /// The arm64 boards that have an SPI controller and a flash chip.
    pub const WITH_FLASH: [Self; 2] = [Self::Raspi3b, Self::Imx8mpEvk];

    /// Its processor.
    pub fn arch(self) -> Arch {
        match self {
            Self::Mcimx6ulEvk => Arch::Armhf,
            _ => Arch::Arm64,
        }
    }

    /// The label of the agent's serial port, where the real board has a Bluetooth chip on it.
    pub(crate) fn bluetooth_port(self) -> Option<&'static str> {
        match self {
            Self::Raspi3b => Some("uart0"),
            Self::Imx8mpEvk => Some("uart1"),
            Self::Mcimx6ulEvk | Self::Virt => None,
        }
    }

    /// The label of the bus that has the flash chip, on chip select 0.
    pub(crate) fn flash_bus(self) -> Option<&'static str> {
        match self {
            Self::Raspi3b => Some("spi"),
            Self::Imx8mpEvk => Some("ecspi3"),
            Self::Mcimx6ulEvk => Some("ecspi4"),
            Self::Virt => None,
        }
    }

    pub(crate) fn hardware(self) -> &'static Hardware {
        match self {
            Self::Raspi3b => &Hardware {
                name: "raspi3b",
                qemu_options: &[],
                memory: 1024,
                device_tree: Some("arm64/boot/dts/broadcom/bcm2837-rpi-3-b.dts"),
                serial_ports: ["ttyAMA0", "ttyS1"],
                console: 1,
                // `pm` resets the board, and would wait for the firmware's clocks for ever.
                unmodelled: &[("spi", DMA), ("pm", &["clocks"])],
                flash_select: Some(("/machine/soc/peripherals/gpio", "unnamed-gpio-out[8]")),
            },
            Self::Imx8mpEvk => &Hardware {
                name: "imx8mp-evk",
                qemu_options: &[],
                memory: 1024,
                device_tree: Some("arm64/boot/dts/freescale/imx8mp-evk.dts"),
                serial_ports: ["ttymxc0", "ttymxc1"],
                console: 1,
                unmodelled: &[("ecspi1", DMA), ("ecspi2", DMA), ("ecspi3", DMA)],
                flash_select: Some(("/machine/soc/gpio5", "unnamed-gpio-out[13]")),
            },
            Self::Virt => &Hardware {
                name: "virt",
                qemu_options: &["-cpu", "cortex-a53"],
                memory: 1024,
                device_tree: None,
                serial_ports: ["ttyAMA0", "ttyAMA1"],
                console: 0,
                unmodelled: &[],
                flash_select: None,
            },
            Self::Mcimx6ulEvk => &Hardware {
                name: "mcimx6ul-evk",
                qemu_options: &[],
                memory: 512,
                device_tree: Some("arm/boot/dts/nxp/imx/imx6ul-14x14-evk.dts"),
                serial_ports: ["ttymxc0", "ttymxc1"],
                console: 0,
                unmodelled: &[("ecspi1", DMA), ("ecspi4", DMA)],
                flash_select: Some(("/machine/soc/gpio0", "unnamed-gpio-out[20]")),
            },
        }
    }
}

impl fmt::Display for Board {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.hardware().name)
    }
}
