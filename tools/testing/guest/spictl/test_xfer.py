# SPDX-License-Identifier: GPL-2.0
"""spictl xfer and list, with QEMU's W25Q64 as /dev/spidev0.0."""

import json
import os
import signal
import subprocess
import time
import unittest
from pathlib import Path

import spidev
from cli import NOBODY, complaint, spictl

DEVICE = Path("/sys/bus/spi/devices/spi0.0")


class Case(unittest.TestCase):
    def setUp(self):
        # While a file is open, spidev also keeps a changed speed.
        self.spi = spidev.SpiDev(0, 0)
        self.addCleanup(self.spi.close)
        self.spi.mode = 0


def settings():
    """Read afresh: python-spidev caches them when it opens the device."""
    spi = spidev.SpiDev(0, 0)
    try:
        return spi.mode, spi.max_speed_hz, spi.bits_per_word
    finally:
        spi.close()


class Xfer(Case):
    def test_device_names(self):
        for name in "0.0", "spi0.0", "spidev0.0", "/dev/spidev0.0":
            self.assertEqual(spictl(f"xfer {name} 9f 00 00 00"), "00 ef 40 17\n")

    def test_several_transfers_share_one_selection(self):
        self.assertEqual(spictl("xfer 0.0 9f read 1 read 2"), "ef\n40 17\n")
        self.assertEqual(spictl("xfer 0.0 9f read 1 deselect 9f read 1"), "ef\nef\n")
        self.assertEqual(spictl("xfer 0.0 06 deselect 05 read 1"), "02\n")
        self.assertEqual(spictl("xfer 0.0 04 deselect 05 read 1 deselect"), "00\n")
        self.assertEqual(spictl("xfer 0.0 -", input="9f read 3"), "ef 40 17\n")

    def test_each_group_in_brackets_is_a_selection(self):
        self.assertEqual(spictl("xfer 0.0 '[0x9f read 1] [0x9f read 1]'"), "ef\nef\n")
        self.assertEqual(spictl("xfer 0.0 0x9f read 1 0x9f read 1"), "ef\n17\n")

    def test_a_long_delay_is_kept_with_or_without_the_chip(self):
        for steps, reply in [
            ("9f read 1 delay 700ms read 2", "ef\n40 17\n"),
            ("9f read 1 deselect delay 700ms 9f read 1", "ef\nef\n"),
        ]:
            start = time.monotonic()
            self.assertEqual(spictl(f"xfer 0.0 {steps}"), reply)
            self.assertGreater(time.monotonic() - start, 0.7)

    def test_raw_files(self):
        page = os.urandom(256)
        Path("/tmp/program").write_bytes(b"\x02\x00\x10\x00" + page)
        self.assertEqual(spictl("xfer 0.0 write 06"), "")
        spictl("xfer 0.0 --raw --file /tmp/program")
        spictl("xfer 0.0 03 001000 --read 256 --output /tmp/page")
        self.assertEqual(Path("/tmp/page").read_bytes(), page)
        complaint("xfer 0.0 read 2000000 --output /tmp/page")
        self.assertEqual(Path("/tmp/page").read_bytes(), page)

    def test_settings_are_kept(self):
        self.spi.mode, self.spi.max_speed_hz = 2, 3000000
        self.assertEqual(spictl("xfer 0.0 -m 3 -s 1M 9f read 3"), "ef 40 17\n")
        self.assertIn("bufsiz", complaint("xfer 0.0 -m 1 read 2000000"))
        self.assertIn("--lsb-first", complaint("xfer 0.0 -m 1 --lsb-first 00"))
        self.assertEqual(settings(), (2, 3000000, 8))

    def test_signal_restores_the_mode(self):
        steps = "write 05 delay 60ms " * 20
        with subprocess.Popen(["spictl", "xfer", "0.0", "-m", "3", *steps.split()]) as child:
            transfers = DEVICE / "statistics/transfers"
            before = transfers.read_text()
            while transfers.read_text() == before and child.poll() is None:
                time.sleep(0.01)
            child.send_signal(signal.SIGINT)
        self.assertEqual(child.returncode, -signal.SIGINT)
        self.assertEqual(settings()[0], 0)

    def test_errors_name_the_fix(self):
        self.assertIn("try /dev/spidev0.0", complaint("xfer 7.1 00"))
        self.assertIn("use sudo", complaint("xfer 0.0 00", user=NOBODY))
        self.assertIn("does not answer as spidev", complaint("xfer /dev/null 00"))
        self.assertIn("cannot write /no/file", complaint("xfer 0.0 06 -o /no/file"))
        self.assertEqual(spictl("xfer 0.0 04 deselect 05 read 1"), "00\n")

    def test_advice_for_an_unbound_device_works(self):
        (DEVICE / "driver/unbind").write_text("spi0.0")
        problem, *advice = complaint("xfer 0.0 00").splitlines()
        self.assertIn("has no driver", problem)
        subprocess.run("\n".join(advice), shell=True, check=True)
        self.assertEqual(spictl("xfer 0.0 9f read 3"), "ef 40 17\n")


class List(Case):
    def test_json(self):
        self.spi.mode, self.spi.max_speed_hz = 3, 1500000
        [bus] = json.loads(spictl("list --json"))
        [device] = bus["devices"]
        self.assertEqual((bus["name"], bus["number"], bus["role"]), ("spi0", 0, "host"))
        self.assertRegex(bus["controller"], r"\.spi$")
        self.assertRegex(bus["module"], "^spi_(bcm2835|imx)")
        self.assertEqual((device["chip_select"], device["driver"]), (0, "spidev"))
        self.assertEqual(device["nodes"], ["/dev/spidev0.0"])
        self.assertEqual(
            device["settings"],
            {"source": "spidev", "mode": 3, "flags": [], "speed_hz": 1500000, "bits_per_word": 8},
        )

    def test_table(self):
        self.spi.mode = 1
        self.assertRegex(spictl("list"), r"\nspi0.0 +\S+ +spidev +1 +20 MHz +8 +/dev/spidev0.0\n")
        self.assertRegex(spictl("list", user=NOBODY), r"spidev +0\* +20 MHz\* +- ")
