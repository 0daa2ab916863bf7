# SPDX-License-Identifier: GPL-2.0
"""What QEMU's controllers cannot show: loopback data, the clock rate, and target mode."""

import random
import signal
import subprocess
import time
import unittest
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import stack
from abi import MODE, SPEED, File, Transfer

LOOPBACK, HOST, TARGET = "/dev/spidev0.0", "/dev/spidev0.1", "/dev/spidev1.0"
COMPLETION = Path("/sys/bus/platform/devices/spi-0/completion")
HANDLER = Path("/sys/class/spi_slave/spi1/slave")
PATIENCE_S = 60


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)


class Loopback(unittest.TestCase):
    def test_messages_of_random_shapes_carry_their_data(self):
        rng = random.Random(3)
        with File(LOOPBACK) as file:
            for _ in range(60):
                count = rng.choice((1, 1, 2, 5, 40))
                lengths = [rng.choice((0, 1, 127, 128, 129, 5000)) for _ in range(count)]
                for _ in range(rng.randint(1, 4)):
                    data = [rng.randbytes(length) for length in lengths]
                    result = file.exchange(*(Transfer(each, len(each)) for each in data))
                    self.assertTrue(result == (sum(lengths), b"".join(data)), lengths)

    def test_a_repeated_message_can_change_direction(self):
        with File(LOOPBACK) as file:
            for _ in range(3):
                self.assertEqual(file.exchange(Transfer(b"ab", 2)), (2, b"ab"))
            self.assertEqual(file.exchange(Transfer(rx=2)), (2, bytes(2)))
            self.assertEqual(file.exchange(Transfer(b"cd", 2)), (2, b"cd"))

    def test_eight_mebibytes_in_one_transfer(self):
        stack.run("rmmod", "spidev")
        stack.run("modprobe", "spidev", f"bufsiz={8 << 20}")
        data = random.Random(4).randbytes(8 << 20)
        with File(LOOPBACK) as file:
            self.assertTrue(file.exchange(Transfer(data, len(data))) == (len(data), data))

    def test_threads_get_their_own_data(self):
        def wrong_replies(seed):
            messages = [bytes([seed, round]) * seed for round in range(100)]
            with File(LOOPBACK) as file:
                return [m for m in messages if file.exchange(Transfer(m, len(m))) != (len(m), m)]

        with ThreadPoolExecutor(3) as pool:
            self.assertEqual(list(pool.map(wrong_replies, (1, 2, 3))), [[], [], []])

    def test_a_repeated_message_follows_the_speed(self):
        self.addCleanup(COMPLETION.write_text, COMPLETION.read_text())
        COMPLETION.write_text("timer")
        with File(LOOPBACK) as file:
            for call in (lambda: file.write(bytes(500)), lambda: file.message(Transfer(rx=500))):
                self.assertEqual(file.set(SPEED, 20_000_000), 0)
                self.assertEqual([call(), call(), call()], [500] * 3)
                self.assertEqual(file.set(SPEED, 10_000), 0)
                start = time.monotonic()
                self.assertEqual(call(), 500)
                self.assertGreaterEqual(time.monotonic() - start, 0.4)


class Target(unittest.TestCase):
    def setUp(self):
        HANDLER.write_text("dh2228fv")
        self.addCleanup(HANDLER.write_text, "(null)")

    def blocked_reader(self):
        """A process that sleeps in read() on the target."""
        command = ["dd", f"if={TARGET}", "bs=4", "count=1"]
        reader = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        self.enterContext(reader)
        self.addCleanup(reader.kill)
        process = Path("/proc", str(reader.pid))
        wait_until(
            lambda: (process / "fd/0").readlink() == Path(TARGET)
            and "(sleeping)" in (process / "status").read_text()
        )
        return reader

    def test_a_message_meets_the_host_s(self):
        with File(HOST) as host, File(TARGET) as target, ThreadPoolExecutor(1) as pool:
            for round in range(4):
                question, answer = b"ask%d" % round, b"say%d" % round
                armed = pool.submit(target.exchange, Transfer(answer, 4))
                # A frame that comes before the target is armed is lost.
                wait_until(lambda q=question, a=answer: host.exchange(Transfer(q, 4)) == (4, a))
                self.assertEqual(armed.result(PATIENCE_S), (4, question))

    def test_the_controller_s_error_for_a_short_frame_is_passed_on(self):
        reader = self.blocked_reader()
        with File(HOST) as host:
            wait_until(lambda: host.write(b"hi") and reader.poll() is not None)
        self.assertIn(b"Message too long", reader.stderr.read())

    def test_other_files_neither_wait_for_a_reader_nor_disturb_it(self):
        reader = self.blocked_reader()
        with File(TARGET) as other:
            self.assertEqual(other.get(MODE), 0)
        with File(HOST) as host:
            wait_until(lambda: host.write(b"data") and reader.poll() is not None)
        self.assertEqual(reader.stdout.read(), b"data")

    def test_a_signal_ends_a_reader_and_one_that_waits_behind_it(self):
        first, second = self.blocked_reader(), self.blocked_reader()
        for reader in (second, first):
            self.assertIsNone(reader.poll())
            reader.terminate()
            self.assertEqual(reader.wait(PATIENCE_S), -signal.SIGTERM)

    def test_unbind_ends_all_readers(self):
        readers = [self.blocked_reader(), self.blocked_reader()]
        stack.unbind("spi1.0")
        for reader in readers:
            self.assertIn(b"transport endpoint shutdown", reader.communicate(timeout=PATIENCE_S)[1])
