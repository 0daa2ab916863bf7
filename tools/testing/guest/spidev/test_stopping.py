# SPDX-License-Identifier: GPL-2.0
"""What a program has queued lets it be stopped, and lets the system sleep."""

import os
import signal
from functools import partial

from ext import File, Message, Transfer, echo
from processes import SharedBus, lasting, suspend
from rig import BusTest
from ring import Ring
from simulator import wait_for

CANCEL_ALL = 1


class Waiting(SharedBus):
    def test_a_program_that_submits_behind_a_lock_can_be_stopped(self):
        def submit():
            ring = Ring(self.file)
            tickets = ring.submit(*(echo(bytes(length)) for length in (1, 2, 3)))
            os.kill(os.getpid(), signal.SIGSTOP)
            return ring.wait(*tickets)

        self.lock()
        child = self.child(submit).start()
        os.waitpid(child.pid, os.WUNTRACED)
        self.unlock()
        wait_for(lambda: len(self.sent()) == 3)
        child.send(signal.SIGCONT)
        self.assertEqual(child.result(), [1, 2, 3])

    def test_the_system_sleeps_while_calls_wait_for_a_lock(self):
        children = [self.child(partial(self.file.write, b"w")) for _ in range(2)]
        ring = self.enterContext(Ring(self.file))
        self.assertEqual(self.neighbour.lock(1500), 0)
        tickets = ring.submit(echo(b"r"))
        for child in children:
            child.start()
        suspend()
        self.assertEqual([child.result() for child in children] + ring.wait(*tickets), [1] * 3)

    def test_the_system_sleeps_while_many_wait_to_send(self):
        message = lasting(1000)
        children = [self.child(partial(self.file.run, message)) for _ in range(8)]
        self.lock()
        for child in children:
            child.start().blocked()
        self.unlock()
        suspend()
        self.assertLess(len(self.sent()), 7)

    def test_the_system_sleeps_while_a_ring_is_full(self):
        ring = self.enterContext(Ring(self.file))
        tickets = ring.submit(*(lasting(200, bytes([index])) for index in range(250)))
        suspend()
        count = len(self.sent())
        wait_for(lambda: len(self.sent()) > count + 1)
        cancelled = ring.cancel(flags=CANCEL_ALL)
        ran = 250 - cancelled
        self.assertEqual(ring.wait(*tickets), [1] * ran + ["ECANCELED"] * cancelled)
        self.assertEqual(b"".join(self.sent()), bytes(range(ran)))


class Target(BusTest):
    def test_the_system_sleeps_while_two_files_wait_for_the_host(self):
        files = [self.enterContext(File(self.target_node)) for _ in range(2)]
        rings = [self.enterContext(Ring(file)) for file in files]
        tickets = [ring.submit(*[Message(Transfer(rx=4))] * 2) for ring in rings]
        suspend()
        for ring, queued in zip(rings, tickets, strict=True):
            self.assertEqual(ring.wait(*queued), ["EINTR"] * 2)
