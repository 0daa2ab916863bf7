# SPDX-License-Identifier: GPL-2.0
"""The capture node, and how `spictl trace` starts, stops and fails."""

import signal
import subprocess
import unittest
from pathlib import Path

from simulator import Bus

VCD = Path("/tmp/capture.vcd")


def rising_edges(name):
    lines = VCD.read_text().splitlines()
    (code,) = [line.split()[3] for line in lines if line.endswith(f" {name} $end")]
    return lines.count(f"1{code}")


class Capture(unittest.TestCase):
    def setUp(self):
        self.bus = self.enterContext(Bus("loopback", "loopback"))
        self.device = self.enterContext(self.bus.spidev(0))
        self.command = ["spictl", "trace", str(self.bus.number), "-o", VCD]

    def start(self, *options):
        process = subprocess.Popen([*self.command, *options], stderr=subprocess.PIPE, text=True)
        self.enterContext(process)
        self.addCleanup(process.kill)
        self.assertIn("recording", process.stderr.readline())
        return process

    def refused(self, command, message):
        result = subprocess.run(command, capture_output=True, text=True)
        self.assertEqual(result.returncode, 1)
        self.assertIn(message, result.stderr)

    def test_ctrl_c_saves_the_chosen_chip_select(self):
        process = self.start("--chip-select=0")
        with self.bus.spidev(1) as other:
            other.message(b"other")
        self.device.message(b"abc")
        process.send_signal(signal.SIGINT)
        self.assertEqual((process.wait(60), rising_edges("sck")), (0, 24))
        self.assertNotIn("cs1", VCD.read_text())

    def test_ends_with_the_bus_and_marks_errors(self):
        process = self.start()
        self.bus.set("cs0/fault", "error")
        self.assertRaises(OSError, self.device.message, b"abc")
        self.bus.close()
        self.assertEqual((process.wait(60), rising_edges("error"), rising_edges("sck")), (0, 1, 0))

    def test_loss_is_told_and_does_not_stall_the_bus(self):
        process = self.start("--chip-select=1")
        process.send_signal(signal.SIGSTOP)
        for _ in range(40):
            self.device.message(bytes(65536))
        process.send_signal(signal.SIGINT)
        process.send_signal(signal.SIGCONT)
        self.assertEqual((process.wait(60), rising_edges("lost")), (1, 1))
        # 31 windows and one select fit into 4 MiB.
        self.assertIn(f" {40 * 3 - 31 * 3 - 1} events are missing", process.stderr.read())

    def test_refusals_keep_the_old_file(self):
        VCD.write_text("old")
        self.refused(["spictl", "trace", "999", "-o", VCD], "not a simulated host")
        self.refused([*self.command[:-1], "/absent/x.vcd"], "cannot write /absent/x.vcd")
        self.refused([*self.command, "--", "absent"], "cannot run absent")
        with open(f"/dev/spi-sim{self.bus.number}-trace"):
            self.refused(self.command, "already being recorded")
        self.assertEqual(VCD.read_text(), "old")

    def test_failed_command_is_still_saved(self):
        VCD.write_text("old")
        self.refused([*self.command, "--", "false"], "the command failed")
        self.assertIn("$enddefinitions", VCD.read_text())
