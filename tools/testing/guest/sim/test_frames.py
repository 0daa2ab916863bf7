# SPDX-License-Identifier: GPL-2.0
"""How the host's frames meet the messages of a simulated target."""

import os
import struct
import subprocess
import time

from common import CPHA, CPOL, LSB_FIRST, Case
from simulator import Bus, Spidev


class OnWire(Case):
    def setUp(self):
        super().setUp()
        self.bus = self.enterContext(Bus("target"))
        self.bus.set("cs0/ready_timeout_ms", 20_000)
        self.host = self.enterContext(self.bus.spidev(0))

    def assert_frames(self, **expected):
        kinds = "complete", "short", "long", "unarmed", "empty"
        counts = {kind: int(self.bus.get(f"cs0/frames_{kind}")) for kind in kinds}
        self.assertEqual({kind: count for kind, count in counts.items() if count}, expected)


class SpidevOnTarget(OnWire):
    def setUp(self):
        super().setUp()
        self.target = self.enterContext(Spidev(self.bus.set_handler(0, "dh2228fv")))
        # Ends any wait that a failed test leaves behind.
        self.addCleanup(self.bus.close)

    def arm(self, *transfers, **options):
        return self.pool.submit(self.target.message, *transfers, **options)

    def check_aligned(self):
        received = self.arm(b"pong")
        self.assertEqual(self.host.message(b"ping"), b"pong")
        self.assertEqual(received.result(30), b"ping")

    def test_transfers_need_not_line_up(self):
        down, up = os.urandom(100_000), os.urandom(100_000)
        received = self.arm(up[:1], b"", up[1:70_000], up[70_000:])
        self.assertTrue(self.host.message(down[:3], down[3:]) == up)
        self.assertTrue(received.result(30) == down)
        self.assert_frames(complete=1)

    def test_frame_spans_messages_of_the_host(self):
        received = self.arm(b"pong")
        self.assertEqual(self.host.message(b"pi", cs_change=1) + self.host.message(b"ng"), b"pong")
        self.assertEqual(received.result(30), b"ping")

    def test_short_frame(self):
        for transfers in [b"abcd"], [b"ab", b"cd"]:
            received = self.arm(*transfers)
            self.assertEqual(self.host.message(b"12"), b"ab")
            with self.fails("EMSGSIZE"):
                received.result(30)
            self.check_aligned()
        self.assert_frames(short=2, complete=2)

    def test_surplus_never_reaches_the_next_message(self):
        first = self.arm(b"ab")
        self.assertEqual(self.host.message(b"123", cs_change=1), b"ab\0")
        self.assertEqual(first.result(30), b"12")
        second = self.arm(b"cd")
        time.sleep(0.1)
        self.assertEqual(self.host.message(b"45"), b"\0\0")
        self.assertEqual(self.host.message(b"67"), b"cd")
        self.assertEqual(second.result(30), b"67")
        self.assert_frames(long=1, complete=1)

    def test_window_without_clocks(self):
        received = self.arm(b"pong")
        time.sleep(0.1)
        self.host.message(b"")
        self.assertEqual(self.host.message(b"ping"), b"pong")
        self.assertEqual(received.result(30), b"ping")
        self.assert_frames(empty=1, complete=1)

    def test_nothing_armed_costs_one_wait(self):
        self.bus.set("cs0/ready_timeout_ms", 200)
        with self.takes(0.2, 5):
            self.assertEqual(self.host.message(b"lost"), bytes(4))
        self.bus.set("cs0/ready_timeout_ms", 20_000)
        with self.takes(0, 10):
            self.assertEqual(self.host.message(b"lo", cs_change=1), bytes(2))
        received = self.arm(b"pong")
        time.sleep(0.1)
        self.assertEqual(self.host.message(b"st"), bytes(2))
        while (answer := self.host.message(b"ping")) == bytes(4):
            pass
        self.assertEqual((answer, received.result(30)), (b"pong", b"ping"))
        self.assertGreaterEqual(int(self.bus.get("cs0/frames_unarmed")), 2)

    def test_a_frame_that_met_an_idle_target_costs_no_later_one(self):
        def answer_late():
            time.sleep(0.02)
            return self.target.message(b"pong")

        for _ in range(3):
            self.bus.set("cs0/ready_timeout_ms", 1500)
            self.assertEqual(self.host.message(b"lost"), bytes(4))
            received = self.pool.submit(answer_late)
            self.assertEqual(self.host.message(b"ping"), b"pong")
            self.assertEqual(received.result(30), b"ping")
        self.assert_frames(unarmed=3, complete=3)

    def test_a_target_that_stays_idle_is_waited_for_again_after_a_pause(self):
        self.bus.set("cs0/ready_timeout_ms", 500)
        with self.takes(0.5, 15):
            for _ in range(100):
                self.assertEqual(self.host.message(b"lost"), bytes(4))
        time.sleep(0.6)
        with self.takes(0.5, 15):
            self.host.message(b"lost")

    def test_word_sizes_differ(self):
        received = self.arm(struct.pack("2H", 0xABC, 0xDEF), bits=12)
        self.assertEqual(self.host.message(b"\x12", b"\x34\x56"), b"\xab\xcd\xef")
        self.assertEqual(received.result(30), struct.pack("2H", 0x123, 0x456))

    def test_modes_differ(self):
        for mode, to_target, to_host in [
            (CPOL | CPHA, b"\x83\x02", b"\xc1\x04"),
            (LSB_FIRST, b"\xc1\x40", b"\x83\x20"),
            (CPHA, b"\x41\x81", b"\x60\x82"),
        ]:
            self.target.set_mode(mode)
            received = self.arm(b"\xc1\x04")
            self.assertEqual(self.host.message(b"\x83", b"\x02"), to_host)
            self.assertEqual(received.result(30), to_target)


class KernelHandler(OnWire):
    def test_no_handler(self):
        with self.takes(0, 10):
            self.assertEqual(self.host.message(b"lost"), bytes(4))
        self.assert_frames(unarmed=1)

    def test_a_handler_that_has_gone_is_not_waited_for(self):
        self.bus.set_handler(0, "dh2228fv")
        self.bus.set_handler(0, "(null)")
        with self.takes(0, 10):
            self.assertEqual(self.host.message(b"lost"), bytes(4))

    def test_c_handler_catches_every_frame(self):
        (module,) = subprocess.check_output(
            "find /lib/modules/c/kernel -name spi-slave-time.ko".split(), text=True
        ).split()
        subprocess.run(["insmod", module], check=True)
        self.addCleanup(subprocess.run, ["rmmod", "spi_slave_time"], check=True)
        self.bus.set_handler(0, "spi-slave-time")
        times = [struct.unpack(">II", self.host.message(bytes(8))) for _ in range(500)]
        self.assertEqual(times, sorted(set(times)))
        self.assertAlmostEqual(times[-1][0], time.monotonic(), delta=10)
        self.assert_frames(complete=500)
