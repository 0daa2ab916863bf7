# SPDX-License-Identifier: GPL-2.0
"""Extended messages, prepared messages and batches, on the simulator."""

import os
import signal
import threading
import time

import stack
from abi import BAD_ADDRESS, BITS_PER_WORD, PAGE, address, page_before_hole
from ext import (
    CS_CHANGE,
    CS_OFF,
    CYCLES,
    MIB,
    NSECS,
    REPORT_SPEED,
    File,
    Message,
    Transfer,
    delay,
    echo,
)
from pace import SLOWNESS
from rig import DESELECT, FLAG_CS_OFF, SELECT, TRANSFER, BusTest, sent
from ring import Ring
from simulator import wait_for

MS = 1_000_000


class Extended(BusTest):
    def test_the_limits_are_those_of_the_manual(self):
        limits = {"transfers": 4096, "bytes": MIB, "prepared": 256, "batch": 65536, "queued": 256}
        expected = limits | {"transfer_size": 64, "features": 15, "memory": 6 * MIB}
        expected["lock_ms"] = 10_000
        self.assertEqual(self.file.info(), expected)

    def test_4096_transfers_run_as_one_message(self):
        data = [index.to_bytes(2) for index in range(4096)]
        message = Message(*(Transfer(each, 2) for each in data))
        self.assertEqual(self.file.run(message), 8192)
        self.assertTrue(message.received == b"".join(data))

    def test_the_speed_is_reported_only_on_request(self):
        transfers = Transfer(b"a", speed=250_000), Transfer(b"b", effective=7)
        for tail in (b"", bytes(24)):
            for flags, speeds in ((0, [0, 7]), (REPORT_SPEED, [250_000, 1_000_000])):
                message = Message(*transfers, flags=flags, tail=tail)
                self.assertEqual((self.file.run(message), message.speeds), (2, speeds))

    def test_cs_off_clocks_with_the_chip_deselected(self):
        events = self.record()
        self.assertEqual(self.file.run(Message(Transfer(b"a", flags=CS_OFF), Transfer(b"b"))), 2)
        seen = [(event.kind, event.flags & FLAG_CS_OFF) for event in events()]
        self.assertEqual(seen, [(TRANSFER, FLAG_CS_OFF), (SELECT, 0), (TRANSFER, 0), (DESELECT, 0)])

    def test_a_transfer_s_delays_reach_the_wire(self):
        events = self.record()
        first = Transfer(
            b"a",
            flags=CS_CHANGE,
            speed=1000,
            delay=delay(60_000),
            word_delay=delay(700, NSECS),
            cs_change_delay=delay(200, CYCLES),
        )
        self.assertEqual(self.file.run(Message(first, Transfer(b"b"))), 2)
        _, transfer, deselect, select, _, _ = events()
        self.assertEqual(transfer.word_delay_ns, 700)
        self.assertGreaterEqual(deselect.time_ns - transfer.time_ns, 60 * MS)
        self.assertGreaterEqual(select.time_ns - deselect.time_ns, 200 * MS)

    def test_chip_select_timing_reaches_the_wire(self):
        timing = (delay(40_000), delay(50_000), delay(60_000))
        self.assertEqual(self.file.cs_timing(), (0, 0, 0))
        self.assertEqual(self.file.set_cs_timing(*timing), 0)
        self.assertEqual(self.file.set_cs_timing(delay(1, 3)), "EINVAL")
        self.assertEqual(self.file.set_cs_timing(reserved=1), "EINVAL")
        self.assertEqual(self.file.cs_timing(), timing)
        events = self.record()
        self.assertEqual([self.file.write(b"a"), self.file.write(b"b")], [1, 1])
        select, transfer, deselect, again = (event.time_ns for event in events()[:4])
        self.assertGreaterEqual(transfer - select, 40 * MS)
        self.assertGreaterEqual(deselect - transfer, 50 * MS)
        self.assertGreaterEqual(again - deselect, 60 * MS)

    def test_every_call_refuses_a_faulty_message_and_sends_nothing(self):
        good = Transfer(b"ab", 2)
        cases = [
            ("EINVAL", Message()),
            ("EINVAL", Message(good, flags=2)),
            ("EINVAL", Message(good, reserved=1)),
            *(("EINVAL", Message(good, size=size)) for size in (32, 68, 1032)),
            ("E2BIG", Message(good, tail=bytes(15) + b"\1")),
            ("EFAULT", Message(good, at=BAD_ADDRESS)),
            ("EMSGSIZE", Message(good, count=4097)),
            ("EMSGSIZE", Message(good, Transfer(rx=MIB - 1))),
            ("EINVAL", Message(good, Transfer(length=1))),
            ("EINVAL", echo(b"abc", bits=16)),
            ("EINVAL", echo(b"ab", flags=4)),
            ("EINVAL", echo(b"ab", tx_nbits=3)),
            ("EINVAL", echo(b"ab", rx_nbits=4)),
            ("EINVAL", echo(b"ab", delay=delay(1, 3))),
            ("EINVAL", echo(b"ab", cs_change_delay=1 << 24)),
            ("EINVAL", echo(b"ab", lane_mode=3)),
            ("EINVAL", echo(b"ab", timestamp_word=1)),
            ("EINVAL", echo(b"ab", timestamp_clock=1)),
        ]
        ring = self.enterContext(Ring(self.file))
        events = self.record()
        for index, (error, message) in enumerate(cases):
            # A message of nearly the same shape must not vouch for the faulty one.
            self.assertEqual([self.file.run(Message(good)), *ring.run(Message(good))], [2, 2])
            results = [self.file.run(message), self.file.prepare(message), *ring.run(message)]
            self.assertEqual((results, sent(events())), ([error] * 3, [b"ab"] * 2), index)


class Prepared(BusTest):
    def test_a_batch_runs_its_messages_in_order_with_packed_data(self):
        pair = self.file.prepare(echo(b"..", speed=300_000))
        command = self.file.prepare(Message(Transfer(b"."), Transfer(rx=3)))
        events = self.record()
        result = self.file.batch([pair, command, pair], b"abCdefgHij", 14, repeat=2)
        self.assertEqual(result, (0, 6, b"ab\0\0\0defg\0\0\0ij"))
        seen = events()
        self.assertEqual(b"|".join(sent(seen)), b"ab|C|\0\0\0|de|fg|H|\0\0\0|ij")
        self.assertEqual([event.kind for event in seen].count(SELECT), 6)
        self.assertEqual(seen[1].speed, 300_000)

    def test_a_faulty_batch_sends_nothing(self):
        pair = self.file.prepare(echo(b".."))
        events = self.record()
        for error, result in (
            ("ENOENT", self.file.batch([pair, pair + 1], b"abcd", 4)),
            ("EINVAL", self.file.batch([pair, pair], b"abc", 4)),
            ("EINVAL", self.file.batch([pair], b"ab", 3)),
            ("EINVAL", self.file.batch([], b"", 0)),
            ("EINVAL", self.file.batch([pair], b"", 0, repeat=0)),
            ("EINVAL", self.file.batch([pair], b"ab", 2, reserved=1)),
            ("EMSGSIZE", self.file.batch([pair, pair], b"", 0, repeat=1 << 31)),
            ("EMSGSIZE", self.file.batch([pair], b"", 0, repeat=65537)),
            ("EFAULT", self.file.batch([pair], b"ab", 2, tx_at=BAD_ADDRESS)),
        ):
            self.assertEqual(result[:2], (error, 0))
        self.assertEqual(events(), [])

    def test_a_batch_that_fails_says_how_far_it_got(self):
        pair = self.file.prepare(echo(b".."))
        self.bus.set("cs0/fault", "error errno=5 skip=2 count=1")
        result = self.file.batch([pair], b"abcdef", 6, repeat=3)
        self.assertEqual(result, ("EIO", 2, b"abcd\xa5\xa5"))
        memory = page_before_hole()
        result = self.file.batch([pair], b"abcdef", 6, repeat=3, rx_at=address(memory) + PAGE - 2)
        self.assertEqual((*result[:2], memory[PAGE - 2 : PAGE]), ("EFAULT", 1, b"ab"))

    def test_a_prepared_message_follows_the_word_size(self):
        odd = self.file.prepare(echo(b"..."))
        self.assertEqual(self.file.set(BITS_PER_WORD, 16), 0)
        self.assertEqual(self.file.batch([odd], b"abc", 3)[:2], ("EINVAL", 0))
        self.assertEqual(self.file.set(BITS_PER_WORD, 8), 0)
        self.assertEqual(self.file.batch([odd], b"abc", 3), (0, 1, b"abc"))

    def test_each_file_has_256_ids(self):
        small = echo(b".")
        self.assertEqual([self.file.prepare(small) for _ in range(257)], [*range(256), "ENOBUFS"])
        with File(self.node) as other:
            self.assertEqual(other.batch([0], b"a", 1)[0], "ENOENT")
            self.assertEqual(other.prepare(small), 0)
        self.assertEqual([self.file.unprepare(7), self.file.unprepare(7)], [0, "ENOENT"])
        self.assertEqual(self.file.prepare(small), 7)

    def test_memory_is_limited_and_comes_back_at_close(self):
        large = echo(bytes(MIB))
        before = stack.kernel_memory()
        for _ in range(4):
            with File(self.node) as file:
                self.assertEqual([file.prepare(large) for _ in range(3)], [0, 1, "ENOBUFS"])
                self.assertEqual([file.unprepare(0), file.prepare(large)], [0, 0])
        self.assertLess(stack.kernel_memory() - before, MIB)

    def test_a_long_batch_can_be_killed(self):
        slow = self.file.prepare(Message(Transfer(length=0, delay=delay(50_000))))
        events = self.record()
        if (child := os.fork()) == 0:
            self.file.batch([slow], b"", 0, repeat=65536)
            os._exit(0)
        wait_for(events)
        os.kill(child, signal.SIGKILL)
        wait_for(lambda: os.waitpid(child, os.WNOHANG)[0])

    def test_batches_that_wait_for_the_bus_can_be_killed(self):
        files = [self.enterContext(File(f"/dev/spidev{self.bus.number}.0")) for _ in range(40)]
        pause_s = 0.1 * SLOWNESS
        slow = Message(*(Transfer(length=0, delay=delay(50_000)) for _ in range(2 * SLOWNESS)))
        batches = [(file.batch, [file.prepare(slow)]) for file in files]
        started, tell = os.pipe()
        self.addCleanup(os.close, started)
        if (child := os.fork()) == 0:
            for batch, ids in batches:
                threading.Thread(target=batch, args=(ids, b"", 0), kwargs={"repeat": 100}).start()
            os.close(tell)
            signal.pause()
        os.close(tell)
        os.read(started, 1)
        time.sleep(pause_s)
        killed_at = time.monotonic()
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        self.assertLess(time.monotonic() - killed_at, 10 * pause_s)

    def test_unbind_ends_every_call(self):
        pair = self.file.prepare(echo(b".."))
        stack.unbind(f"spi{self.bus.number}.0")
        results = [
            self.file.batch([pair], b"ab", 2)[0],
            self.file.run(echo(b"a")),
            self.file.prepare(echo(b"a")),
            self.file.cs_timing(),
            self.file.set_cs_timing(),
        ]
        self.assertEqual(results, ["ESHUTDOWN"] * 5)
        self.assertEqual(self.file.unprepare(pair), 0)
