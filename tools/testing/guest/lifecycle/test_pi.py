# SPDX-License-Identifier: GPL-2.0
"""A chip and the Raspberry Pi's controller, with either driver, go at the same time."""

import unbinding


class Removal(unbinding.Case):
    def test_the_controller_waits_for_a_chip_that_is_being_removed(self):
        self.remove_both("unbinding-on-pi", "3f204000.spi")
        self.assertIn("last write: Ok", self.log())
