# SPDX-License-Identifier: GPL-2.0
"""A chip's own overlay on a simulated bus, whose node is a GPIO controller too."""

import sys
import unittest
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "spidev"))

from chips import bus_of, overlay
from overlay import chip, flatten, strings
from simulator import Spidev

BUS = {
    "compatible": strings("linux,spi-sim"),
    "#address-cells": (1).to_bytes(4),
    "#size-cells": bytes(4),
    "linux,connections": strings("loopback", "loopback"),
}


def applied(name, blob):
    Path(f"/lib/firmware/spi-rs/{name}.dtbo").write_bytes(blob)
    return overlay(name)


def on(path, content):
    return flatten({"fragment@0": {"target-path": strings(path), "__overlay__": content}})


class Chips(unittest.TestCase):
    def setUp(self):
        self.enterContext(applied("bus", on("/", {"spi-94": BUS})))
        self.bus = bus_of("spi-94")

    def devices(self):
        return sorted(it.name[-1] for it in Path("/sys/bus/spi/devices").glob(f"spi{self.bus}.*"))

    def test_a_chip_goes_with_its_overlay_and_comes_back(self):
        with applied("neighbour", chip("/spi-94", 1, ["rohm,dh2228fv"])):
            for _ in range(3):
                with applied("chip", chip("/spi-94", 0, ["rohm,dh2228fv"])):
                    with Spidev(f"{self.bus}.0") as device:
                        self.assertEqual(device.message(b"echo"), b"echo")
                self.assertEqual(self.devices(), ["1"])
        self.assertEqual(self.devices(), [])

    def test_a_chip_goes_while_it_is_disabled(self):
        with applied("chip", chip("/spi-94", 0, ["rohm,dh2228fv"])):
            with applied("off", on("/spi-94/chip@0", {"status": strings("disabled")})):
                self.assertEqual(self.devices(), [])
            self.assertEqual(self.devices(), ["0"])
