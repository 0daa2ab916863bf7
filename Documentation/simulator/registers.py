# SPDX-License-Identifier: GPL-2.0
"""128 registers. Line 0 is high while register 0 is not zero."""

import os
import struct
import sys

EVENT = struct.Struct("=H2xI8xI28x")  # type, len, id
COMMAND = struct.Struct("=4I")  # type, id, value, len
SELECT, TRANSFER = 1, 3
REPLY, SET_LINE = 1, 2

fd = os.open(sys.argv[1], os.O_RDWR)
registers = bytearray(128)
address = None  # the first byte of a window; its top bit means "read"
with open(fd, "rb") as events:
    while True:
        kind, length, transfer = EVENT.unpack(events.read(EVENT.size))
        mosi = events.read(length)
        if kind == SELECT:
            address = None
        elif kind == TRANSFER:
            miso = bytearray(length)
            for i, byte in enumerate(mosi):
                if address is None:
                    address = byte
                    continue
                if address & 0x80:
                    miso[i] = registers[address & 0x7F]
                else:
                    registers[address] = byte
                address = address & 0x80 | (address + 1) & 0x7F
            os.write(fd, COMMAND.pack(SET_LINE, 0, registers[0] != 0, 0))
            os.write(fd, COMMAND.pack(REPLY, transfer, 0, length) + miso)
