# SPDX-License-Identifier: GPL-2.0
"""The W25Q64 behind /dev/spidev0.0, which shows what really crossed the bus."""

import random

from abi import Transfer

ID = bytes.fromhex("ef4017")
READ_ID = b"\x9f"
READ_STATUS = b"\x05"
WRITE_ENABLE = b"\x06"
WRITE_DISABLE = b"\x04"
WRITE_ENABLED = 2

# What `prepare` puts at address 0.
CONTENT = random.Random(1).randbytes(8192)


def read_command(at):
    return b"\x03" + at.to_bytes(3, "big")


def read(file, at, length, **options):
    return file.exchange(Transfer(read_command(at)), Transfer(rx=length, **options))


def read_id(file, **options):
    return file.exchange(Transfer(READ_ID, **options), Transfer(rx=3, **options))


def write_enabled(file):
    _, status = file.exchange(Transfer(READ_STATUS), Transfer(rx=1))
    return bool(status[0] & WRITE_ENABLED)


def program(file, at, data):
    """Erases whole sectors from `at` and fills them, using nothing but write()."""
    for offset in range(0, len(data), 256):
        where = (at + offset).to_bytes(3, "big")
        if offset % 4096 == 0:
            assert (file.write(WRITE_ENABLE), file.write(b"\x20" + where)) == (1, 4)
        page = b"\x02" + where + data[offset : offset + 256]
        assert (file.write(WRITE_ENABLE), file.write(page)) == (1, len(page))
    assert file.write(WRITE_DISABLE) == 1


def prepare(file):
    program(file, 0, CONTENT)
