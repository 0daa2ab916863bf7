# SPDX-License-Identifier: GPL-2.0
"""What the simulator's own tests share."""

import collections
import contextlib
import errno
import fcntl
import os
import select
import struct
import time
import unittest
from concurrent.futures import ThreadPoolExecutor

from simulator import Closing

CPHA, CPOL, CS_HIGH, LSB_FIRST, THREE_WIRE, LOOP = (1 << bit for bit in range(6))
SELECT, DESELECT, TRANSFER, LINE, LOST = range(1, 6)
REPLY, SET_LINE, STAY_AWAKE = range(1, 4)

HEAD = struct.Struct("=HBBIQIIIIIBBBB8x")
Event = collections.namedtuple(
    "Event", "type cs flags len time id value mode hz word_delay bits tx rx line payload"
)


class Case(unittest.TestCase):
    def setUp(self):
        self.pool = ThreadPoolExecutor(2)
        self.addCleanup(self.pool.shutdown, wait=False)
        self.kmsg = os.open("/dev/kmsg", os.O_RDONLY | os.O_NONBLOCK)
        self.addCleanup(os.close, self.kmsg)
        os.lseek(self.kmsg, 0, os.SEEK_END)

    def log(self):
        """The kernel's messages since the last call."""
        text = ""
        with contextlib.suppress(BlockingIOError):
            while True:
                text += os.read(self.kmsg, 8192).decode()
        return text

    @contextlib.contextmanager
    def fails(self, name, message=None):
        self.log()
        with self.assertRaises(OSError) as caught:
            yield
        self.assertEqual(caught.exception.errno, getattr(errno, name), caught.exception)
        if message:
            self.assertIn(message, self.log())

    @contextlib.contextmanager
    def takes(self, least, most):
        start = time.monotonic()
        yield
        seconds = time.monotonic() - start
        self.assertTrue(least <= seconds < most, f"took {seconds} s")


class Events(Closing):
    """A model's node or a capture node."""

    def __init__(self, path):
        self.fd = os.open(path, os.O_RDWR)

    def take(self, count):
        data = b""
        while len(data) < count:
            assert select.select([self.fd], [], [], 30)[0], "no event came"
            data += (more := os.read(self.fd, count - len(data)))
            assert more, "the stream has ended"
        return data

    def next(self):
        head = HEAD.unpack(self.take(HEAD.size))
        return Event(*head, self.take(head[3]))

    def until(self, kind):
        while (event := self.next()).type != kind:
            pass
        return event

    def is_idle(self):
        return not select.select([self.fd], [], [], 0)[0]

    def send(self, kind, ident=0, value=0, payload=b""):
        os.write(self.fd, command(kind, ident, value, payload))

    def close(self):
        if self.fd is not None:
            os.close(self.fd)
        self.fd = None


def command(kind, ident=0, value=0, payload=b""):
    return struct.pack("=4I", kind, ident, value, len(payload)) + payload


class Gpio(Closing):
    """A side-band line, through the GPIO character device."""

    INPUT, OUTPUT, RISING, FALLING = 4, 8, 16, 32

    def __init__(self, bus, number, flags):
        (chip,) = bus.device.glob("gpiochip*")
        request = bytearray(592)
        struct.pack_into("I", request, 0, number)
        struct.pack_into("Q", request, 288, flags)
        struct.pack_into("II", request, 560, 1, 256)
        with open(f"/dev/{chip.name}") as node:
            fcntl.ioctl(node, 0xC250B407, request)
        (self.fd,) = struct.unpack_from("i", request, 588)

    def get(self):
        values = bytearray(struct.pack("QQ", 0, 1))
        fcntl.ioctl(self.fd, 0xC010B40E, values)
        return struct.unpack("QQ", values)[0]

    def set(self, level):
        fcntl.ioctl(self.fd, 0xC010B40F, bytearray(struct.pack("QQ", level, 1)))

    def edge(self, seconds=30):
        """The next interrupt's name, or None."""
        if not select.select([self.fd], [], [], seconds)[0]:
            return None
        return {1: "rising", 2: "falling"}[struct.unpack_from("I", os.read(self.fd, 48), 8)[0]]

    def close(self):
        os.close(self.fd)
