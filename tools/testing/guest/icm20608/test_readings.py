# SPDX-License-Identifier: GPL-2.0
"""Single readings, settings and power."""

import ctypes
import errno
import fcntl
import math
import os
import select
import struct
import time
from pathlib import Path

from chips import bind, command, sh, unbind
from sensor import (
    BOARD_CHIP,
    DEFAULT,
    DRIVER,
    GET_CONFIG,
    GET_STATS,
    REAL_READINGS,
    SET_CONFIG,
    Sensor,
    SensorTest,
    feel,
    is_asleep,
    peek,
    replay,
    suspend_for_a_second,
)

RANGES = [(250, 2), (500, 4), (1000, 8), (2000, 16)]
IIO_CHANNELS = [f"{kind}_{axis}" for kind in ("anglvel", "accel") for axis in "xyz"] + ["temp"]
STANDARD_GRAVITY = 9.80665


def stimuli(dps, g):
    """Within the range, and then beyond both of its ends."""
    return [
        (0.1 * dps, -0.5 * dps, 0.99 * dps, -0.99 * g, 0.25 * g, -0.01 * g, -40),
        (2 * dps, -2 * dps, 0, -g, g, 0, 85),
    ]


class KernelDriver(SensorTest):
    """The kernel's inv-mpu6050 judges the model, and then our driver."""

    def use_kernel_driver(self):
        unbind(BOARD_CHIP)
        sh("modprobe inv-mpu6050-spi")
        self.addCleanup(bind, BOARD_CHIP, DRIVER)
        self.addCleanup(sh, "rmmod inv-mpu6050-spi")
        [self.iio] = Path(f"/sys/bus/spi/devices/spi{BOARD_CHIP}").glob("iio:device*")
        (self.iio / "sampling_frequency").write_text("500")

    def number(self, name):
        return float((self.iio / name).read_text())

    def kernel_counts(self, stimulus):
        feel(stimulus)
        time.sleep(0.005)
        return tuple(int(self.number(f"in_{channel}_raw")) for channel in IIO_CHANNELS)

    def test_agrees_with_ours_in_every_range(self):
        self.use_kernel_driver()
        theirs = []
        for index, (dps, g) in enumerate(RANGES):
            for kind in "anglvel", "accel":
                scales = (self.iio / f"in_{kind}_scale_available").read_text().split()
                (self.iio / f"in_{kind}_scale").write_text(scales[index])
            inside, beyond = stimuli(dps, g)
            theirs += [self.kernel_counts(inside), self.kernel_counts(beyond)]

            scales = [math.degrees(self.number("in_anglvel_scale"))] * 3
            scales += [self.number("in_accel_scale") / STANDARD_GRAVITY] * 3
            for count, scale, expected in zip(theirs[-2], scales, inside, strict=False):
                self.assertAlmostEqual(count * scale, expected, delta=abs(expected) * 0.003)
            for counts, expected in (theirs[-2], -40), (theirs[-1], 85):
                count = counts[6] + self.number("in_temp_offset")
                self.assertAlmostEqual(count * self.number("in_temp_scale") / 1000, expected, 2)
            self.assertEqual(theirs[-1][:6], (32767, -32768, 0, -32768, 32767, 0))
        self.doCleanups()

        sensor, ours = self.open(), []
        for dps, g in RANGES:
            sensor.configure(gyro_range=dps, accel_range=g)
            for stimulus in stimuli(dps, g):
                feel(stimulus)
                ours.append(sensor.reading())
        self.assertEqual(ours, theirs)

    def test_streams_from_the_models_fifo(self):
        self.use_kernel_driver()
        command(BOARD_CHIP, "count")
        (self.iio / "sampling_frequency").write_text("20")
        for channel in IIO_CHANNELS:
            (self.iio / f"scan_elements/in_{channel}_en").write_text("1")
        (self.iio / "buffer/length").write_text("128")
        (self.iio / "buffer/enable").write_text("1")
        data = b""
        with open(f"/dev/{self.iio.name}", "rb", buffering=0) as buffer:
            while len(data) < 20 * 14:
                self.assertTrue(select.select([buffer], [], [], 20)[0], "no sample")
                data += buffer.read(20 * 14 - len(data))
        (self.iio / "buffer/enable").write_text("0")

        frames = list(struct.iter_unpack(">7h", data))[2:]
        first_us, first = frames[0][0], frames[0][4]
        for index, (ax, _, az, temp, gx, _, gz) in enumerate(frames):
            self.assertEqual((az, temp, gz), (~ax, 0, ~gx))
            self.assertEqual((gx - first) % 65536, index)
            self.assertEqual((ax - first_us) % 65536, index * 50_000 % 65536)


class Readings(SensorTest):
    def test_real_readings_come_out(self):
        sensor = self.open()
        for counts, _ in REAL_READINGS:
            replay(counts)
            self.assertEqual(sensor.reading(), counts)

    def test_read_returns_28_or_with_the_parameter_0(self):
        counts = REAL_READINGS[0][0]
        replay(counts)
        sensor, parameter = self.open(), Path(f"/sys/module/{DRIVER}/parameters/legacy_read")
        self.addCleanup(parameter.write_text, "0")
        for value, length in ("0", 28), ("1", 0):
            parameter.write_text(value)
            buffer = bytearray(32)
            self.assertEqual(os.readv(sensor.fd, [buffer]), length)
            self.assertEqual(struct.unpack("8i", buffer), (*counts, 0))

    def test_bad_calls(self):
        sensor = self.open()
        with self.fails_with(errno.EINVAL):
            os.read(sensor.fd, 27)
        with self.fails_with(errno.EINVAL):
            os.write(sensor.fd, b"x")
        with self.fails_with(errno.EINVAL):
            sensor.stop()
        with self.fails_with(errno.ENOTTY):
            fcntl.ioctl(sensor.fd, GET_CONFIG + (1 << 16), bytes(64))
        for request in GET_CONFIG, SET_CONFIG, GET_STATS:
            with self.fails_with(errno.EFAULT):
                fcntl.ioctl(sensor.fd, request, 0)
        libc = ctypes.CDLL(None, use_errno=True)
        self.assertEqual((libc.read(sensor.fd, None, 28), ctypes.get_errno()), (-1, errno.EFAULT))

    def test_a_failed_transfer_fails_one_read(self):
        sensor = self.open()
        for _ in "asleep", "awake":
            command(BOARD_CHIP, "fail 1")
            with self.fails_with(errno.EIO):
                sensor.reading()
            self.assertEqual(sensor.reading(), (0, 0, 0, 0, 0, 2048, 0))


class Settings(SensorTest):
    def registers(self):
        return [peek(BOARD_CHIP, register) for register in range(0x19, 0x1E)]

    def test_defaults_are_what_old_programs_assume(self):
        unbind(BOARD_CHIP)
        bind(BOARD_CHIP, DRIVER)
        sensor = self.open()
        sensor.reading()
        self.assertEqual(sensor.config(), DEFAULT)
        self.assertEqual(self.registers(), [0, 4, 0x18, 0x18, 4])

    def test_each_filter_reaches_the_chip(self):
        sensor = self.open()
        sensor.reading()
        for code, hz in enumerate([176, 92, 41, 20, 10, 5], 1):
            sensor.configure(gyro_filter=hz)
            self.assertEqual((sensor.config().gyro_filter, peek(BOARD_CHIP, 0x1A)), (hz, code))
        for code, hz in enumerate([218, 99, 45, 21, 10, 5, 420], 1):
            sensor.configure(accel_filter=hz)
            self.assertEqual((sensor.config().accel_filter, peek(BOARD_CHIP, 0x1D)), (hz, code))

    def test_values_are_rounded_and_outlive_the_file(self):
        with Sensor() as sensor:
            sensor.configure(rate=300, gyro_filter=100, accel_filter=40, accel_range=4)
        sensor = self.open()
        self.assertEqual(sensor.config(), (4, 2000, 45, 92, 333, 3000, 0, 0))
        sensor.reading()
        self.assertEqual(self.registers(), [2, 2, 0x18, 0x08, 3])

    def test_what_is_read_back_can_be_set_again(self):
        sensor = self.open()
        for rate in range(4, 1001):
            sensor.configure(rate=rate)
            config = sensor.config()
            self.assertLessEqual(abs(config.period - 1e6 / rate), 500)
            sensor.configure(rate=config.rate)
            self.assertEqual(sensor.config(), config)

    def test_the_next_reading_is_in_the_new_range(self):
        sensor = self.open()
        for g in 16, 2, 8:
            sensor.configure(accel_range=g, rate=10)
            self.assertEqual(sensor.reading()[5], 32768 // g)

    def test_bad_values_change_nothing(self):
        sensor = self.open()
        bad = {
            "accel_range": [0, 3, 32],
            "gyro_range": [0, 251],
            "accel_filter": [4, 421],
            "gyro_filter": [4, 177],
            "rate": [0, 3, 1001, 2**32 - 1],
            "r1": [1],
        }
        for field, values in bad.items():
            for value in values:
                with self.subTest(field=field, value=value), self.fails_with(errno.EINVAL):
                    sensor.configure(**{"accel_range": 2, field: value})
        self.assertEqual(sensor.config(), DEFAULT)


class Power(SensorTest):
    def test_awake_from_the_first_read_to_the_last_close(self):
        self.assertTrue(is_asleep())
        with Sensor():
            with Sensor() as reader:
                self.assertTrue(is_asleep())
                reader.reading()
            self.assertFalse(is_asleep())
        self.assertTrue(is_asleep())

    def test_sleeps_across_suspend_and_may_lose_power(self):
        feel([100, 0, 0, 0, 0, 1, 25])
        sensor = self.open()
        sensor.configure(accel_range=4)
        self.assertEqual(sensor.reading(), (1640, 0, 0, 0, 0, 8192, 0))
        suspend_for_a_second()
        self.assertTrue(is_asleep())
        command(BOARD_CHIP, "power-cycle")
        time.sleep(0.1)
        self.assertEqual(sensor.reading(), (1640, 0, 0, 0, 0, 8192, 0))
