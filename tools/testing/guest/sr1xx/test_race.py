# SPDX-License-Identifier: GPL-2.0
"""A reader and a writer on two CPUs."""

import os
import unittest

from radio import OnVirt, sh

PACKETS = 10_000


class Race(OnVirt):
    def test_ten_thousand_packets_each_way(self):
        self.assertEqual(os.cpu_count(), 2)
        self.node.reboot()
        self.model("reset")
        for command in "set echo true", "set withdraw 0", "set pulse 0", "fault double-pulse 1000":
            self.model(command)
        with self.logs():
            said = sh("sr1xx-race", "/dev/srxxx", str(PACKETS))
        self.assertEqual(said, f"{PACKETS} packets each way\n")
        self.assertEqual(self.node.poll(), 0)
        counts = [self.model.count(name) for name in ("received", "sent", "abandoned")]
        self.assertEqual(counts, [PACKETS, PACKETS, 0])
        # The two did race: they took turns, and writes met requests.
        self.assertGreater(self.model.count("turns"), PACKETS / 10)
        self.assertGreater(self.model.count("withdrawn"), PACKETS / 100)


if __name__ == "__main__":
    unittest.main()
