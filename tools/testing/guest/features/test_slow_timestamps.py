# SPDX-License-Identifier: GPL-2.0
"""A timestamp at the ECSPI's slowest clock, where the words before it take tens of seconds."""

import os
import signal
import time
import unittest

from support import abi, ext


class SlowestClock(unittest.TestCase):
    def test_the_wait_for_the_word_can_be_killed(self):
        file = self.enterContext(ext.File("/dev/spidev0.0"))
        if (child := os.fork()) == 0:
            file.run(ext.Stamped(bytes(512), 256, speed=1))
            os._exit(1)
        time.sleep(0.5)
        start = time.monotonic()
        os.kill(child, signal.SIGKILL)
        self.assertEqual(os.waitpid(child, 0)[1], signal.SIGKILL)
        self.assertLess(time.monotonic() - start, 2)
        answer = file.exchange(abi.Transfer(b"\x9f"), abi.Transfer(rx=3))
        self.assertEqual(answer, (4, bytes.fromhex("ef4017")))
