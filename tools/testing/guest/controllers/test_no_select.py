# SPDX-License-Identifier: GPL-2.0
"""A Raspberry Pi whose cs-gpios is empty."""

import fcntl
import os
import struct
import unittest
from pathlib import Path

from chips import sh

GET_LINE, SET_VALUES, OUTPUT = 0xC250B407, 0xC010B40F, 8


def request_output(line):
    [chip] = Path("/sys/bus/platform/devices/3f200000.gpio").glob("gpiochip*")
    request = bytearray(592)
    struct.pack_into("I", request, 0, line)
    struct.pack_into("Q", request, 288, OUTPUT)
    struct.pack_into("I", request, 560, 1)
    with open(f"/dev/{chip.name}") as node:
        fcntl.ioctl(node, GET_LINE, request)
    return struct.unpack_from("i", request, 588)[0]


class NoSelect(unittest.TestCase):
    def test_a_program_can_select_the_chip_with_gpio_8(self):
        line = request_output(8)
        self.addCleanup(os.close, line)
        for level in 1, 0:
            fcntl.ioctl(line, SET_VALUES, struct.pack("QQ", level, 1))
        # Two messages in one window show that the driver leaves the pin alone.
        sh("spictl xfer 0.0 9f")
        self.assertEqual(sh("spictl xfer 0.0 read 3"), "ef 40 17\n")
