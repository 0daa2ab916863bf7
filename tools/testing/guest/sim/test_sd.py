# SPDX-License-Identifier: GPL-2.0
"""The SD card's model under the kernel's mmc_spi."""

import mmap
import os
import unittest
from pathlib import Path

from chips import bus_of, kernel_log, model, overlay, sh
from simulator import wait_for

IMAGE, CARD = Path("/tmp/sd.img"), Path("/dev/mmcblk0")
BLOCKS = 32


class Card(unittest.TestCase):
    def test_a_read_of_many_blocks_outlasts_deselection(self):
        contents = os.urandom(512 << 10)
        IMAGE.write_bytes(contents)
        self.enterContext(overlay("sim-sd"))
        address = f"{bus_of('spi-8')}.0"
        Path("/sys/bus/platform/devices/spi-8/timeout_ms").write_text("60000")
        self.enterContext(model("sd", address, str(IMAGE)))
        sh("modprobe -a mmc_block mmc_spi")
        wait_for(CARD.exists, 120)
        card = os.open(CARD, os.O_RDONLY | os.O_DIRECT)
        self.addCleanup(os.close, card)
        messages = Path(f"/sys/bus/spi/devices/spi{address}/statistics/messages")
        buffer = mmap.mmap(-1, 512 * BLOCKS)
        for offset in 8192, len(contents) - len(buffer):
            before = int(messages.read_text())
            with kernel_log() as log:
                self.assertEqual(os.preadv(card, [buffer], offset), len(buffer))
            self.assertTrue(buffer[:] == contents[offset:][: len(buffer)])
            # Each block takes two looks for its token, and one message for its data.
            self.assertLess(int(messages.read_text()) - before, 4 * BLOCKS)
            self.assertEqual(log, [])
