# SPDX-License-Identifier: GPL-2.0
"""Our controller drivers on QEMU's models, reading a flash chip whose contents are known."""

import os
import sys
import time
import unittest
from pathlib import Path

sys.path.insert(0, "/opt/tests/spidev")
from abi import File, Transfer

CONTENTS = Path("/flash.bin").read_bytes()
IS_ECSPI = os.environ["BOARD"] != "raspi3b"


def read_command(address):
    return Transfer(tx=b"\x03" + address.to_bytes(3, "big"))


def interrupts():
    (line,) = (x for x in Path("/proc/interrupts").read_text().splitlines() if x.endswith("_rs"))
    return sum(int(count) for count in line.split()[1:3])


class Transfers(unittest.TestCase):
    def setUp(self):
        self.file = self.enterContext(File())

    def read(self, address, length, **options):
        result = self.file.exchange(read_command(address), Transfer(rx=length, **options))
        return result if isinstance(result, str) else result[1]

    def test_lengths_around_the_fifo_size(self):
        edges = (2, 48, 64, 128, 256, 512, 768, 4096)
        lengths = [edge + step for edge in edges for step in range(-1, 4)]
        for speed in (100_000, 20_000_000, 200_000_000):
            for length in lengths:
                found = self.read(length, length, speed=speed)
                self.assertEqual(found, CONTENTS[length : 2 * length], (length, speed))

    def test_brief_transfers_are_polled_and_long_ones_are_not(self):
        before = interrupts()
        self.read(0, 32)
        self.assertEqual(interrupts(), before)
        self.read(0, 128)
        self.assertGreater(interrupts(), before)

    def test_wide_words_are_in_cpu_order_and_go_out_top_bit_first(self):
        for size in (2, 4):
            for length in (4, 6 * size, 1000):
                words = (CONTENTS[at : at + size][::-1] for at in range(0, length, size))
                expected = b"".join(words) if IS_ECSPI else "EINVAL"
                self.assertEqual(self.read(0, length, bits=8 * size), expected)
        command = Transfer(tx=(0x03000105).to_bytes(4, "little"), bits=32)
        expected = (8, CONTENTS[0x105:0x109]) if IS_ECSPI else "EINVAL"
        self.assertEqual(self.file.exchange(command, Transfer(rx=4)), expected)

    def test_word_delay_is_honoured(self):
        start = time.monotonic()
        self.assertEqual(self.read(0, 1001, word_delay=250), CONTENTS[:1001])
        self.assertGreaterEqual(time.monotonic() - start, 0.25)

    def test_the_slowest_clock_works(self):
        self.assertEqual(self.read(0, 4096, speed=1), CONTENTS[:4096])
