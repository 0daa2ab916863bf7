# SPDX-License-Identifier: GPL-2.0
"""Processes that share a simulated bus."""

import ast
import os
import select
import signal
import time
import traceback
from pathlib import Path

from ext import CYCLES, File, delay, echo
from pace import SLOWNESS
from rig import BusTest, sent
from simulator import Bus, wait_for

# ioctl, read and write on arm64.
DEVICE_CALLS = ("29", "63", "64")
PATIENCE_S = 20 * SLOWNESS


def lasting(ms, data=b"."):
    return echo(data, speed=1000, delay=delay(ms, CYCLES))


def handle(number):
    """Installs a handler that does nothing, with SA_RESTART."""
    signal.signal(number, lambda *_: None)
    signal.siginterrupt(number, False)


def start_timer():
    handle(signal.SIGALRM)
    signal.setitimer(signal.ITIMER_REAL, 0.01, 0.01)


def suspend():
    """Freezes user space, and suspends and resumes every device."""
    Path("/sys/module/suspend/parameters/pm_test_delay").write_text("0")
    Path("/sys/power/pm_freeze_timeout").write_text(str(5000 * SLOWNESS))
    Path("/sys/power/pm_test").write_text("devices")
    Path("/sys/power/state").write_text("freeze")


class Child:
    """A process that calls `function` once it is started. It handles SIGUSR1."""

    def __init__(self, function):
        go, self.go = os.pipe()
        self.answer, answer = os.pipe()
        self.pid, self.status = os.fork(), None
        if self.pid == 0:
            try:
                handle(signal.SIGUSR1)
                os.read(go, 1)
                os.write(answer, b"!")
                os.write(answer, repr(function()).encode())
            except BaseException:
                os.write(answer, repr(traceback.format_exc()).encode())
            finally:
                os._exit(0)
        os.close(go)
        os.close(answer)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.status is None:
            self.send(signal.SIGKILL)
            os.waitpid(self.pid, 0)
        os.close(self.go)
        os.close(self.answer)

    def start(self):
        os.write(self.go, b"!")
        os.read(self.answer, 1)
        return self

    def send(self, number):
        os.kill(self.pid, number)

    def blocked(self):
        """Waits until it sleeps in a call on a device."""
        call = Path(f"/proc/{self.pid}/syscall")
        wait_for(lambda: call.read_text().split()[0] in DEVICE_CALLS)
        return self

    def stop(self, number=signal.SIGSTOP):
        self.send(number)
        wait_for(lambda: "(stopped)" in Path(f"/proc/{self.pid}/status").read_text(), 5)

    def ended(self):
        """Waits for its end, and returns its status."""
        assert select.select([self.answer], [], [], PATIENCE_S)[0], "it does not end"
        self.status = os.waitpid(self.pid, 0)[1]
        return self.status

    def result(self):
        self.ended()
        return ast.literal_eval(os.read(self.answer, 1 << 16).decode())


class SharedBus(BusTest):
    """Has `file` on a loopback at `node`, and `neighbour` on the next chip select."""

    def setUp(self):
        self.bus = self.enterContext(Bus("loopback", "loopback"))
        self.node = f"/dev/spidev{self.bus.add('spidev', 0)}"
        self.file = self.open()
        self.neighbour = self.enterContext(File(f"/dev/spidev{self.bus.add('spidev', 1)}"))
        self.events, self.seen = self.record(), []

    def open(self):
        return self.enterContext(File(self.node))

    def child(self, function):
        return self.enterContext(Child(function))

    def sent(self):
        """The data of every transfer so far."""
        self.seen += sent(self.events())
        return self.seen

    def lock(self):
        self.assertEqual(self.neighbour.lock(10_000), 0)

    def unlock(self):
        self.assertEqual(self.neighbour.unlock(), 0, "something has waited for the lock's limit")

    def interrupt(self, child):
        for _ in range(3):
            child.send(signal.SIGUSR1)
            time.sleep(0.01)
            child.blocked()
