# SPDX-License-Identifier: GPL-2.0
"""spictl target, on the i.MX8MP's ECSPI2 in target mode.

QEMU never clocks that controller, so this shows which handler is bound, and no traffic.
"""

import json
import subprocess
import unittest
from pathlib import Path

from cli import NOBODY, complaint, run, spictl
from overlay.fdt import overlay


class Target(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        assert "No target controller" in run("target", 0).stderr
        blob = overlay(("ecspi2", {"spi-slave": b"", "status": "okay"}))
        Path("/tmp/target.dtbo").write_bytes(blob)
        spictl("overlay add /tmp/target.dtbo")
        cls.addClassCleanup(spictl, "overlay remove target")
        [cls.path] = Path("/sys/class/spi_slave").iterdir()
        cls.bus = cls.path.name

    def tearDown(self):
        spictl(f"target clear {self.bus}")
        self.assertEqual((self.path / "slave").read_text(), "(null)\n")
        self.assertEqual(self.state(), (None, None))

    def state(self):
        [target] = json.loads(spictl("target list --json"))
        return target["handler"], target["driver"]

    def test_set_loads_and_binds(self):
        for handler in "spi-slave-time", "spi-slave-system-control":
            spictl(f"target set {self.bus} {handler}")
            self.assertEqual((self.path / "slave").read_text(), f"{handler}\n")
            self.assertEqual(self.state(), (handler, handler))

    def test_spidev(self):
        number = self.bus.removeprefix("spi")
        spictl(f"target set {number} spidev")
        self.assertRegex(spictl("target"), rf"\n{self.bus} .* spidev +/dev/spidev{number}.0\n")
        self.assertRegex(spictl("list"), rf"\n{self.bus} +target ")

    def test_failures_keep_the_handler(self):
        spictl(f"target set {self.bus} spidev")
        self.assertIn("no SPI driver 'spi-time'", complaint(f"target set {self.bus} spi-time"))
        # This driver refuses a device that has none of its ids.
        subprocess.run(["modprobe", "inv-mpu6050-spi"], check=True)
        self.assertIn("still has spidev", complaint(f"target set {self.bus} inv-mpu6000-spi"))
        self.assertIn(f"target controllers are {self.bus}", complaint("target set 0 spidev"))
        self.assertIn("no bus 'x'", complaint("target clear x"))
        self.assertIn("try sudo", complaint(f"target clear {self.bus}", user=NOBODY))
        self.assertIn("try sudo", complaint(f"target set {self.bus} spidev", user=NOBODY))
        self.assertEqual(self.state(), ("spidev", "spidev"))
