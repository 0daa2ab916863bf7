# SPDX-License-Identifier: GPL-2.0
"""spictl overlay, on a Raspberry Pi whose tree is unmodified."""

import json
import os
import shutil
import subprocess
import unittest
from pathlib import Path

from cli import NOBODY, complaint, run, spictl


class Overlay(unittest.TestCase):
    def tearDown(self):
        spictl("overlay remove --all")
        self.assertEqual(spictl("overlay list"), "")

    def test_add_loads_the_loader(self):
        subprocess.run("rmmod of_overlay_rs 2>/dev/null", shell=True, check=False)
        self.assertEqual(spictl("overlay list --json"), "[]\n")
        self.assertIn("No SPI bus", run("list", 0).stderr)
        self.assertFalse(os.path.exists("/dev/of-overlay"))
        spictl("overlay add rpi-spi0-1cs")
        self.assertEqual(spictl("overlay list"), "rpi-spi0-1cs\n")
        self.assertTrue(os.path.exists("/dev/spidev0.0"))
        self.assertIn("try sudo", complaint("overlay remove --all", user=NOBODY))

    def test_paths_and_names(self):
        self.assertIn("rpi-spi0-nor", json.loads(spictl("overlay list --available --json")))
        shutil.copy("/lib/firmware/spi-rs/rpi-spi0-1cs.dtbo", "/tmp/my bus.dtbo")
        for added, name, removed in [
            ("'/tmp/my bus.dtbo'", "my_bus", "'/tmp/my bus.dtbo'"),
            ("'my bus.dtbo' --name bus", "bus", "bus"),
            ("rpi-spi0-2cs.dtbo", "rpi-spi0-2cs", "rpi-spi0-2cs"),
        ]:
            spictl(f"overlay add {added}", cwd="/tmp")
            self.assertEqual(spictl("overlay list"), f"{name}\n")
            spictl(f"overlay remove {removed}")

    def test_errors_name_the_fix(self):
        Path("/tmp/bus.txt").write_text("// A bus\n/dts-v1/;\n/plugin/;\n")
        spictl("overlay add rpi-spi0-1cs")
        for arguments, message in [
            ("add /tmp/bus.txt", "dtc -O dtb -o /tmp/bus.dtbo /tmp/bus.txt"),
            ("add rpi-spi0", "rpi-spi0-1cs, rpi-spi0-2cs"),
            ("add /no/bus.dtbo", "cannot read /no/bus.dtbo"),
            ("add /dev/zero", "at most 262144 bytes"),
            ("add imx8mp-evk-ecspi2-nor", "for another board"),
            ("add rpi-spi0-1cs", "applied already"),
            ("remove other", "applied: rpi-spi0-1cs"),
        ]:
            self.assertIn(message, complaint(f"overlay {arguments}"))

    def test_device_of_another_driver(self):
        subprocess.run(["modprobe", "spi-nor"], check=True)
        spictl("overlay add rpi-spi0-nor")
        self.assertRegex(spictl("list"), r"spi0.0 +spi-nor +spi-nor +0\* +20 MHz\* +- +/dev/mtd0 ")
        self.assertIn("driven by spi-nor", complaint("xfer 0.0 9f"))
        self.assertIn("spi0 is a host controller", complaint("target clear 0"))
