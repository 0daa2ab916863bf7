# SPDX-License-Identifier: GPL-2.0
"""A chip with an offload and its simulated controller go at the same time."""

import unbinding
from chips import overlay, sh


class Removal(unbinding.Case):
    def setUp(self):
        super().setUp()
        sh("modprobe spi_sim_rs")
        self.enterContext(overlay("unbinding-bus"))

    def test_the_controller_waits_for_a_chip_with_an_offload(self):
        self.remove_both("unbinding-on-sim", "spi-85")
