# SPDX-License-Identifier: GPL-2.0
"""spictl uwb."""

import json
import os
import signal
import subprocess
from pathlib import Path

from radio import CE, FIRMWARE, PATIENCE, OnVirt
from simulator import wait_for


def uwb(*arguments):
    command = ["spictl", "uwb", *arguments]
    limit = 3 * PATIENCE
    return subprocess.run(command, capture_output=True, text=True, timeout=limit, check=False)


class Uwb(OnVirt):
    def tearDown(self):
        self.assertFalse(self.model.line(CE))

    def refuses(self, message, *arguments):
        result = uwb(*arguments)
        self.assertEqual((result.returncode, result.stdout), (1, ""))
        self.assertIn(message, result.stderr)

    def test_prints_distances(self):
        result = uwb("-n", "2")
        self.assertEqual((result.returncode, result.stderr), (0, "SR100T, firmware 46.41.6\n"))
        self.assertEqual(
            result.stdout.splitlines(),
            [
                "ROUND  PEER  DISTANCE  AZIMUTH  ELEVATION",
                "    0  2222    1.50 m    +30.0      -10.0",
                "    1  2222    1.50 m    +30.0      -10.0",
            ],
        )

    def test_own_firmware_with_retries(self):
        image = Path("/tmp/uwb.bin")
        image.write_bytes(os.urandom(5000))
        for command in "fault checksum 2", "fault retry 3", "set distance 1234", "set azimuth -45":
            self.model(command)
        result = uwb("-f", image, "-n", "1", "-i", "20", "--json", "--peer", "0xab01")
        position = {"distance_m": 12.34, "azimuth_deg": -45, "elevation_deg": -10}
        expected = {"round": 0, "peer": "ab01", "status": 0} | position
        self.assertEqual(json.loads(result.stdout), expected)
        self.assertEqual(self.model.image(), image.read_bytes())
        self.assertEqual((self.model.count("faults"), self.model.count("boots")), (5, 1))

    def test_defines_the_antennas(self):
        for options, counts in [
            ([], [3, 1, 2]),
            (["--antennas", "one"], [1, 1, 0]),
            (["--antennas", "none"], [0, 0, 0]),
        ]:
            self.assertEqual(uwb("-n1", "-i20", *options).returncode, 0)
            names = "rx_antennas", "tx_antennas", "antenna_pairs"
            self.assertEqual([self.model.count(name) for name in names], counts)

    def test_missed_round(self):
        self.model("set distance 65535")
        self.assertIn("0  1111  missed, status 0x21", uwb("-n1", "--responder").stdout)

    def test_ctrl_c_ends_the_session(self):
        with subprocess.Popen(["spictl", "uwb"], stdout=subprocess.PIPE, text=True) as running:
            self.assertIn("ROUND", running.stdout.readline())
            self.refuses("/dev/srxxx is in use")
            self.assertIn("1.50 m", running.stdout.readline())
            commands = self.model.count("received")
            running.send_signal(signal.SIGINT)
            self.assertEqual(running.wait(PATIENCE), 0)
        self.assertEqual(self.model.count("received"), commands + 2)

    def test_refusals(self):
        self.refuses("not a node of the sr1xx_rs driver", "-d", "/dev/null")
        self.refuses("cannot read /tmp/absent", "-f", "/tmp/absent")
        self.refuses("is empty, or too large", "-f", "/dev/null")
        self.refuses("cannot configure the session: the chip refuses", "--channel", "1")
        self.model("fault bad-signature 5")
        self.refuses("rejects the image with code 0x8d", "-f", FIRMWARE)
        FIRMWARE.unlink()
        # The kernel keeps a copy of firmware for ten seconds after a system sleep.
        wait_for(lambda: uwb("-n1").returncode)
        self.refuses("the kernel cannot start the chip")
