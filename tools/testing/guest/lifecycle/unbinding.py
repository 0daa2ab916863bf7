# SPDX-License-Identifier: GPL-2.0
"""The guest's side of tools/testing/modules/unbinding."""

import sys
from concurrent.futures import wait
from pathlib import Path

sys.path += ["/opt/tests/spidev", "/opt/tests/sim"]

import common
from abi import File
from chips import sh
from simulator import wait_for

HOLD, IS_UNBINDING = 0x7500, 0x7501


class Case(common.Case):
    def open(self):
        sh("modprobe spi_rs_test_unbinding")
        wait_for(Path("/dev/unbinding").exists)
        return self.enterContext(File("/dev/unbinding"))

    def remove_both(self, overlay, controller):
        """Unbinds a controller while its chip, whose overlay is going, sleeps in `unbind`."""
        device = Path("/sys/bus/platform/devices", controller)
        sh(f"spictl overlay add {overlay}")
        chip = self.open()
        self.assertEqual(chip.ioctl(HOLD, 1), 0)
        try:
            removal = self.pool.submit(sh, f"spictl overlay remove {overlay}")
            wait_for(lambda: chip.ioctl(IS_UNBINDING))
            unbinding = self.pool.submit((device / "driver/unbind").write_text, controller)
            has_waited = not wait([unbinding], 2).done
        finally:
            chip.ioctl(HOLD, 0)
        removal.result()
        unbinding.result()
        self.assertTrue(has_waited, "the controller went before its chip's driver")
        self.assertFalse((device / "driver").exists())
