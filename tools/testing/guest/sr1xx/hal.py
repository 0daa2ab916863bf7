# SPDX-License-Identifier: GPL-2.0
"""The calls that Android's HAL for these chips makes, and the answers that it needs."""

import queue
import time

from radio import ABORT, HBCI, OFF, ON, PATIENCE, UCI, Call

ACK = "04 01 00 00"

# ">" is to the chip and "<" is from it.
START_UP = """
< 60 01 00 01 00
> 2E 00 00 02 01 01
< 4E 00 00 01 00
< 60 01 00 01 01
> 20 00 00 01 00
< 40 00 00 01 00
< 60 01 00 01 01
< 6E 06 00 01 02
> 20 02 00 00
< 40 02 00 1A 00 0200 0200 0200 0200 10 0006535231303054 0103464106 630101
> 30 04 00 05 02 E4 33 01 01
> 20 04 00 05 E4 04 02 F4 01
< 40 04 00 02 00 00
> 2004000B 01 E460 07 02 010201000100
< 40 04 00 05 04 01 E460 04
> 20040014 02 E460 07 01 010201000100 E461 06 01 0101000000
< 40 04 00 02 00 00
> 20 03 00 00
< 40 03 00 11 00 03 020401010200 030401010200 0E010F
> 2E 11 00 03 09 01 00
< 4E 11 00 01 00
> 2F 21 00 03 09 01 00
< 4F 21 00 01 00
> 2A 01 00 03 09 01 02
< 4A 01 00 01 00
< 6A 01 00 05 00 03 00 00 00
"""

PARAMETERS = "000101 110101 030100 010102 220101 040109 050101 06021111 07022222 0904C8000000"

START_RANGING = f"""
> 21 00 00 05 78 56 34 12 00
< 41 00 00 05 00 01 00 00 00
< 61 02 00 06 01 00 00 00 00 00
> 21030028 01000000 0A {PARAMETERS}
< 41 03 00 02 00 00
< 61 02 00 06 01 00 00 00 03 00
> 2F 00 00 0A 01000000 01 03 03 00 01 01
< 4F 00 00 02 00 00
> 21 05 00 00
< 41 05 00 02 00 01
> 21 06 00 04 01 00 00 00
< 41 06 00 02 00 03
> 22 00 00 04 01 00 00 00
< 42 00 00 01 00
< 60 01 00 01 02
< 61 02 00 06 01 00 00 00 02 00
"""

STOP_RANGING = """
> 22 01 00 04 01 00 00 00
< 42 01 00 01 00
< 61 02 00 06 01 00 00 00 03 00
< 60 01 00 01 01
> 21 01 00 04 01 00 00 00
< 41 01 00 01 00
< 61 02 00 06 01 00 00 00 01 00
"""


def range_data(sequence):
    """150 cm away, 30 degrees to the side and 10 degrees down."""
    return bytes.fromhex(
        f"62000038 {sequence:02x}000000 01000000 00 C8000000 010000 0000000000000000 01"
        "222200009600 000F64 00FB64 000000 000000 0000 0000000000000000000000"
    )


def exchange(node, request, answer):
    node.write(request)
    found = node.read(len(bytes.fromhex(answer)))
    assert found == bytes.fromhex(answer), f"{found.hex(' ')}, not {answer}"


def download(node, image):
    node.power(OFF)
    time.sleep(0.001)
    node.power(ON)
    node.framing(HBCI)
    exchange(node, "01 36 00 00", "02 36 2D 00")
    exchange(node, ACK, "00" * 39 + "0F" + "00" * 4 + "8C")
    exchange(node, "01 31 00 00", "02 31 11 00")
    exchange(node, ACK, "00" * 8 + "B2" + "00" * 7 + "0A")
    exchange(node, "01 21 00 00", "02 21 00 00")
    exchange(node, "03 24 00 00", ACK)
    exchange(node, "01 21 00 00", "02 24 00 00")
    for start in range(0, len(image), 2048):
        data = image[start : start + 2048]
        length = 0x8000 if len(image) - start > 2048 else len(data) + 1
        header = b"\x53\x01" + length.to_bytes(2, "little")
        exchange(node, header, ACK)
        time.sleep(0.00025)
        exchange(node, data + bytes([-sum(header + data) % 256]), ACK)
    time.sleep(0.1)
    exchange(node, "51 01 00 00", "52 01 00 00")
    node.framing(UCI)


class Session:
    """A thread blocks in read() while the caller's writes."""

    def __init__(self, node):
        self.node = node
        self.packets = queue.Queue()
        self.reader = Call(self.read_all)

    def read_all(self):
        while True:
            self.packets.put(self.node.read(4200))

    def next(self):
        return self.packets.get(timeout=PATIENCE)

    def play(self, script):
        for line in script.strip().splitlines():
            packet = bytes.fromhex(line[1:])
            if line[0] == ">":
                self.node.write(packet)
                continue
            # Rounds go on until the chip has seen the command to stop.
            while (found := self.next()).startswith(b"\x62\x00") and packet[0] == 0x42:
                pass
            assert found == packet, f"{found.hex(' ')}, not {line}"

    def run(self):
        self.play(START_UP + START_RANGING.lstrip())
        for sequence in range(3):
            assert self.next() == range_data(sequence)
        self.play(STOP_RANGING)
        self.node.power(ABORT)
        assert self.reader.result() == "ECANCELED"
        self.node.power(OFF)
        assert self.packets.empty()
