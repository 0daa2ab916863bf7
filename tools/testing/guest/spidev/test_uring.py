# SPDX-License-Identifier: GPL-2.0
"""Messages through io_uring, on the simulator."""

import os
import random
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import stack
from abi import BAD_ADDRESS, MODE, SPEED
from ext import CS_CHANGE, MIB, REPORT_SPEED, File, Message, Transfer, delay, echo
from rig import TRANSFER, BusTest, sent
from ring import ASYNC, DEFER_TASKRUN, LINK, SQPOLL, Ring
from simulator import wait_for

CANCEL_ALL = 1


def slow():
    """Takes two seconds."""
    return Message(Transfer(b"s", speed=1000, delay=delay(2000, unit=2)))


def frames(count, length=4):
    return [Message(Transfer(rx=length)) for _ in range(count)]


def open_files():
    """Grows with each open file."""
    return int((stack.MODULE / "refcnt").read_text())


class Host(BusTest):
    def test_messages_run_in_order_on_every_kind_of_ring(self):
        rng = random.Random(5)
        events = self.record()
        for flags in (0, DEFER_TASKRUN, SQPOLL):
            with Ring(self.file, flags) as ring:
                for _ in range(2):
                    data = [rng.randbytes(rng.choice((1, 4, 300))) for _ in range(40)]
                    messages = [echo(each) for each in data]
                    self.assertEqual(ring.run(*messages), [len(each) for each in data])
                    self.assertTrue([each.received for each in messages] == data == sent(events()))

    def test_worker_threads_and_links(self):
        ring = self.enterContext(Ring(self.file))
        messages = [echo(bytes([index])) for index in range(20)]
        self.assertEqual(ring.wait(*(ring.push(each, flags=ASYNC) for each in messages)), [1] * 20)
        self.assertEqual(b"".join(each.received for each in messages), bytes(range(20)))
        self.bus.set("cs0/fault", "error errno=5 skip=1 count=1")
        chain = [ring.push(echo(b"a"), flags=flags) for flags in (LINK, LINK, 0)]
        self.assertEqual(ring.wait(*chain), [1, "EIO", "ECANCELED"])

    def test_threads_share_a_file(self):
        def is_echoed(seed):
            data = [bytes([seed, index]) for index in range(50)]
            messages = [echo(each) for each in data]
            with Ring(self.file) as ring:
                return ring.run(*messages) == [2] * 50 and [m.received for m in messages] == data

        with ThreadPoolExecutor(3) as pool:
            self.assertEqual(list(pool.map(is_echoed, range(3))), [True] * 3)

    def test_a_failure_is_that_of_one_message(self):
        ring = self.enterContext(Ring(self.file))
        self.bus.set("cs0/fault", "error errno=5 count=1")
        bad = [Message(Transfer(length=1, **{side: BAD_ADDRESS})) for side in ("tx_at", "rx_at")]
        self.assertEqual(ring.run(echo(b"a"), *bad, echo(b"b")), ["EIO", "EFAULT", "EFAULT", 1])
        self.assertEqual(ring.wait(ring.command(1, 0, 0)), ["ENOTTY"])
        self.assertEqual(ring.wait(ring.push(echo(b"a"), command_flags=1)), ["EINVAL"])
        self.assertEqual([ring.cancel(flags=2), ring.cancel(flags=1 << 32)], ["EINVAL"] * 2)

    def test_a_repeated_message_follows_the_settings(self):
        ring = self.enterContext(Ring(self.file))
        message = Message(Transfer(b"a"), flags=REPORT_SPEED)
        for speed in (100_000, 200_000):
            self.assertEqual(self.file.set(SPEED, speed), 0)
            self.assertEqual((ring.run(message), message.speeds), ([1], [speed]))

    def test_only_waiting_messages_can_be_cancelled(self):
        ring = self.enterContext(Ring(self.file))
        events = self.record()
        messages = ((slow(), 1), (echo(b"a"), 2), (echo(b"b"), 3), (echo(b"c"), 2))
        tickets = [ring.push(message, tag) for message, tag in messages]
        self.assertEqual([ring.cancel(tag) for tag in (2, 1, 9)], [2, "EALREADY", "ENOENT"])
        self.assertEqual(ring.wait(*tickets), [1, "ECANCELED", 1, "ECANCELED"])
        self.assertEqual(sent(events()), [b"s", b"b"])

    def test_closing_the_ring_drops_what_has_not_started(self):
        events, files = self.record(), open_files()
        with File(self.node) as file, Ring(file) as ring:
            ring.submit(slow(), echo(b"a"), echo(b"b"))
        wait_for(lambda: open_files() == files)
        self.assertEqual(sent(events()), [b"s"])

    def test_unbind_lets_the_running_message_end(self):
        ring = self.enterContext(Ring(self.file))
        events = self.record()
        tickets = ring.submit(slow(), echo(b"a"), echo(b"b"))
        wait_for(lambda: TRANSFER in [event.kind for event in events()])
        stack.unbind(f"spi{self.bus.number}.0")
        self.assertEqual(ring.wait(*tickets), [1, "ESHUTDOWN", "ESHUTDOWN"])


class Target(BusTest):
    def setUp(self):
        super().setUp()
        self.target = self.enterContext(File(self.target_node))
        self.ring = self.enterContext(Ring(self.target))
        self.bus.set("cs1/ready_timeout_ms", 5000)

    def burst(self, data):
        """Sends each item as a frame, all in one call."""
        transfers = [Transfer(each, flags=CS_CHANGE) for each in data[:-1]] + [Transfer(data[-1])]
        self.assertEqual(self.host.run(Message(*transfers)), sum(map(len, data)))

    def test_queued_buffers_take_a_burst_with_no_help_from_the_reader(self):
        data = [index.to_bytes(4) for index in range(200)]
        buffers = frames(200)
        # Such a ring does nothing until its thread asks, and that is busy being the host.
        with Ring(self.target, DEFER_TASKRUN) as ring:
            tickets = ring.submit(*buffers)
            self.burst(data)
            self.assertEqual(ring.wait(*tickets), [4] * 200)
        self.assertEqual([each.received for each in buffers], data)
        self.assertEqual(self.bus.get("cs1/frames_unarmed"), "0")

    def test_one_buffer_loses_the_rest_of_a_burst(self):
        tickets = self.ring.submit(*frames(1))
        self.burst([b"1111"])
        self.bus.set("cs1/ready_timeout_ms", 10)
        self.burst([b"2222", b"3333"])
        self.assertEqual(self.ring.wait(*tickets), [4])
        self.assertEqual(self.bus.get("cs1/frames_unarmed"), "2")

    def test_a_short_frame_costs_one_buffer(self):
        buffers = frames(2)
        tickets = self.ring.submit(*buffers)
        self.burst([b"no", b"good"])
        self.assertEqual(self.ring.wait(*tickets), ["EMSGSIZE", 4])
        self.assertEqual(buffers[1].received, b"good")

    def test_cancelling_the_armed_message_spares_the_next(self):
        for _ in range(20):
            armed, following = frames(2)
            tickets = self.ring.push(armed, tag=1), self.ring.push(following, tag=2)
            self.assertEqual(self.ring.cancel(1), 1)
            self.burst([b"next"])
            self.assertEqual(self.ring.wait(*tickets), ["ECANCELED", 4])
            self.assertEqual(following.received, b"next")

    def test_an_abort_from_elsewhere_empties_the_queue(self):
        tickets = self.ring.submit(*frames(3))
        with File(self.target_node) as other, Ring(other) as ring:
            ring.submit(*frames(1))
            self.assertEqual(ring.cancel(), 1)
        self.assertEqual(self.ring.wait(*tickets), ["EINTR"] * 3)

    def test_a_blocked_reader_does_not_hold_up_the_ring(self):
        command = ["dd", f"if={self.target_node}", "bs=4", "count=1", "status=none"]
        reader = self.enterContext(subprocess.Popen(command, stdout=subprocess.PIPE))
        self.addCleanup(reader.kill)
        process = Path("/proc", str(reader.pid))
        wait_for(
            lambda: (process / "fd/0").readlink() == Path(self.target_node)
            and "(sleeping)" in (process / "status").read_text()
        )
        self.assertEqual(self.ring.run(*frames(1)), ["EBUSY"])
        self.burst([b"data"])
        self.assertEqual(reader.stdout.read(), b"data")

    def test_settings_wait_for_an_empty_queue(self):
        tickets = self.ring.submit(*frames(1))
        self.assertEqual([self.target.set(MODE, 1), self.target.set_cs_timing()], ["EBUSY"] * 2)
        self.assertEqual((self.ring.cancel(), self.ring.wait(*tickets)), (1, ["ECANCELED"]))
        self.assertEqual(self.target.set(MODE, 1), 0)

    def test_the_limits_on_messages_and_memory(self):
        for allowed, length in ((256, 4), (5, MIB), (256, 8)):
            *queued, refused = self.ring.submit(*frames(1, length) * (allowed + 1))
            self.assertEqual(self.ring.wait(refused), ["ENOBUFS"])
            self.assertEqual(self.ring.cancel(tag=9, flags=CANCEL_ALL), allowed)
            self.assertEqual(self.ring.wait(*queued), ["ECANCELED"] * allowed)

    def test_messages_outlast_their_file_descriptor(self):
        files, (buffer,) = open_files(), frames(1)
        tickets = self.ring.submit(buffer)
        self.target.close()
        self.assertEqual(open_files(), files)
        self.burst([b"late"])
        self.assertEqual((self.ring.wait(*tickets), buffer.received), ([4], b"late"))
        wait_for(lambda: open_files() < files)

    def leaves_nothing(self, end):
        """`end` gets rid of 2 MiB of queued messages, on a file of its own."""
        files, memory = open_files(), stack.kernel_memory()
        for flags in (0, DEFER_TASKRUN, SQPOLL) * 2:
            end(flags, frames(1, MIB // 8) * 16)
            wait_for(lambda: open_files() == files)
        wait_for(lambda: stack.kernel_memory() - memory < MIB)
        with File(self.target_node) as target, Ring(target) as ring:
            self.assertEqual(target.set(MODE, 0), 0)
            tickets = ring.submit(*frames(1))
            self.burst([b"fine"])
            self.assertEqual(ring.wait(*tickets), [4])

    def queue(self, ring, messages):
        tickets = ring.submit(*messages)
        # A command behind them shows that they have all been taken.
        self.assertEqual((ring.cancel(tag=9), len(ring.results)), ("ENOENT", 1))
        return tickets

    def test_closing_with_messages_in_flight(self):
        def close(flags, messages):
            with File(self.target_node) as target, Ring(target, flags) as ring:
                self.queue(ring, messages)

        self.leaves_nothing(close)

    def test_killing_with_messages_in_flight(self):
        def kill(flags, messages):
            if (child := os.fork()) == 0:
                try:
                    ring = Ring(File(self.target_node), flags)
                    self.queue(ring, messages)
                    os.kill(os.getpid(), signal.SIGKILL)
                finally:
                    os._exit(1)
            self.assertEqual(os.waitpid(child, 0)[1], signal.SIGKILL)

        self.leaves_nothing(kill)

    def test_unbinding_with_messages_in_flight(self):
        def unbind(flags, messages):
            with File(self.target_node) as target, Ring(target, flags) as ring:
                tickets = self.queue(ring, messages)
                stack.unbind(f"spi{self.target_address}")
                self.assertEqual(ring.wait(*tickets) + ring.run(echo(b"a")), ["ESHUTDOWN"] * 17)
            stack.bind(f"spi{self.target_address}")

        self.leaves_nothing(unbind)

    def test_removing_the_controller_with_messages_in_flight(self):
        tickets = self.queue(self.ring, frames(3))
        self.bus.close()
        self.assertEqual(self.ring.wait(*tickets), ["ESHUTDOWN"] * 3)
