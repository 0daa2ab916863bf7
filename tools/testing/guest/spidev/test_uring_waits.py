# SPDX-License-Identifier: GPL-2.0
"""io_uring messages beside locks and changes of settings."""

import os
import signal
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import stack
from abi import BITS_PER_WORD, MODE
from ext import File, Message, Transfer, echo
from processes import SharedBus, lasting
from ring import Ring
from simulator import Bus, wait_for


def sender_waits_for_the_bus():
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            if "+spi_rs_job) D " in stat.read_text():
                return True
    return False


class Locks(SharedBus):
    def setUp(self):
        super().setUp()
        self.ring = self.enterContext(Ring(self.file))

    def test_messages_of_old_and_new_shapes_wait_in_order(self):
        self.assertEqual(self.ring.run(echo(b".")), [1])
        data = [b"a", b"bb", b"c", b"ddd", b"bb"]
        messages = [echo(each) for each in data]
        self.lock()
        tickets = self.ring.submit(*messages[:2], echo(b"odd", bits=16), *messages[2:])
        time.sleep(0.05)
        self.assertEqual(self.neighbour.write(b"L"), 1)
        self.unlock()
        self.assertEqual(self.ring.wait(*tickets), [1, 2, "EINVAL", 1, 3, 2])
        self.assertEqual([each.received for each in messages], data)
        self.assertEqual(self.sent(), [b".", b"L", *data])

    def test_no_message_fails_beside_a_program_that_keeps_locking(self):
        def keep_locking():
            while self.neighbour.lock(10_000) == 0:
                self.neighbour.write(b"[")
                self.neighbour.run(lasting(1, b"]"))
                self.neighbour.unlock()

        self.child(keep_locking).start()
        wait_for(self.sent)
        data = [index.to_bytes(2 + index % 2) for index in range(200)]
        self.assertEqual(self.ring.run(*map(echo, data)), [len(each) for each in data])
        sent = self.sent()
        self.assertEqual([each for each in sent if len(each) > 1], data)
        self.assertEqual({b for a, b in zip(sent, sent[1:], strict=False) if a == b"["}, {b"]"})

    def test_files_take_turns(self):
        other = self.enterContext(Ring(self.open()))
        self.lock()
        ours = self.ring.submit(*map(echo, (b"a", b"b", b"c")))
        theirs = other.submit(*map(echo, (b"1", b"2")))
        self.unlock()
        self.assertEqual(self.ring.wait(*ours) + other.wait(*theirs), [1] * 5)
        self.assertEqual(b"".join(self.sent()), b"a1b2c")

    def test_waiting_messages_can_be_cancelled_and_closed_under_the_lock(self):
        users = stack.MODULE / "refcnt"
        before, file = users.read_text(), self.open()
        self.lock()
        with Ring(file) as ring:
            tickets = [ring.push(echo(b"a"), tag) for tag in (1, 2)]
            self.assertEqual((ring.cancel(1), ring.wait(tickets[0])), (1, ["ECANCELED"]))
        file.close()
        wait_for(lambda: users.read_text() == before)
        self.unlock()
        self.assertEqual((self.ring.run(echo(b"b")), self.sent()), ([1], [b"b"]))

    def test_unbinding_ends_waiting_messages(self):
        self.lock()
        tickets = self.ring.submit(echo(b"a"), echo(b"b"))
        unbind = self.child(partial(stack.unbind, f"spi{self.bus.number}.0")).start()
        wait_for(lambda: self.file.get(MODE) == "ESHUTDOWN")
        self.unlock()
        self.assertEqual((unbind.result(), self.ring.wait(*tickets)), (None, ["ESHUTDOWN"] * 2))

    def test_messages_wait_for_a_change_and_are_checked_against_it(self):
        self.assertEqual(self.ring.run(echo(b"odd"), echo(b"even")), [3, 4])
        change = self.child(partial(self.file.set, BITS_PER_WORD, 16))
        self.lock()
        change.start().blocked()
        tickets = self.ring.submit(echo(b"odd"), echo(b"even"))
        wait_for(sender_waits_for_the_bus)
        self.unlock()
        self.assertEqual((change.result(), self.ring.wait(*tickets)), (0, ["EINVAL", 4]))


class Settings(SharedBus):
    def test_a_stopped_program_whose_messages_have_run_blocks_no_change(self):
        def submit_and_stop():
            ring = Ring(self.file)
            tickets = ring.submit(lasting(300), echo(b"a"), echo(b"b"))
            os.kill(os.getpid(), signal.SIGSTOP)
            return ring.wait(*tickets)

        child = self.child(submit_and_stop).start()
        os.waitpid(child.pid, os.WUNTRACED)
        wait_for(lambda: len(self.sent()) == 3)
        wait_for(lambda: self.file.set(MODE, 1) == 0, 5)
        child.send(signal.SIGCONT)
        self.assertEqual(child.result(), [1] * 3)

    def test_the_same_on_a_target(self):
        def submit_and_stop():
            ring, message = Ring(target), Message(Transfer(rx=4))
            tickets = ring.submit(message)
            os.kill(os.getpid(), signal.SIGSTOP)
            return ring.wait(*tickets), message.received

        bus = self.enterContext(Bus("target"))
        bus.set("cs0/ready_timeout_ms", 5000)
        host = self.enterContext(File(f"/dev/spidev{bus.add('spidev', 0)}"))
        target = self.enterContext(File(f"/dev/spidev{bus.set_handler(0, 'dh2228fv')}"))
        child = self.child(submit_and_stop).start()
        os.waitpid(child.pid, os.WUNTRACED)
        self.assertEqual([target.set(MODE, 0), host.write(b"data")], ["EBUSY", 4])
        wait_for(lambda: target.set(MODE, 0) == 0, 5)
        child.send(signal.SIGCONT)
        self.assertEqual(child.result(), ([4], b"data"))

    def test_a_change_is_refused_until_the_last_message_has_run(self):
        ring = self.enterContext(Ring(self.open()))
        self.lock()
        tickets = ring.submit(echo(b"a"))
        self.assertEqual([self.file.set(MODE, 1), self.file.set_cs_timing()], ["EBUSY"] * 2)
        self.unlock()
        self.assertEqual((ring.wait(*tickets), self.file.set(MODE, 1)), ([1], 0))
