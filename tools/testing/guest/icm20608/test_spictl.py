# SPDX-License-Identifier: GPL-2.0
"""spictl imu."""

import csv
import os
import signal
import subprocess
import time
from pathlib import Path

from chips import command, sh
from sensor import BOARD_CHIP, DEFAULT, DRIVER, REAL_READINGS, SensorTest, feel, replay


class Spictl(SensorTest):
    def spawn(self, arguments):
        words = ["spictl", "imu", *arguments.split()]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return self.enterContext(subprocess.Popen(words, text=True, **pipes))

    def assert_refused(self, process, message):
        self.assertIn(message, process.communicate()[1])
        self.assertNotEqual(process.returncode, 0)

    def test_real_readings_in_units(self):
        for (counts, units), celsius in zip(
            REAL_READINGS, ["32.51", "32.52", "32.51"], strict=True
        ):
            replay(counts)
            header, row = sh("spictl imu -n 1").splitlines()
            self.assertEqual(header.split()[:2], ["gx", "deg/s"])
            self.assertEqual(row.split(), [*units.split(), celsius])

    def test_a_terminal_gets_one_live_row(self):
        ours, theirs = os.openpty()
        self.addCleanup(os.close, ours)
        self.addCleanup(os.close, theirs)
        subprocess.run(["spictl", "imu", "-n", "3"], stdout=theirs, check=True)
        time.sleep(0.1)
        _, row, rest = os.read(ours, 4096).decode().split("\r\n")
        self.assertEqual((row.count("\r"), row.count("25.00"), rest), (3, 3, ""))

    def test_works_with_legacy_read(self):
        parameter = Path(f"/sys/module/{DRIVER}/parameters/legacy_read")
        self.addCleanup(parameter.write_text, "0")
        parameter.write_text("1")
        self.assertEqual(sh("spictl imu -n 1").split()[-2:], ["1.00", "25.00"])
        self.assertIn(",1.00000,25.000", sh("spictl imu --csv -n 1"))

    def test_csv_in_every_range(self):
        stimulus = [-200, 100, 10, 1.5, -0.25, -1, -10]
        feel(stimulus)
        for dps, g in (250, 2), (500, 4), (1000, 8), (2000, 16):
            ranges = f"--gyro-range {dps} --accel-range {g}"
            sh(f"spictl imu --csv /tmp/imu.csv -n 50 --rate 200 {ranges}")
            header, *rows = csv.reader(Path("/tmp/imu.csv").read_text().splitlines())
            self.assertEqual(header[:3] + header[-1:], ["time_s", "sample", "gx_dps", "temp_c"])
            self.assertEqual([int(row[1]) for row in rows], list(range(50)))
            self.assertEqual([float(cell) for cell in rows[-1][2:]], stimulus)
            self.assertAlmostEqual(float(rows[-1][0]) - float(rows[0][0]), 0.245, delta=0.001)
        self.assertEqual(self.open().config(), DEFAULT)

    def test_a_signal_restores_the_settings(self):
        process = self.spawn("--csv --rate 10 --accel-range 2")
        process.stdout.readline()
        self.assertEqual(self.open().config().accel_range, 2)
        process.send_signal(signal.SIGINT)
        self.assertEqual((process.communicate()[1], process.returncode), ("", 0))
        self.assertEqual(self.open().config(), DEFAULT)

    def test_config_keeps_them(self):
        printed = sh("spictl imu --config --rate 300 --gyro-filter 100 --accel-filter 5")
        self.assertRegex(printed, r"(?s)333 Hz \(3 ms\).*16 g.*2000 deg/s.* 5 Hz.* 92 Hz")
        self.assertEqual(sh("spictl imu --config"), printed)

    def test_lost_samples_are_an_error(self):
        process = self.spawn("--csv -n 200")
        process.stdout.readline()
        command(BOARD_CHIP, "interrupt cut")
        time.sleep(0.1)
        command(BOARD_CHIP, "interrupt connected")
        self.assert_refused(process, "samples were lost")

    def test_problems_are_explained(self):
        self.assert_refused(self.spawn("/dev/icm20608-9"), "there is no /dev/icm20608-9")
        self.assert_refused(self.spawn("/dev/null"), "not a node of the icm20608_rs driver")
        self.assert_refused(self.spawn("--accel-range 3"), "the chip has 2, 4, 8 and 16")
        command(BOARD_CHIP, "interrupt cut")
        self.assert_refused(self.spawn("--csv --rate 4"), "INT pin")
        self.open().start()
        self.assert_refused(self.spawn("--csv"), "another program is streaming")
