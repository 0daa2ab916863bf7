# SPDX-License-Identifier: GPL-2.0
"""bufsiz, and the memory behind it."""

import random
import subprocess
import unittest

import flash
import stack
from abi import SPEED, File, Transfer

KIB, MIB = 1 << 10, 1 << 20
PARAMETER = stack.MODULE / "parameters/bufsiz"

# What the rest of the kernel may allocate or free between two readings.
NOISE = 256 * KIB

# kmalloc rounds up to a power of two, and above 4 MiB vmalloc rounds up to a huge page.
ROUNDING = 2 * MIB


def open_for_long_transfers():
    """The controller's time-out grows as the clock slows, and QEMU's bus is no slower for it."""
    file = File()
    assert file.set(SPEED, 100_000) == 0
    return file


class Default(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        stack.use("rust")

    def test_the_parameter_file_is_true(self):
        self.assertEqual(PARAMETER.read_text(), f"{MIB}\n")
        self.assertEqual(PARAMETER.stat().st_mode & 0o777, 0o444)
        with open_for_long_transfers() as file:
            self.assertEqual(file.write(bytes(MIB + 1)), "EMSGSIZE")
            self.assertEqual(file.read(MIB + 1), "EMSGSIZE")
            self.assertEqual(file.message(Transfer(bytes(MIB), MIB)), MIB)

    def test_a_display_frame_in_one_call(self):
        frame = random.Random(2).randbytes(320 * 240 * 2)
        with open_for_long_transfers() as file:
            self.assertEqual(file.write(bytes(len(frame))), len(frame))
            flash.program(file, 0x20000, frame)
            self.assertTrue(flash.read(file, 0x20000, len(frame)) == (4 + len(frame), frame))


class Loading(unittest.TestCase):
    def test_one_log_line_names_bufsiz(self):
        for call in (
            lambda file: file.write(bytes(101)),
            lambda file: file.read(101),
            lambda file: file.message(Transfer(rx=100), Transfer(rx=1)),
        ):
            stack.use("rust", bufsiz=100)
            with File() as file, stack.KernelLog() as log:
                self.assertEqual({call(file) for _ in range(20)}, {"EMSGSIZE"})
            line = "spidev spi0.0: message of 101 bytes exceeds the module parameter bufsiz (100)"
            self.assertEqual(log.containing("bufsiz"), [line])

    def test_values_out_of_range_fail_the_load(self):
        stack.run("spi-stack", "c", "none")
        stack.run("modprobe", "spi_rs")
        for value in (0, 64 * MIB + 1, -1, "many"):
            with stack.KernelLog() as log:
                load = subprocess.run(["modprobe", "spidev", f"bufsiz={value}"], check=False)
            self.assertNotEqual(load.returncode, 0, value)
            self.assertFalse(stack.MODULE.exists())
            self.assertTrue(log.containing("bufsiz"), value)


class Memory(unittest.TestCase):
    """A bad word size has the memory taken without the time on the bus."""

    @classmethod
    def setUpClass(cls):
        stack.use("rust", bufsiz=64 * MIB)

    def setUp(self):
        self.before = stack.kernel_memory()
        self.file = File()
        self.addCleanup(self.file.close)

    def assert_holds(self, size):
        held = stack.kernel_memory() - self.before
        self.assertGreater(held, size - NOISE)
        self.assertLess(held, size + NOISE + (ROUNDING if size else 0))

    def reserve(self, size):
        self.assertEqual(self.file.message(Transfer(length=size, rx_at=8, bits=33)), "EINVAL")

    def test_an_open_file_with_small_messages_takes_next_to_nothing(self):
        self.assertEqual(flash.read_id(self.file), (4, flash.ID))
        self.assert_holds(0)

    def test_memory_follows_the_largest_message_until_the_last_close(self):
        for size in (MIB, 5 * MIB, 6 * MIB, 64 * MIB):
            self.reserve(size)
            self.assert_holds(size)
        with File():
            self.file.close()
            self.assert_holds(64 * MIB)
        self.assert_holds(0)

    def test_a_refused_message_takes_nothing(self):
        self.assertEqual(self.file.message(Transfer(length=64 * MIB + 1, rx_at=8)), "EMSGSIZE")
        self.assert_holds(0)

    def test_small_messages_give_a_large_buffer_back(self):
        for _ in range(3):
            self.reserve(8 * MIB)
            for _ in range(200):
                flash.read_id(self.file)
            self.assert_holds(8 * MIB)
        for _ in range(100):
            self.assertEqual(flash.read_id(self.file), (4, flash.ID))
        self.assert_holds(0)

    def test_a_small_message_after_one_from_vmalloc_carries_data(self):
        flash.prepare(self.file)
        self.reserve(8 * MIB)
        self.assertEqual(flash.read(self.file, 0, 8192), (8196, flash.CONTENT))
