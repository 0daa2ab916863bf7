# SPDX-License-Identifier: GPL-2.0
"""What one user's calls cost, in a guest whose clock counts instructions."""

import os
import signal
import time
import unittest
from pathlib import Path

import drivers  # noqa: F401
from chips import sh
from ext import File, Message, Transfer, echo
from pace import report
from ring import Ring
from simulator import Bus


def costs(address):
    lines = sh(f"message_cost /dev/spidev{address}").splitlines()
    return {way: int(cost) for way, cost in map(str.split, lines)}


class Cost(unittest.TestCase):
    def test_64_devices_and_100_files_cost_what_one_does(self):
        first = self.enterContext(Bus(*["loopback"] * 32))
        alone = costs(first.add("spidev", 0))
        second = self.enterContext(Bus(*["loopback"] * 32))
        addresses = [first.add("spidev", select) for select in range(1, 32)]
        addresses += [second.add("spidev", select) for select in range(32)]
        # Each device is in use, and the last has 100 files that hold a prepared message each.
        for address in addresses + addresses[-1:] * 99:
            file = self.enterContext(File(f"/dev/spidev{address}"))
            self.assertEqual(file.prepare(echo(b"abcd")), 0)
        crowded = costs(addresses[-1])
        report(", ".join(f"{way} {alone[way]} and {crowded[way]}" for way in alone))
        for way in alone:
            with self.subTest(way):
                self.assertLess(crowded[way], 1.02 * alone[way])

    def test_closing_costs_the_same_for_each_file(self):
        def cost_of_each(count):
            files, message = [File(node) for _ in range(count)], echo(b"abcd")
            for file in files:
                self.assertEqual([file.prepare(message) for _ in range(256)][-1], 255)
            start = time.thread_time_ns()
            for file in files:
                file.close()
            return (time.thread_time_ns() - start) // count

        node = f"/dev/spidev{self.enterContext(Bus('loopback')).add('spidev', 0)}"
        few, many = cost_of_each(3), cost_of_each(30)
        report(f"closing one of 3 files {few}, one of 30 {many}")
        self.assertLess(many, 1.5 * few)

    def test_a_ring_that_waits_for_a_stopped_thread_leaves_the_cpu_idle(self):
        def idle_seconds():
            return float(Path("/proc/uptime").read_text().split()[1])

        bus = self.enterContext(Bus("target"))
        file = self.enterContext(File(f"/dev/spidev{bus.set_handler(0, 'dh2228fv')}"))
        ring = Ring(file)
        if (child := os.fork()) == 0:
            ring.submit(Message(Transfer(rx=4)))
            ring.close()
            os.kill(os.getpid(), signal.SIGSTOP)
            os._exit(0)
        os.waitpid(child, os.WUNTRACED)
        self.addCleanup(os.waitpid, child, 0)
        self.addCleanup(os.kill, child, signal.SIGCONT)
        ring.close()
        before = idle_seconds()
        time.sleep(0.5)
        self.assertGreater(idle_seconds() - before, 0.4)
