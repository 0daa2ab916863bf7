# SPDX-License-Identifier: GPL-2.0
"""Raw access to /dev/spidevB.C, with nothing between a test and the system call."""

import ctypes
import errno
import mmap
import os
import struct

libc = ctypes.CDLL(None, use_errno=True)
for _call in (libc.ioctl, libc.read, libc.write, libc.mprotect):
    _call.argtypes = [ctypes.c_ulong] * 3
libc.read.restype = libc.write.restype = ctypes.c_ssize_t

NODE = "/dev/spidev0.0"
PAGE = mmap.PAGESIZE
BAD_ADDRESS = 8

NONE, WRITE, READ = 0, 1, 2


def command(direction, number, size, magic="k"):
    return direction << 30 | size << 16 | ord(magic) << 8 | number


# Each setting is its ioctl number and its size.
MODE = (1, 1)
LSB_FIRST = (2, 1)
BITS_PER_WORD = (3, 1)
SPEED = (4, 4)
MODE32 = (5, 4)
SETTINGS = {
    "MODE": MODE,
    "LSB_FIRST": LSB_FIRST,
    "BITS_PER_WORD": BITS_PER_WORD,
    "MAX_SPEED_HZ": SPEED,
    "MODE32": MODE32,
}

DESCRIPTOR = struct.Struct("=QQIIHBBBBBB")


def outcome(result):
    """The result of a libc call, or the name of its errno."""
    return errno.errorcode[ctypes.get_errno()] if result < 0 else result


def attempt(call, *arguments):
    """The result of a Python call, or the name of its errno."""
    try:
        return call(*arguments)
    except OSError as error:
        return errno.errorcode[error.errno]


def address(memory):
    return ctypes.addressof((ctypes.c_char * 0).from_buffer(memory))


def page_before_hole():
    """Two pages, of which the second faults."""
    memory = mmap.mmap(-1, 2 * PAGE)
    assert libc.mprotect(address(memory) + PAGE, PAGE, 0) == 0
    return memory


class Transfer:
    """One `spi_ioc_transfer`. `tx` is bytes, `rx` a length, `tx_at` and `rx_at` addresses."""

    def __init__(self, tx=None, rx=None, *, length=None, tx_at=0, rx_at=0, **options):
        self.tx = None if tx is None else bytearray(tx) + b"\0"
        self.rx = None if rx is None else bytearray(b"\xa5" * (rx + 1))
        self.length = length if length is not None else rx if tx is None else len(tx)
        fields = "speed delay bits cs_change tx_nbits rx_nbits word_delay pad".split()
        self.packed = DESCRIPTOR.pack(
            address(self.tx) if self.tx else tx_at,
            address(self.rx) if self.rx else rx_at,
            self.length,
            *(options.pop(field, 0) for field in fields),
        )
        assert not options, options

    @property
    def received(self):
        assert self.rx[-1] == 0xA5, "written past the end of the receive buffer"
        return bytes(self.rx[:-1])


class File:
    """An open node. Calls return their result or the name of their errno."""

    def __init__(self, path=NODE, flags=os.O_RDWR):
        self.fd = os.open(path, flags)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        if self.fd is not None:
            os.close(self.fd)
        self.fd = None

    def ioctl(self, request, argument=0):
        return outcome(libc.ioctl(self.fd, request, argument))

    def read_to(self, at, length):
        return outcome(libc.read(self.fd, at, length))

    def write_from(self, at, length):
        return outcome(libc.write(self.fd, at, length))

    def read(self, length):
        return attempt(os.read, self.fd, length)

    def write(self, data):
        return attempt(os.write, self.fd, data)

    def get(self, setting):
        number, size = setting
        value = bytearray(b"\xa5" * 8)
        result = self.ioctl(command(READ, number, size), address(value))
        assert value[size:] == b"\xa5" * (8 - size), "written past the end of the argument"
        return result or int.from_bytes(value[:size], "little")

    def set(self, setting, value):
        number, size = setting
        argument = bytearray(value.to_bytes(size, "little") + b"\xff" * 4)
        return self.ioctl(command(WRITE, number, size), address(argument))

    def message(self, *transfers):
        descriptors = bytearray(b"".join(transfer.packed for transfer in transfers))
        return self.ioctl(command(WRITE, 0, len(descriptors)), address(descriptors))

    def exchange(self, *transfers):
        """Runs a message, and returns the call's result with all that was received."""
        result = self.message(*transfers)
        if isinstance(result, str):
            return result
        return result, b"".join(transfer.received for transfer in transfers if transfer.rx)
