# SPDX-License-Identifier: GPL-2.0
"""Repeated use of the loader, with a real controller behind it."""

import os
import subprocess
import unittest

from loader import DEVICE, LIBRARY, add, remove

OVERLAY = {"raspi3b": "rpi-spi0-1cs", "imx8mp-evk": "imx8mp-evk-ecspi2-spidev"}


class Rounds(unittest.TestCase):
    def setUp(self):
        subprocess.run(["modprobe", "of_overlay_rs"], check=True)
        self.blob = (LIBRARY / f"{OVERLAY[os.environ['BOARD']]}.dtbo").read_bytes()

    def test_add_and_remove_100_times(self):
        for _ in range(100):
            add("bus", self.blob)
            self.assertEqual(len(os.listdir("/sys/class/spidev")), 1)
            remove("bus")
            self.assertEqual(os.listdir("/sys/class/spidev"), [])

    def test_no_unload_while_applied(self):
        add("bus", self.blob)
        self.assertNotEqual(subprocess.run(["rmmod", "of_overlay_rs"], check=False).returncode, 0)
        remove("bus")
        subprocess.run(["rmmod", "of_overlay_rs"], check=True)
        self.assertFalse(os.path.exists(DEVICE))
