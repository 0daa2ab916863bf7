# SPDX-License-Identifier: GPL-2.0
"""Our spidev on those of the kernel's drivers that a careless message breaks."""

import sys
import unittest
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "ssp"))

from chips import sh
from ports import ARM, EP93XX_DMA, Case, Transfer
from ext import CYCLES, MIB, File, delay
from ways import WAYS, sender

OPCODE, TX_COUNT, FIFO = 0x00, 0x48, 0x80


def setUpModule():
    sh(f"rmmod spidev; modprobe spidev bufsiz={8 * MIB}")


class Amd(unittest.TestCase):
    def sent(self):
        text = Path("/sys/module/spi_rs_test_amd/parameters/registers").read_text()
        registers = bytes(map(int, text.split(",")))
        return registers[OPCODE:][:1] + registers[FIFO:][: registers[TX_COUNT]]

    def setUp(self):
        sh("modprobe spi_rs_test_amd")
        self.addCleanup(sh, "rmmod spi_rs_test_amd")
        Path("/sys/class/spi_master/spi20/new_device").write_text("spidev 0 1000000")
        self.file = self.enterContext(File("/dev/spidev20.0"))

    def test_a_repeated_write_keeps_its_length(self):
        for way in WAYS:
            with self.subTest(way), sender(way, self.file, 4, receives=False) as send:
                for round in range(7):
                    data = b"say%d" % round
                    self.assertEqual((send(data)[0], self.sent()), (4, data))

    def test_chip_select_timing_in_cycles_is_refused(self):
        self.assertEqual(self.file.set_cs_timing(hold=delay(8, CYCLES)), "ENOTSUP")
        self.assertEqual((self.file.cs_timing(), self.file.write(b"ab")), ((0, 0, 0), 2))


class OwnDma:
    """For drivers that map buffers themselves. They share DMA channels, and run in name order."""

    def test_buffers_of_over_half_a_page(self):
        file = self.open(self.port, self.chip, hz=self.hz)
        for length in 2049, 3953:
            with self.moved_by_dma(self.port, length):
                self.echoes(file, length)

    def test_vmalloc_memory_never_reaches_it(self):
        file = self.open(self.port, self.chip)
        # The word size keeps the message off the bus, if its length does not.
        huge = Transfer(length=8 * MIB, rx_at=8, bits=33)
        self.assertEqual(file.message(huge), "EMSGSIZE")
        with self.moved_by_dma(self.port, 64):
            self.echoes(file, 64)


class Ep93xx(OwnDma, Case):
    port, chip, hz = EP93XX_DMA, 1, 4_000_000

    @classmethod
    def setUpClass(cls):
        sh("modprobe -a gpio-generic dw_dmac spi-ep93xx")
        cls.addClassCleanup(sh, "rmmod spi-ep93xx")


class Pl022(OwnDma, Case):
    """After DMA, spi-pl022 oopses if it is unbound, so it stays."""

    port, chip, hz = ARM, 2, 24_000_000

    @classmethod
    def setUpClass(cls):
        sh("modprobe -a gpio-generic dw_dmac spi-pl022")
