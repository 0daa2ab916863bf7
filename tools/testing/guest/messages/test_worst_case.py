# SPDX-License-Identifier: GPL-2.0
"""The cases that spi_rs_test_worst_case is there for. It warns of a buffer that breaks a rule."""

import random
import struct
import time
from pathlib import Path

import drivers  # noqa: F401
import abi
from chips import sh
from ext import MIB, File, Message, Transfer, delay, echo
from rig import TRANSFER, BusTest
from stack import kernel_memory
from ways import WAYS, sender

PARAMETERS = Path("/sys/module/spi_rs_test_worst_case/parameters")


def setUpModule():
    sh("modprobe spi_rs_test_worst_case")


def parameter(name):
    return int((PARAMETERS / name).read_text())


class Case(BusTest):
    def setUp(self):
        super().setUp()
        before = parameter("messages")
        self.addCleanup(lambda: self.assertGreater(parameter("messages"), before))

    def echoes(self, send, length):
        data = random.randbytes(length)
        self.assertTrue(send(data) == (length, data), length)


class Edits(Case):
    def repeat_in_every_way(self, length, expected):
        events = self.record()
        for way in WAYS:
            with self.subTest(way), sender(way, self.file, length) as send:
                for _ in range(4):
                    self.echoes(send, length)
                    seen = [(len(it.mosi), it.speed) for it in events() if it.kind == TRANSFER]
                    self.assertEqual(seen, [(piece, 1_000_000) for piece in expected])

    def test_a_repeated_message_stays_the_same(self):
        self.repeat_in_every_way(4, [4])

    def test_so_do_the_pieces_of_a_split_transfer(self):
        limit = PARAMETERS / "max_transfer_size"
        self.addCleanup(limit.write_text, limit.read_text())
        limit.write_text("8")
        self.repeat_in_every_way(20, [8, 8, 4])

    def test_a_message_runs_again_after_a_failure(self):
        for way in WAYS:
            with self.subTest(way), sender(way, self.file, 4) as send:
                self.echoes(send, 4)
                self.bus.set("cs0/fault", "error errno=5")
                self.assertEqual(send(b"lost")[0], "EIO")
                self.echoes(send, 4)

    def test_a_handler_s_message_that_resubmits_itself_stays_the_same(self):
        sh("modprobe spi_slave_time_rs")
        self.bus.set("cs1/ready_timeout_ms", 5000)
        self.bus.set_handler(1, "spi-slave-time")
        previous = 0
        for _ in range(4):
            start, frame = time.clock_gettime(time.CLOCK_BOOTTIME), abi.Transfer(rx=8)
            self.assertEqual(self.host.message(frame), 8)
            seconds, micros = struct.unpack(">II", frame.received)
            self.assertGreaterEqual(seconds + (micros + 1) / 1e6, previous)
            previous = start

    def test_no_delay_after_deselecting_is_named_unless_asked_for(self):
        self.assertEqual(self.file.message(abi.Transfer(b"a")), 1)
        self.assertEqual(parameter("cs_change_delay"), 0)
        self.assertEqual(self.file.run(echo(b"a", cs_change_delay=delay(7))), 1)
        self.assertEqual(parameter("cs_change_delay"), 7)


class Buffers(Case):
    def test_none_straddles_pages(self):
        for length in 1000, 2049, 3953, 4096, 4097, 8191, 40_000:
            for way in WAYS:
                with sender(way, self.file, length) as send:
                    self.echoes(send, length)

    def test_nor_does_one_of_many(self):
        rng = random.Random(5)
        for _ in range(20):
            data = [rng.randbytes(rng.choice((1, 129, 1500, 4095, 5000))) for _ in range(12)]
            message = Message(*(Transfer(each, len(each)) for each in data))
            self.assertEqual(self.file.run(message), sum(map(len, data)))
            self.assertTrue(message.received == b"".join(data))

    def test_messages_of_varying_shape_do_not_pile_up_memory(self):
        self.assertEqual(self.file.set(abi.SPEED, 1_000_000_000), 0)
        before = kernel_memory()
        for count in range(16):
            lengths = [5000] * count + [MIB - 5000 * count]
            self.assertEqual(self.file.message(*(abi.Transfer(rx=it) for it in lengths)), MIB)
        self.assertLess(kernel_memory() - before, 4 * MIB)

    def test_an_empty_one_is_memory(self):
        self.assertEqual([self.file.write(b""), self.file.run(echo(b""))], [0, 0])


class LargeBuffers(Case):
    @classmethod
    def setUpClass(cls):
        sh(f"rmmod spidev; modprobe spidev bufsiz={8 * MIB}")
        cls.addClassCleanup(sh, "rmmod spidev; modprobe spidev")

    def test_only_one_that_kmalloc_cannot_give_is_vmalloc_memory(self):
        with File(self.node) as file:
            self.assertEqual(file.set(abi.SPEED, 1_000_000_000), 0)
            for length in 4 * MIB, 64, 5 * MIB, 65, 40_000:
                with sender("classic", file, length) as send:
                    for _ in range(1 if length > MIB else 3):
                        self.echoes(send, length)
