# SPDX-License-Identifier: GPL-2.0
"""Runs the table of calls on each pairing of spidev and controller driver."""

import errno
import os
import unittest

import flash
import stack
from abi import BITS_PER_WORD, MODE32, NODE, File
from call_table import BUFSIZ, ROWS, ByBoard

# What the 32-bit program prints: a call's result and the value that it read.
RESULTS_OF_32_BIT_CALLS = f"""\
pointer 4 0
mode 0 3
mode32 0 0
lsb 0 0
bits 0 8
speed 0 100000
id 4 ef4017
sign-extended 4 ef4017
high-half-is-null {0x10000000} 0
empty 0 0
bad-buffer -{errno.EFAULT} 0
bad-size -{errno.EINVAL} 0
unknown -{errno.ENOTTY} 0
write 4 0
read 4 0
"""


class Calls:
    maxDiff = None

    @classmethod
    def setUpClass(cls):
        stack.use(cls.spidev, cls.controller, bufsiz=BUFSIZ)
        with File() as file:
            flash.prepare(file)

    def expected(self, row):
        result = row.ours if self.spidev == "rust" else row.result
        if isinstance(result, ByBoard):
            return result.bcm2835 if os.environ["BOARD"] == "raspi3b" else result.ecspi
        return result

    def test_table(self):
        differences = []
        for row in ROWS:
            with File() as file:
                found = row.call(file)
            if found != self.expected(row):
                differences.append(f"{row.name}: {found!r:.100}, not {self.expected(row)!r:.100}")
            with File() as file:
                self.assertEqual((file.set(MODE32, 0), file.set(BITS_PER_WORD, 8)), (0, 0))
        if differences:
            self.fail("\n".join(differences))

    def test_32_bit_calls(self):
        self.assertEqual(stack.run("spidev_calls-32", NODE), RESULTS_OF_32_BIT_CALLS)

    def test_32_bit_spidev_test(self):
        output = stack.run("spidev_test-32", "-D", NODE, "-v", "-p", r"\x9f\x00\x00\x00")
        self.assertRegex(output, r"RX \| .. EF 40 17")


class COnC(Calls, unittest.TestCase):
    spidev, controller = "c", "c"


class RustOnC(Calls, unittest.TestCase):
    spidev, controller = "rust", "c"


class COnRust(Calls, unittest.TestCase):
    spidev, controller = "c", "rust"


class RustOnRust(Calls, unittest.TestCase):
    spidev, controller = "rust", "rust"
