# SPDX-License-Identifier: GPL-2.0
"""The bus lock, held by a program or by a Rust driver."""

import contextlib
import os
import signal
import subprocess
import time
from pathlib import Path

from chips import sh
from pace import SLOWNESS
from simulator import Bus, wait_for
from support import DESELECT, DRIVER, LOCKED_SPAN, SELECT, TRANSFER, Capture, Case, Ring, abi, ext


@contextlib.contextmanager
def hammer(address):
    command = ["python3", "/opt/tests/features/hammer.py", address]
    environment = os.environ | {"PYTHONPATH": "/opt/tests"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        try:
            assert process.stdout.readline() == b"running\n"
            yield
            assert process.poll() is None, "the other process has failed"
        finally:
            process.kill()


class BusLock(Case):
    def setUp(self):
        super().setUp()
        self.bus = self.enterContext(Bus("loopback", "loopback", "loopback", "target"))
        self.node = f"/dev/spidev{self.bus.add('spidev', 0)}"
        self.file = self.enterContext(ext.File(self.node))
        self.other_address = self.bus.add("spidev", 1)
        self.other = self.enterContext(ext.File(f"/dev/spidev{self.other_address}"))
        self.capture = self.enterContext(Capture(self.bus.number))

    def foreign_transfers_in_spans(self, run_span):
        """Runs spans of b"L\\0" to b"L\\x09" beside another process, and counts what is in each."""
        with hammer(self.other_address):
            for _ in range(10):
                run_span()
                time.sleep(0.005)
        sent = [event.mosi for event in self.capture.transfers()]
        starts = [index for index, data in enumerate(sent) if data == b"L\0"]
        ends = [index for index, data in enumerate(sent) if data == b"L\x09"]
        self.assertEqual(len(starts), 10)
        self.assertGreater(ends[-1] - starts[0], 100, "the other process never had the bus")
        return sum(end - start - 9 for start, end in zip(starts, ends, strict=True))

    def send_span(self):
        for number in range(10):
            time.sleep(0.001)
            self.assertEqual(self.file.write(bytes([ord("L"), number])), 2)

    def test_without_the_lock_others_get_in_between(self):
        self.assertGreater(self.foreign_transfers_in_spans(self.send_span), 0)

    def test_nothing_foreign_in_a_span_that_a_program_has_locked(self):
        def span():
            self.assertEqual(self.file.lock(10_000), 0)
            self.send_span()
            self.assertEqual(self.file.unlock(), 0)

        self.assertEqual(self.foreign_transfers_in_spans(span), 0)

    def test_nothing_foreign_in_a_span_that_a_driver_has_locked(self):
        sh(f"modprobe {DRIVER}")
        with ext.File(f"/dev/features-{self.bus.add(DRIVER, 2)}") as driver:
            count = self.foreign_transfers_in_spans(lambda: driver.ioctl(LOCKED_SPAN, 10))
        self.assertEqual(count, 0)

    def test_every_call_of_the_holder_runs_while_other_files_wait(self):
        twin, setter = (self.enterContext(ext.File(self.node)) for _ in range(2))
        self.assertEqual(self.file.lock(10_000), 0)
        waiting = [self.pool.submit(twin.write, b"twin"), self.pool.submit(setter.set, abi.MODE, 3)]
        time.sleep(0.2)
        prepared = self.file.prepare(ext.echo(b".."))
        results = [
            self.file.write(b"a"),
            self.file.read(1),
            *(self.file.exchange(abi.Transfer(b"b", 1)) for _ in range(3)),
            self.file.exchange(abi.Transfer(b"c", 1), abi.Transfer(b"d", 1)),
            self.file.run(ext.echo(b"e")),
            self.file.batch([prepared], b"fg", 2),
            self.file.get(abi.MODE),
            self.file.cs_timing(),
        ]
        expected = [1, b"\0", *[(1, b"b")] * 3, (2, b"cd"), 1, (0, 1, b"fg"), 0, (0, 0, 0)]
        self.assertEqual(results, expected)
        self.assertEqual([call.done() for call in waiting], [False, False])
        self.assertEqual(self.file.unlock(), 0)
        self.assertEqual([call.result() for call in waiting], [4, 0])
        self.assertEqual(self.capture.transfers()[-1].mosi, b"twin")

    def test_calls_that_would_wait_for_the_lock_are_refused(self):
        ring, other_ring = (self.enterContext(Ring(file)) for file in (self.file, self.other))
        self.assertEqual(list(other_ring.run(ext.echo(b"x"))), [1])
        self.assertEqual(self.file.unlock(), "ENOLCK")
        self.assertEqual(self.file.lock(10_001), "EINVAL")
        self.assertEqual(self.file.lock(reserved=1), "EINVAL")
        self.assertEqual(self.file.ioctl(ext.LOCK_BUS, abi.BAD_ADDRESS), "EFAULT")
        self.assertEqual(self.file.lock(10_000), 0)
        self.assertEqual(self.file.lock(), "EDEADLOCK")
        self.assertEqual([self.file.set(abi.MODE, 1), self.file.set_cs_timing()], ["EBUSY"] * 2)
        tickets = other_ring.submit(ext.echo(b"x"))
        self.assertEqual(ring.run(ext.echo(b"x")), ["EBUSY"])
        self.assertEqual([self.file.unlock(), self.file.set(abi.MODE, 1)], [0, 0])
        self.assertEqual(other_ring.wait(*tickets), [1])
        with ext.File(f"/dev/spidev{self.bus.set_handler(3, 'dh2228fv')}") as target:
            self.assertEqual([target.lock(), target.unlock()], ["ENOTSUP", "ENOLCK"])

    def test_a_bus_with_a_mux_is_not_locked(self):
        self.bus.add("spi-mux", 2)
        self.assertEqual(self.file.lock(), "ENOTSUP")
        self.assertIn("behind spi-mux", self.log())

    def test_the_lock_ends_at_its_limit_and_the_holder_is_told(self):
        for limit_ms, seconds in (300, 0.3), (0, 1):
            with self.takes(seconds, seconds + 0.6 * SLOWNESS):
                self.assertEqual(self.file.lock(limit_ms), 0)
                self.assertEqual(self.other.write(b"o"), 1)
            self.assertEqual([self.file.write(b"a"), self.file.unlock()], ["ETIMEDOUT"] * 2)
            self.assertEqual(self.file.write(b"b"), 1)
        self.assertEqual([event.mosi for event in self.capture.transfers()], [b"o", b"b"] * 2)

    def test_closing_unlocks_and_deselects(self):
        self.assertEqual(self.file.lock(10_000), 0)
        self.assertEqual(self.file.run(ext.echo(b"a", flags=ext.CS_CHANGE)), 1)
        self.assertEqual([event.kind for event in self.capture.events()], [SELECT, TRANSFER])
        with self.takes(0, 5):
            self.file.close()
            self.assertEqual([event.kind for event in self.capture.events()], [DESELECT])
            self.assertEqual(self.other.write(b"o"), 1)

    def test_the_death_of_the_holder_unlocks(self):
        if (child := os.fork()) == 0:
            if ext.File(self.node).lock(10_000) == 0:
                os.kill(os.getpid(), signal.SIGKILL)
            os._exit(1)
        self.assertEqual(os.waitpid(child, 0)[1], signal.SIGKILL)
        with self.takes(0, 5):
            self.assertEqual(self.other.write(b"o"), 1)

    def test_a_process_that_waits_to_lock_can_be_killed(self):
        self.assertEqual(self.file.lock(10_000), 0)
        if (child := os.fork()) == 0:
            self.other.lock()
            os._exit(1)
        time.sleep(0.2)
        with self.takes(0, 5):
            os.kill(child, signal.SIGTERM)
            self.assertEqual(os.waitpid(child, 0)[1], signal.SIGTERM)
        self.assertEqual([self.file.unlock(), self.other.lock(), self.other.unlock()], [0, 0, 0])

    def test_unlocking_ends_another_threads_batch(self):
        slow = self.file.prepare(ext.echo(b".", delay=ext.delay(10_000)))
        self.assertEqual(self.file.lock(10_000), 0)
        batch = self.pool.submit(self.file.batch, [slow], bytes(2000), 2000, repeat=2000)
        wait_for(self.capture.transfers)
        with self.takes(0, 5):
            self.assertEqual([self.file.unlock(), self.other.write(b"o")], [0, 1])
        self.assertEqual(batch.result()[0], "ENOLCK")

    def test_unbinding_does_not_wait_for_the_limit(self):
        self.assertEqual(self.file.lock(10_000), 0)
        with self.takes(0, 5):
            Path("/sys/bus/spi/drivers/spidev/unbind").write_text(f"spi{self.bus.number}.0")
            self.assertEqual(self.other.write(b"o"), 1)
        self.assertEqual([self.file.write(b"a"), self.file.unlock()], ["ESHUTDOWN"] * 2)
