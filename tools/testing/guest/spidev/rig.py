# SPDX-License-Identifier: GPL-2.0
"""A simulated bus of a test's own, and a record of its wires."""

import os
import struct
import unittest
from collections import namedtuple

from ext import File
from simulator import Bus

SELECT, DESELECT, TRANSFER = 1, 2, 3
FLAG_CS_OFF = 4
EVENT = struct.Struct("=HxBIQ12xII12x")
Event = namedtuple("Event", "kind flags length time_ns speed word_delay_ns mosi")


class BusTest(unittest.TestCase):
    """Has `file` on a loopback, and `host` wired to the target at `target_node`."""

    def setUp(self):
        self.bus = self.enterContext(Bus("loopback", "target"))
        self.node = f"/dev/spidev{self.bus.add('spidev', 0)}"
        self.file = self.enterContext(File(self.node))
        self.host = self.enterContext(File(f"/dev/spidev{self.bus.add('spidev', 1)}"))
        self.target_address = self.bus.set_handler(1, "dh2228fv")
        self.target_node = f"/dev/spidev{self.target_address}"

    def record(self):
        """Returns a function that gives the events since it was last called."""
        fd = os.open(f"/dev/spi-sim{self.bus.number}-trace", os.O_RDONLY | os.O_NONBLOCK)
        self.addCleanup(os.close, fd)

        def events():
            data, found = b"", []
            try:
                while piece := os.read(fd, 1 << 16):
                    data += piece
            except BlockingIOError:
                pass
            while data:
                fields = EVENT.unpack_from(data)
                length, data = fields[2], data[EVENT.size :]
                found.append(Event(*fields, data[: length // 2]))
                data = data[length:]
            return found

        return events


def sent(events):
    return [event.mosi for event in events if event.kind == TRANSFER]
