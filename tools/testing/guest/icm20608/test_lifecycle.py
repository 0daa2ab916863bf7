# SPDX-License-Identifier: GPL-2.0
"""Probe, unbind, and threads that race."""

import errno
import os
import select
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from chips import bind, bus_of, command, driver_of, kernel_log, model, overlay, sh, unbind
from sensor import BOARD_CHIP, DRIVER, SAMPLE, Sample, Sensor, SensorTest, is_asleep, node_of


class Probe(SensorTest):
    def test_a_missing_or_wrong_chip_fails_with_one_line(self):
        unbind(BOARD_CHIP)
        self.addCleanup(bind, BOARD_CHIP, DRIVER)
        self.addCleanup(command, BOARD_CHIP, "poke 75 af")
        for identity, problem in [
            ("00", "no chip answers"),
            ("ff", "no chip answers"),
            ("68", "not an ICM-20608"),
        ]:
            command(BOARD_CHIP, f"poke 75 {identity}")
            with kernel_log() as lines, self.fails_with(errno.ENODEV):
                bind(BOARD_CHIP, DRIVER)
            self.assertEqual(lines, [f"{DRIVER} spi0.2: {problem}: WHO_AM_I is 0x{identity}"])
            self.assertFalse(os.path.exists("/dev/icm20608"))

    def test_simulator_overlay_gives_a_second_node(self):
        with overlay("sim-icm20608"):
            address = f"{bus_of('spi-10')}.0"
            with model("icm20608", address), Sensor(address) as sensor:
                self.assertEqual(node_of(BOARD_CHIP), "/dev/icm20608")
                self.assertEqual(node_of(address), "/dev/icm20608-1")
                self.assertTrue(is_asleep(address))
                sensor.start()
                self.assertEqual(sensor.samples(1)[0].az, 2048)

    def test_an_open_file_holds_the_module(self):
        with Sensor():
            self.assertNotEqual(subprocess.run(["rmmod", DRIVER], check=False).returncode, 0)
        sh(f"rmmod {DRIVER}")
        self.assertFalse(os.path.exists("/dev/icm20608"))
        sh(f"modprobe {DRIVER}")
        self.assertEqual(driver_of(BOARD_CHIP), DRIVER)


class Threads(SensorTest):
    def blocked_reader(self, sensor):
        """Returns a read that is waiting for a sample which will not come."""
        pool = self.enterContext(ThreadPoolExecutor(1))
        command(BOARD_CHIP, "interrupt cut")
        sensor.start()
        while sensor.poll(0.1):
            sensor.samples(1)
        thread = pool.submit(os.readlink, "/proc/thread-self").result()
        read = pool.submit(os.read, sensor.fd, SAMPLE.size)
        while not read.running() or ") S " not in Path(f"/proc/{thread}/stat").read_text():
            self.assertFalse(read.done())
            time.sleep(0.05)
        time.sleep(0.1)
        self.assertFalse(read.done())
        return read

    def test_unbind_with_a_blocked_reader(self):
        sensor, other = self.open(), self.open()
        read = self.blocked_reader(sensor)
        unbind(BOARD_CHIP)
        with self.fails_with(errno.ESHUTDOWN):
            read.result(30)
        self.assertTrue(is_asleep())
        self.assertFalse(os.path.exists("/dev/icm20608"))

        # The old files stay dead, and closing them does not disturb the new binding.
        bind(BOARD_CHIP, DRIVER)
        with Sensor() as fresh:
            fresh.reading()
            for file in sensor, other:
                self.assertEqual(file.poll(0), select.POLLHUP | select.POLLERR)
                for call in file.reading, file.config, file.configure, file.start, file.stats:
                    with self.fails_with(errno.ESHUTDOWN):
                        call()
            self.doCleanups()
            self.assertFalse(is_asleep())

    def test_stop_ends_a_blocked_read(self):
        sensor = self.open()
        read = self.blocked_reader(sensor)
        sensor.stop()
        self.assertEqual(read.result(30), b"")

    def test_unbind_in_full_flow(self):
        """Two threads share a stream and a third takes readings. No sample comes twice or torn,
        and none goes missing without a mark."""
        command(BOARD_CHIP, "count")

        def until_unbound(call):
            results = []
            with suppress(BrokenPipeError):  # Python's class for ESHUTDOWN
                while True:
                    results.append(call())
            return results

        for _ in range(3):
            with Sensor() as sensor, Sensor() as other, ThreadPoolExecutor(3) as pool:
                sensor.configure(rate=200)
                sensor.start()
                calls = [lambda: os.read(sensor.fd, 3 * SAMPLE.size)] * 2 + [other.reading]
                threads = [pool.submit(until_unbound, call) for call in calls]
                while sensor.stats().samples < 100:
                    time.sleep(0.1)
                unbind(BOARD_CHIP)
                first, second, readings = (thread.result(30) for thread in threads)
            bind(BOARD_CHIP, DRIVER)

            samples = sorted(Sample(*it) for it in SAMPLE.iter_unpack(b"".join(first + second)))
            self.assertTrue(samples and readings)
            self.assertTrue(all(Sample(0, 0, *reading, 0).is_whole for reading in readings))
            for before, sample in zip(samples, samples[1:], strict=False):
                self.assert_unbroken([sample] if sample.gap else [before, sample])


class Killing(SensorTest):
    def test_callers_that_wait_to_configure_can_be_killed(self):
        """Each change at 4 Hz takes half a second."""
        sensor = self.open()
        sensor.reading()
        started, tell = os.pipe()
        self.addCleanup(os.close, started)
        if (child := os.fork()) == 0:
            for number in range(60):
                changes = {"rate": 4, "accel_range": 2 << number % 4}
                threading.Thread(target=sensor.configure, kwargs=changes).start()
            os.close(tell)
            signal.pause()
        os.close(tell)
        os.read(started, 1)
        killed_at = time.monotonic()
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        self.assertLess(time.monotonic() - killed_at, 5)
        self.assertEqual(sensor.config().rate, 4)
