# SPDX-License-Identifier: GPL-2.0
"""Delays and chip-select timing in clock cycles. At 1 kHz, a cycle is a millisecond."""

import time
from pathlib import Path

import drivers  # noqa: F401
import abi
from chips import sh
from ext import CS_CHANGE, CS_OFF, CYCLES, Message, Transfer, delay
from rig import DESELECT, SELECT, TRANSFER, BusTest
from ways import WAYS, sender

MS = 1_000_000
WINDOW = [SELECT, TRANSFER, DESELECT]


def cycles(count):
    return delay(count, CYCLES)


class Case(BusTest):
    def assert_wire(self, events, kinds, least_ms):
        """`least_ms` has the time from each event to the next."""
        self.assertEqual([event.kind for event in events], kinds)
        for index, least in enumerate(least_ms):
            gap = events[index + 1].time_ns - events[index].time_ns
            self.assertGreaterEqual(gap, least * MS, f"after event {index}")


class ChipSelect(Case):
    def setUp(self):
        super().setUp()
        self.timing = cycles(20), cycles(30), cycles(80)
        self.assertEqual(self.file.set_cs_timing(*self.timing), 0)

    def test_timing_follows_the_node_s_speed_in_every_way(self):
        self.assertEqual(self.file.write(b"a"), 1)
        self.assertEqual(self.file.set(abi.SPEED, 1000), 0)
        self.assertEqual(self.file.cs_timing(), self.timing)
        events = self.record()
        for way in WAYS:
            with self.subTest(way), sender(way, self.file, 1) as send:
                self.assertEqual([send(b"a"), send(b"b")], [(1, b"a"), (1, b"b")])
                self.assert_wire(events(), WINDOW * 2, [20, 30, 80, 20, 30])

    def test_each_selection_follows_its_own_transfers(self):
        events = self.record()
        message = Message(
            Transfer(b"a", speed=1000),
            Transfer(b"b", speed=500, flags=CS_CHANGE, cs_change_delay=delay(10_000)),
            Transfer(b"c", speed=1000, delay=delay(50_000)),
            Transfer(b"d", flags=CS_OFF),
            Transfer(b"e", speed=500, flags=CS_CHANGE),
        )
        self.assertEqual(self.file.run(message), 5)
        kinds = [SELECT, TRANSFER, TRANSFER, DESELECT, *WINDOW, TRANSFER, SELECT, TRANSFER]
        self.assert_wire(events(), kinds, [20, 0, 60, 170, 20, 80, 80, 0, 40])

    def test_a_message_that_was_prepared_earlier_gets_the_timing(self):
        self.assertEqual(self.file.set_cs_timing(), 0)
        prepared = self.file.prepare(Message(Transfer(b"a", speed=1000)))
        self.assertEqual(self.file.set_cs_timing(cycles(40), delay(30_000)), 0)
        events = self.record()
        self.assertEqual(self.file.batch([prepared], b"a", 0)[:2], (0, 1))
        self.assert_wire(events(), WINDOW, [40, 30])

    def test_the_limits_on_delays_apply(self):
        self.assertEqual(self.file.run(Message(Transfer(b"a", speed=39))), "EINVAL")
        selections = [Transfer(b"a", speed=1000, flags=CS_CHANGE)] * 300
        self.assertEqual(self.file.run(Message(*selections)), "EMSGSIZE")


class LongDelays(Case):
    """For an empty transfer the core knows no rate, as on most C controllers, and halves it."""

    def test_one_after_a_transfer(self):
        events = self.record()
        pause = Transfer(length=0, speed=1000, delay=cycles(1600), flags=CS_CHANGE)
        self.assertEqual(self.file.run(Message(Transfer(b"a"), pause, Transfer(b"b"))), 2)
        self.assert_wire(events(), WINDOW * 2, [0, 1600])

    def test_one_with_the_chip_deselected(self):
        events = self.record()
        pause = Transfer(length=0, speed=1000, cs_change_delay=cycles(1600), flags=CS_CHANGE)
        self.assertEqual(self.file.run(Message(Transfer(b"a"), pause, Transfer(b"b"))), 2)
        self.assert_wire(events(), WINDOW * 2, [0, 0, 1600])

    def test_one_cycle_at_one_hertz(self):
        start = time.monotonic()
        self.assertEqual(self.file.run(Message(Transfer(length=0, speed=1, delay=cycles(1)))), 0)
        self.assertGreaterEqual(time.monotonic() - start, 1)


class SlowController(Case):
    def setUp(self):
        sh("modprobe spi_rs_test_worst_case")
        highest = Path("/sys/module/spi_rs_test_worst_case/parameters/max_speed_hz")
        highest.write_text("1000")
        self.addCleanup(highest.write_text, "0")
        super().setUp()

    def test_the_limits_apply_at_the_controller_s_highest_rate(self):
        def prepare(*counts):
            transfers = (Transfer(b"1", speed=1_000_000, delay=cycles(it)) for it in counts)
            return self.file.prepare(Message(*transfers))

        self.assertEqual(prepare(*[2000] * 17), 0)
        self.assertEqual([prepare(2001), prepare(*[2000] * 17, 1)], ["EINVAL", "EMSGSIZE"])

    def test_delays_that_the_core_may_double_count_twice(self):
        second = Transfer(b"1", delay=cycles(1000))
        results = [self.file.prepare(Message(*[second] * count)) for count in (17, 18)]
        self.assertEqual(results, [0, "EMSGSIZE"])

    def test_a_word_delay_that_the_core_cannot_count_is_refused(self):
        results = [
            self.file.prepare(Message(Transfer(b"12", word_delay=cycles(count))))
            for count in (999, 2200)
        ]
        self.assertEqual(results, [0, "EINVAL"])
