# SPDX-License-Identifier: GPL-2.0
"""Kernel memory that a user can pin is charged to their cgroup, and running out kills nobody."""

import os
import time
import unittest
from contextlib import ExitStack
from pathlib import Path

import drivers  # noqa: F401
import abi
import sensor
from chips import sh
from ext import MIB, File, Message, Transfer, echo
from pace import report
from ring import Ring
from simulator import Bus
from small import take_most_memory
from stack import kernel_memory

ROOT = Path("/sys/fs/cgroup")
GROUP = ROOT / "user"
LOOPBACK = "/dev/spidev0.0"


def setUpModule():
    take_most_memory()
    if not GROUP.exists():
        sh(f"mount -t cgroup2 none {ROOT}; echo +memory >{ROOT}/cgroup.subtree_control")
        GROUP.mkdir()


def charged():
    # The kernel brings these figures up to date every two seconds, once the CPU is awake.
    time.sleep(2.5)
    time.sleep(0.1)
    fields = dict(map(str.split, (GROUP / "memory.stat").read_text().splitlines()))
    return int(fields["kernel"])


class InGroup(unittest.TestCase):
    def enter_group(self):
        (GROUP / "cgroup.procs").write_text("0")
        self.addCleanup((ROOT / "cgroup.procs").write_text, "0")


class Charging(InGroup):
    def assert_charged(self, least, pin):
        """`pin` takes at least `least` bytes, until the stack that it is given is closed."""
        self.enter_group()
        before, all_before = charged(), kernel_memory()
        with ExitStack() as files:
            pin(files)
            taken, all_taken = charged() - before, kernel_memory() - all_before
        self.assertGreaterEqual(taken, max(least, 0.9 * all_taken))
        self.assertLess(charged() - before, taken / 10)

    def test_open_files(self):
        sh("modprobe of_overlay_rs")
        for node in LOOPBACK, "/dev/icm20608", "/dev/srxxx", "/dev/of-overlay":

            def open_many(files, node=node):
                for _ in range(900):
                    files.callback(os.close, os.open(node, os.O_RDONLY))

            with self.subTest(node):
                self.assert_charged(900 * 128, open_many)

    def test_an_idle_file_holds_little(self):
        self.enter_group()
        before = charged()
        for _ in range(900):
            self.addCleanup(os.close, os.open(LOOPBACK, os.O_RDONLY))
        each = (charged() - before) // 900
        report(f"{each} bytes")
        self.assertLess(each, 1024)

    def test_messages(self):
        def send(files):
            file = files.enter_context(File(LOOPBACK))
            self.assertEqual(file.message(abi.Transfer(bytes(MIB), MIB)), MIB)
            self.assertEqual(file.run(echo(bytes(MIB))), MIB)

        self.assert_charged(4 * MIB, send)

    def test_lists_of_transfers(self):
        bus = self.enterContext(Bus(*["loopback"] * 32))
        nodes = [f"/dev/spidev{bus.add('spidev', select)}" for select in range(32)]
        too_long = [abi.Transfer(length=2 * MIB, rx_at=abi.BAD_ADDRESS)] * 511

        def send(files):
            for node in nodes:
                self.assertEqual(files.enter_context(File(node)).message(*too_long), "EMSGSIZE")

        self.assert_charged(32 * 511 * 32, send)

    def test_prepared_messages(self):
        def prepare(files):
            file, message = files.enter_context(File(LOOPBACK)), echo(bytes(4096))
            self.assertEqual([file.prepare(message) for _ in range(256)][-1], 255)

        self.assert_charged(2 * MIB, prepare)

    def test_queued_messages(self):
        bus = self.enterContext(Bus("target"))
        node = f"/dev/spidev{bus.set_handler(0, 'dh2228fv')}"

        def queue(files):
            ring = files.enter_context(Ring(files.enter_context(File(node))))
            ring.submit(*[Message(Transfer(rx=16384))] * 256)

        self.assert_charged(4 * MIB, queue)

    def test_a_stream_of_samples(self):
        def stream(files):
            imu = files.enter_context(sensor.Sensor())
            imu.configure(rate=4)
            imu.start()

        self.assert_charged(4096 * 32, stream)

    def test_a_model_and_a_capture(self):
        bus = self.enterContext(Bus("model"))
        for name, least in (f"{bus.number}.0", 5 * 65536), (f"{bus.number}-trace", 4 * MIB):
            with self.subTest(name):
                node = f"/dev/spi-sim{name}"
                self.assert_charged(least, lambda files, n=node: files.enter_context(File(n)))


class RunningOut(InGroup):
    def setUp(self):
        sh(f"rmmod spidev; modprobe spidev bufsiz={64 * MIB}")
        self.addCleanup(sh, "rmmod spidev; modprobe spidev")
        self.file = self.enterContext(File(LOOPBACK))

    def hoard(self, length):
        """Prepares messages on file after file until one is refused."""
        message = Message(Transfer(length=length, tx_at=1, rx_at=1))
        with ExitStack() as files:
            while (result := files.enter_context(File(LOOPBACK)).prepare(message)) == 0:
                pass
        self.assertEqual(result, "ENOMEM")
        self.assertEqual(self.file.run(echo(b"fine")), 4)
        self.assertIn("oom_kill 0\n", Path("/proc/vmstat").read_text())

    def test_in_a_cgroup(self):
        self.enter_group()
        (GROUP / "memory.max").write_text("16M")
        self.addCleanup((GROUP / "memory.max").write_text, "max")
        for length in 64 * MIB, 3 * MIB:
            self.hoard(length)

    def test_in_the_whole_guest(self):
        for length in 64 * MIB, 8 * MIB:
            self.hoard(length)
