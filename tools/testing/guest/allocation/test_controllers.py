# SPDX-License-Identifier: GPL-2.0
"""The probe of each controller driver that has a conformance description for this guest."""

import os
from pathlib import Path

import drivers  # noqa: F401
from abi import File
from case import Rig
from description import load
from sweep import NAMELESS, Sweep, is_error

DESCRIPTIONS = Path(__file__).parents[1] / "conformance/controllers"
AUTOPROBE = Path("/sys/bus/spi/drivers_autoprobe")

# request_mem_region() and parport_pc give no cause.
CAUSE_HIDDEN = NAMELESS, "EBUSY", "ENODEV"


class Controller(Rig, Sweep):
    def setUp(self):
        Rig.setUp(self)
        Sweep.setUp(self)

    def fail_the_probe(self, bind):
        self.bus.unbind()
        result = self.injected(lambda: bind.write(self.bus.parent.name.encode()), *CAUSE_HIDDEN)
        self.assertEqual((self.bus.parent / "driver").exists(), not is_error(result))
        if not is_error(result):
            # The core does without a device that it finds no memory for, so try the next probe.
            self.bus.unbind()
        self.assertEqual(self.bus.hosts(), [])
        self.bus.bind()
        self.bus.attach(self.chip_select, "spidev")
        with File(self.bus.node(self.chip_select)) as file:
            self.works(file)

    def test_probe(self):
        # The chips' own drivers are swept elsewhere.
        AUTOPROBE.write_text("0")
        self.addCleanup(AUTOPROBE.write_text, "1")
        with File(self.bus.driver / "bind", os.O_WRONLY) as bind:
            self.sweep(type(self).__name__, lambda: self.fail_the_probe(bind))


def load_tests(loader, _tests, _pattern):
    tests = loader.suiteClass()
    for file in Path("/etc/conformance").read_text().split():
        for name, settings in load(DESCRIPTIONS / file).items():
            if name.endswith("_rust"):
                tests.addTest(type(name, (Controller,), {"settings": settings})("test_probe"))
    return tests
