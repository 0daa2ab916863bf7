# SPDX-License-Identifier: GPL-2.0
"""Streaming. The model numbers each sample and notes its time, so the truth is in the data."""

import ctypes
import errno
import os
import select
import signal
import time
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path

from chips import bind, bus_of, command, driver_of, kernel_log, model, overlay, sh, unbind
from pace import SLOWNESS
from sensor import (
    BOARD_CHIP,
    DRIVER,
    GAP_BUS,
    GAP_FIFO,
    GAP_QUEUE,
    GAP_SUSPEND,
    SAMPLE,
    Sensor,
    SensorTest,
    feel,
    is_asleep,
    peek,
    suspend_for_a_second,
)

QUEUE_LENGTH = 4096


class StreamTest(SensorTest):
    def stream(self, address=BOARD_CHIP, flags=0, **settings):
        command(address, "count")
        sensor = self.open(address, flags)
        sensor.configure(**settings)
        sensor.start()
        return sensor

    def assert_on_time(self, samples, limit_us):
        self.assertTrue(all(a.timestamp < b.timestamp for a, b in pairwise(samples)))
        worst = max(samples, key=lambda sample: abs(sample.timestamp_error_us))
        # This guest's clock counts instructions, of which the sanitizers add many.
        self.assertLess(abs(worst.timestamp_error_us), limit_us * SLOWNESS, worst)

    def around_the_gap(self, samples, kind):
        """The two samples on either side of the only gap."""
        [at] = [index for index, sample in enumerate(samples) if sample.gap]
        self.assertEqual(samples[at].gap, kind)
        self.assert_unbroken(samples[:at])
        self.assert_unbroken(samples[at:])
        return samples[at - 1], samples[at]

    def assert_counted(self, sensor, before, after, tolerance):
        lost = sensor.stats().lost
        self.assertEqual(after.sequence - before.sequence - 1, lost)
        self.assertAlmostEqual(after.number - before.number - 1, lost, delta=tolerance)


class Flow(StreamTest):
    def test_10000_samples_with_none_lost_or_repeated(self):
        sensor = self.stream()
        samples = []
        for _ in range(100):
            time.sleep(0.09)
            samples += sensor.samples(100)
        sensor.stop()
        self.assertEqual((len(samples), samples[0].sequence, samples[0].gap), (10_000, 0, 0))
        self.assert_unbroken(samples)
        self.assert_on_time(samples, 500)
        self.assertEqual(sensor.stats()[1:], (0, 0, 0, 0))

    def test_values_are_those_of_a_reading(self):
        feel([-2000, 10, 3000, 1, -16, 20, -40])
        sensor, other = self.open(), self.open()
        sensor.start()
        expected = (-32768, 164, 32767, 2048, -32768, 32767, -21242)
        self.assertEqual((sensor.samples(1)[0][2:9], other.reading()), (expected, expected))

    def test_the_header_serves_64_and_32_bit_programs(self):
        feel([10, 0, 0, 0, 0, -1, 35])
        for program in "icm20608_client", "icm20608_client-32":
            lines = ["reading 164 -2048 3268", "config 2 2000 21 20 50 20000"]
            lines += ["sample 1 164 -16384 3268 0", "stats 2 0"]
            self.assertEqual(sh(program).splitlines(), lines)

    def test_poll_and_nonblocking_reads(self):
        sensor = self.stream(flags=os.O_NONBLOCK, rate=4)
        for _ in range(2):
            self.assertEqual(sensor.poll(5), select.POLLIN)
            self.assertEqual(len(os.read(sensor.fd, 1000)), SAMPLE.size)
            self.assertEqual(sensor.poll(0), 0)
            with self.fails_with(errno.EAGAIN):
                sensor.samples(1)
        start = time.monotonic()
        sensor.poll(5)
        self.assertAlmostEqual(time.monotonic() - start, 0.25, delta=0.02)

    def test_a_signal_ends_a_read(self):
        command(BOARD_CHIP, "interrupt cut")
        sensor = self.stream(rate=4)
        previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
        self.addCleanup(signal.signal, signal.SIGALRM, previous)
        with self.assertRaises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 0.1)
            sensor.samples(1)

    def test_bad_reads_lose_nothing(self):
        sensor = self.stream()
        time.sleep(0.05)
        with self.fails_with(errno.EINVAL):
            os.read(sensor.fd, SAMPLE.size - 1)
        libc = ctypes.CDLL(None, use_errno=True)
        self.assertEqual((libc.read(sensor.fd, None, 64), ctypes.get_errno()), (-1, errno.EFAULT))
        self.assertEqual(sensor.samples(1)[0].sequence, 0)
        self.assertEqual(len(os.read(sensor.fd, 20 * SAMPLE.size + 31)), 20 * SAMPLE.size)
        self.assertEqual(sensor.samples(1)[0].sequence, 21)

    def test_one_file_owns_the_stream_until_it_is_closed(self):
        other = self.open()
        with Sensor() as owner:
            owner.start()
            for call in owner.start, other.start, owner.configure, other.configure:
                with self.fails_with(errno.EBUSY):
                    call()
            with self.fails_with(errno.EINVAL):
                other.stop()
        self.assertEqual(peek(BOARD_CHIP, 0x38), 0)
        other.start()
        self.assertEqual(other.samples(1)[0].sequence, 0)
        other.stop()
        self.assertEqual(other.reading()[5], 2048)


class Gaps(StreamTest):
    def hold_interrupts(self, seconds):
        time.sleep(0.01)
        command(BOARD_CHIP, "interrupt cut")
        time.sleep(seconds)
        command(BOARD_CHIP, "interrupt connected")

    def test_the_fifo_bridges_late_interrupts(self):
        sensor = self.stream()
        self.hold_interrupts(0.025)
        samples = sensor.samples(100)
        self.assert_unbroken(samples)
        self.assert_on_time(samples, 1000)

    def test_fifo_overrun_is_counted(self):
        sensor = self.stream()
        self.hold_interrupts(0.2)
        samples = sensor.samples(100)
        self.assert_counted(sensor, *self.around_the_gap(samples, GAP_FIFO), tolerance=1)
        self.assertGreaterEqual(sensor.stats().lost, 199)
        self.assertEqual(sensor.stats()[2:], (1, 0, 0))
        self.assert_on_time(samples, 1000)

    def test_queue_overrun_is_counted(self):
        sensor = self.stream()
        time.sleep(QUEUE_LENGTH / 1000 + 0.1)
        before, after = self.around_the_gap(sensor.samples(QUEUE_LENGTH + 50), GAP_QUEUE)
        self.assertEqual(before.sequence, QUEUE_LENGTH - 1)
        self.assert_counted(sensor, before, after, tolerance=0)
        self.assertEqual(sensor.stats()[2:], (0, 1, 0))

    def test_a_failed_transfer_is_counted(self):
        sensor = self.stream(rate=100)
        time.sleep(0.05)
        command(BOARD_CHIP, "fail 1")
        self.assert_counted(sensor, *self.around_the_gap(sensor.samples(20), GAP_BUS), tolerance=1)
        self.assertEqual(sensor.stats()[2:], (0, 0, 1))

    def test_a_dead_bus_ends_the_stream_after_its_samples(self):
        sensor = self.stream()
        time.sleep(0.02)
        command(BOARD_CHIP, "fail 1000")
        time.sleep(0.02)
        self.assertEqual(sensor.poll(0), select.POLLIN | select.POLLERR)
        self.assert_unbroken(sensor.samples(sensor.stats().samples))
        with self.fails_with(errno.EIO):
            sensor.samples(1)
        command(BOARD_CHIP, "fail 0")
        sensor.stop()
        sensor.start()
        self.assert_unbroken(sensor.samples(10))

    def test_the_chip_sleeps_through_suspend_and_the_stream_goes_on(self):
        sensor = self.stream(rate=100)
        time.sleep(0.05)
        suspend_for_a_second()
        samples = sensor.samples(sensor.stats().samples + 10)
        before, after = self.around_the_gap(samples, GAP_SUSPEND)
        self.assertGreater(after.timestamp - before.timestamp, 1e9)
        # Awake, it would have taken 100 more than the few of its start-up.
        self.assertLess(after.number - before.number, 20)
        self.assert_on_time(samples, 1000)


class Wirings(StreamTest):
    """The chips of icm20608-wirings.dtso."""

    @classmethod
    def setUpClass(cls):
        stack = cls.enterClassContext(ExitStack())
        stack.enter_context(overlay("icm20608-wirings"))
        cls.chips = [f"{bus_of('spi-12')}.{select}" for select in range(5)]
        options = [["--clock-error=20000"], ["--clock-error=-20000"], ["--who-am-i=ae"], [], []]
        for address, option in zip(cls.chips, options, strict=True):
            stack.enter_context(model("icm20608", address, *option))

    def test_four_chips_stream_at_once_on_every_kind_of_interrupt(self):
        pin_configs = {BOARD_CHIP: 0x00} | dict(zip(self.chips, [0x80, 0x20, 0xA0], strict=False))
        sensors = [self.stream(address, rate=100) for address in pin_configs]
        for sensor, (address, pin_config) in zip(sensors, pin_configs.items(), strict=True):
            with self.subTest(address=address):
                samples = sensor.samples(200)
                self.assert_unbroken(samples)
                self.assert_on_time(samples, 1000)
                self.assertEqual(peek(address, 0x37), pin_config)
        self.doCleanups()
        self.assertTrue(all(map(is_asleep, pin_configs)))

    def test_a_brown_out_on_a_low_level_ends_the_stream(self):
        address = self.chips[2]
        sensor = self.stream(address, rate=100)
        sensor.samples(1)
        command(address, "power-cycle")
        time.sleep(0.2)
        self.assertTrue(sensor.poll(0) & select.POLLERR)
        with self.fails_with(errno.EIO):
            sensor.samples(100)
        sensor.stop()
        sensor.start()
        self.assert_unbroken(sensor.samples(10))

    def test_without_an_interrupt_there_are_only_readings(self):
        # Its node also asks for 20 MHz, which the model would refuse.
        address = self.chips[3]
        feel([0, 0, 0, 2, 0, 0, 25], address)
        sensor = self.open(address)
        with self.fails_with(errno.EOPNOTSUPP):
            sensor.start()
        self.assertEqual((sensor.reading()[3], self.open().reading()[3]), (4096, 0))

        [name] = os.listdir(f"/sys/bus/spi/devices/spi{address}/misc")
        lines = sh(f"spictl imu /dev/{name} --csv -n 3 2>&1").splitlines()
        self.assertIn("no interrupt", lines[0])
        self.assertEqual([line.split(",")[5] for line in lines[1:]], ["ax_g"] + ["2.00000"] * 3)

    def test_the_supply_is_on_while_bound(self):
        names = Path("/sys/class/regulator").glob("*/name")
        [supply] = [name.parent for name in names if name.read_text() == "imu\n"]
        users = int((supply / "num_users").read_text())
        unbind(self.chips[2])
        self.addCleanup(bind, self.chips[2], DRIVER)
        self.assertEqual(int((supply / "num_users").read_text()), users - 1)

    def test_a_wrong_mode_is_refused(self):
        address = self.chips[4]
        with kernel_log() as lines, self.fails_with(errno.EINVAL):
            bind(address, DRIVER)
        self.assertEqual(lines[0], f"{DRIVER} spi{address}: the ICM-20608 needs SPI mode 0 or 3")
        self.assertIsNone(driver_of(address))
