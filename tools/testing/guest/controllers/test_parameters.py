# SPDX-License-Identifier: GPL-2.0
"""The parameters of the C modules, under their names and under ours."""

import os
import unittest
from pathlib import Path

from chips import sh
from simulator import Spidev

THEIRS = "spi_bcm2835" if os.environ["BOARD"] == "raspi3b" else "spi_imx"
OURS = f"{THEIRS}_rs"
OPTIONS = Path("/etc/modprobe.d/options.conf")


def parameters(module):
    files = Path("/sys/module", module, "parameters").iterdir()
    return {file.name: (file.read_text(), oct(file.stat().st_mode)) for file in files}


def set_limit(module, microseconds):
    Path("/sys/module", module, "parameters/polling_limit_us").write_text(str(microseconds))


def interrupts():
    [line] = (it for it in Path("/proc/interrupts").read_text().splitlines() if it.endswith(OURS))
    return sum(map(int, line.split()[1 : 1 + os.cpu_count()]))


def polled():
    """Which of three transfers, of about 4, 100 and 1000 microseconds, take no interrupt."""
    lengths = []
    with Spidev("0.0") as device:
        for length in 4, 100, 1000:
            before = interrupts()
            answer = device.message(b"\x9f".ljust(length, b"\0"), hz=10_000_000)
            assert answer[1:4] == b"\xef\x40\x17", answer
            if interrupts() == before:
                lengths.append(length)
    return lengths


class Parameters(unittest.TestCase):
    def setUp(self):
        self.addCleanup(sh, "spi-stack rust")
        self.addCleanup(OPTIONS.unlink, missing_ok=True)

    def test_names_defaults_and_modes_are_those_of_the_c_module(self):
        sh(f"modprobe {THEIRS}")
        self.assertIn("polling_limit_us", parameters(THEIRS))
        self.assertEqual(parameters(OURS), parameters(THEIRS))

    def test_the_limit_decides_what_is_polled(self):
        self.assertEqual(polled(), [4])
        for limit, lengths in (0, []), (250, [4, 100]), (2**32 - 1, [4, 100, 1000]):
            set_limit(OURS, limit)
            self.assertEqual(polled(), lengths, limit)

    def test_options_for_the_c_module_take_effect(self):
        OPTIONS.write_text(f"options {THEIRS} polling_limit_us=250\n")
        # The order of an installation's softdep rule, which BusyBox does not know.
        sh(f"rmmod {OURS}; modprobe {OURS}; modprobe {THEIRS}")
        self.assertEqual(polled(), [4, 100])
        sh(f"rmmod {OURS}; modprobe {OURS}")
        self.assertEqual(polled(), [4, 100], "with the C module loaded first")
        sh(f"rmmod {THEIRS}")
        self.assertEqual(polled(), [4])

    def test_the_c_module_s_file_takes_effect_unless_ours_is_set(self):
        sh(f"modprobe {THEIRS}")
        set_limit(THEIRS, 0)
        self.assertEqual(polled(), [])
        set_limit(OURS, 250)
        self.assertEqual(polled(), [4, 100])
