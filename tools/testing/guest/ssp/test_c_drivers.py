# SPDX-License-Identifier: GPL-2.0
"""The kernel's drivers on our models, which count for nothing unless these pass.

The classes run in the order of their names.
"""

import common
from chips import sh
from ports import ARM, CS_HIGH, EP93XX, EP93XX_DMA, LSI, PXA25X, ST, Case, Transfer, load


class Ep93xx(common.Ep93xx, Case):
    hosts = [EP93XX, EP93XX_DMA]

    @classmethod
    def setUpClass(cls):
        load("spi-ep93xx")
        cls.addClassCleanup(sh, "rmmod spi-ep93xx")


class Intel(common.Pxa2xx, Case):
    # Its handler masks the interrupt for a moment, which lets the models' clock run.
    host_is_patient = True

    @classmethod
    def setUpClass(cls):
        load("spi-pxa2xx-pci", "spi-pxa2xx-platform")
        cls.addClassCleanup(sh, "rmmod spi-pxa2xx-pci spi-pxa2xx-platform")

    def test_more_filler_than_the_core_can_allocate_is_refused(self):
        file = self.open(PXA25X)
        self.assertEqual(file.message(Transfer(length=64 << 20)), "EMSGSIZE")
        self.assertEqual(file.message(Transfer(length=16)), 16)


class Pl022(common.Pl022, common.Pl022Dma, Case):
    """After DMA, spi-pl022 unmaps its buffers again when it is unbound, and oopses. So it stays."""

    hosts = [ARM, ST]

    @classmethod
    def setUpClass(cls):
        load("spi-pl022")

    def test_lsi_selects_a_chip(self):
        """The driver inverts these selects, and drives that of the previous transfer."""
        file = self.open(LSI, 0, CS_HIGH)
        with LSI.panel.record() as events:
            file.write(b"\0")
        self.assertEqual([events[0], *events[2:]], ["select 0", "deselect 0"])
