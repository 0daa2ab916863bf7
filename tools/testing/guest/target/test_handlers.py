# SPDX-License-Identifier: GPL-2.0
"""Target handlers on a simulated bus: ours, and the kernel's where there is one to compare."""

import os
import struct
import subprocess
import threading
import time
import unittest
from pathlib import Path

from pace import SLOWNESS, SOAK
from simulator import Bus, Spidev, wait_for

TIME = "spi-slave-time"
SYSTEM_CONTROL = "spi-slave-system-control"
SPIDEV = "dh2228fv"


def run(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout


def uptime():
    return time.clock_gettime(time.CLOCK_BOOTTIME)


def scheduler_time():
    """The clock that stamps the kernel's log. A slow boot puts it seconds ahead of the uptime."""
    with open("/dev/kmsg", "r+b", buffering=0) as log:
        log.seek(0, os.SEEK_END)
        log.write(b"<7>reading the clock\n")
        return int(log.read(8192).split(b",")[2]) / 1e6


def seconds(frame):
    whole, micros = struct.unpack(">II", frame)
    assert micros < 1_000_000, frame
    return whole + micros / 1e6


class Wired(unittest.TestCase):
    def setUp(self):
        self.bus = self.enterContext(Bus("target"))
        self.bus.set("cs0/ready_timeout_ms", 5000)
        self.host = self.enterContext(self.bus.spidev(0))
        self.target = self.bus.get("cs0/target_bus")
        self.choice = Path(f"/sys/class/spi_slave/spi{self.target}/slave")
        self.log = os.open("/dev/kmsg", os.O_RDONLY | os.O_NONBLOCK)
        self.addCleanup(os.close, self.log)
        os.lseek(self.log, 0, os.SEEK_END)

    def load(self, module):
        run("modprobe", module)
        self.addCleanup(run, "rmmod", module)

    def logged(self):
        lines = []
        try:
            while True:
                lines.append(os.read(self.log, 8192).decode().split(";", 1)[1].split("\n")[0])
        except BlockingIOError:
            return [line for line in lines if line != "random: crng init done"]


class Time(Wired):
    def check_with_spidev_test(self, module, now):
        self.load(module)
        slack = 0.001
        arrived_after = now()
        self.choice.write_text(TIME)
        arrived_before, previous = now(), 0
        for _ in range(3):
            time.sleep(0.2)
            start = now()
            node = f"/dev/spidev{self.bus.number}.0"
            output = run("spidev_test", "-D", node, "-v", "-p", "dummy-8B").decode()
            told = seconds(bytes.fromhex(output.split("RX |")[1][:24]))
            self.assertTrue(arrived_after - slack <= told <= arrived_before + slack, output)
            self.assertGreater(told, previous)
            time.sleep(0.2)
            arrived_after, arrived_before, previous = start, now(), told

    def test_ours_tells_when_the_previous_frame_came(self):
        self.check_with_spidev_test("spi_slave_time_rs", uptime)

    def test_the_kernel_s_does_the_same(self):
        self.check_with_spidev_test("spi_slave_time", scheduler_time)

    def test_short_long_and_empty_frames_do_not_stop_ours(self):
        self.load("spi_slave_time_rs")
        self.choice.write_text(TIME)
        for length in [3] * 20 + [0, 11]:
            start = uptime()
            self.assertFalse(any(self.host.message(bytes(length))[8:]))
            told = seconds(self.host.message(bytes(8)))
            self.assertTrue((start if length else 0) <= told + 1e-6 <= uptime(), length)
        self.assertEqual(self.logged(), [])

    def test_a_host_controller_is_refused(self):
        self.load("spi_slave_time_rs")
        with Bus("loopback") as bus:
            address = bus.add(TIME, 0)
            self.assertFalse(Path(f"/sys/bus/spi/devices/spi{address}/driver").exists())
        self.assertIn(f"{TIME} needs a target controller", "\n".join(self.logged()))


class Choosing(Wired):
    def test_null_removes_the_handler(self):
        self.load("spi_slave_time_rs")
        self.choice.write_text(TIME)
        self.assertEqual(self.choice.read_text(), TIME + "\n")
        self.assertTrue(any(self.host.message(bytes(8))))
        self.choice.write_text("(null)")
        self.assertEqual(self.choice.read_text(), "(null)\n")
        self.bus.set("cs0/ready_timeout_ms", 1)
        self.assertEqual(self.host.message(b"anybody?"), bytes(8))

    def test_spictl_loads_and_chooses_one(self):
        run("spictl", "target", "set", self.target, TIME)
        self.assertTrue(any(self.host.message(bytes(8))))
        self.assertIn(TIME.encode(), run("spictl", "target", "list"))
        run("spictl", "target", "clear", self.target)
        self.assertEqual(self.choice.read_text(), "(null)\n")
        run("rmmod", Path("/sys/bus/spi/drivers", TIME, "module").resolve().name)

    def switch_under_traffic(self, rounds, handlers):
        """Returns the log. Every frame must be a time or nothing, never a mixture."""
        self.bus.set("cs0/ready_timeout_ms", 1)
        frames, errors, stop = [], [], threading.Event()

        def talk():
            try:
                while not stop.wait(0.001):
                    frames.append(self.host.message(bytes(8)))
            except OSError as error:
                errors.append(error)

        talker = threading.Thread(target=talk)
        talker.start()
        try:
            for _ in range(rounds):
                for handler in handlers:
                    self.choice.write_text(handler)
        finally:
            stop.set()
            talker.join()
        self.assertEqual(errors, [])
        times = [seconds(frame) for frame in frames if any(frame)]
        self.assertGreater(len(times), 0)
        self.assertEqual(times, sorted(times))
        return self.logged()

    def test_switching_under_traffic_leaves_a_clean_log(self):
        self.load("spi_slave_time_rs")
        self.load("spi_slave_system_control_rs")
        rounds = 1000 if SOAK else 100
        log = self.switch_under_traffic(rounds, [TIME, SYSTEM_CONTROL, SPIDEV, "(null)"])
        self.assertEqual([line for line in log if "unknown command 0x0000" not in line], [])

    def test_the_kernel_s_handler_is_never_left_waiting(self):
        self.load("spi_slave_time")
        log = self.switch_under_traffic(200 if SOAK else 50, [TIME, "(null)"])
        self.assertEqual([line for line in log if "Terminating" not in line], [])


class BlockedReader(Wired):
    def setUp(self):
        super().setUp()
        self.address = self.bus.set_handler(0, SPIDEV)
        command = ["dd", f"if=/dev/spidev{self.address}", "bs=4", "count=1"]
        self.reader = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        self.addCleanup(self.reader.kill)
        started = Path(f"/sys/class/spi_slave/spi{self.target}/statistics/transfers")
        wait_for(lambda: int(started.read_text()) == 1)

    def complaint_within_a_second_of(self, action):
        start = time.monotonic()
        action()
        _, complaint = self.reader.communicate(timeout=30 * SLOWNESS)
        self.assertLess(time.monotonic() - start, SLOWNESS)
        self.assertEqual(self.logged(), [])
        return complaint.decode()

    def test_the_host_s_frame_arrives(self):
        self.host.message(b"ping")
        self.assertEqual(self.reader.communicate(timeout=30 * SLOWNESS)[0], b"ping")

    def test_killing_it(self):
        self.complaint_within_a_second_of(self.reader.kill)
        self.assertEqual(self.reader.returncode, -9)
        with Spidev(self.address) as again:
            replies = []
            thread = threading.Thread(target=lambda: replies.append(again.message(b"pong")))
            thread.start()
            started = Path(f"/sys/class/spi_slave/spi{self.target}/statistics/transfers")
            wait_for(lambda: int(started.read_text()) == 2)
            self.assertEqual(self.host.message(b"ping"), b"pong")
            thread.join()
            self.assertEqual(replies, [b"ping"])

    def test_unbinding_under_it(self):
        unbind = Path("/sys/bus/spi/drivers/spidev/unbind")
        complaint = self.complaint_within_a_second_of(
            lambda: unbind.write_text(f"spi{self.address}")
        )
        self.assertIn("shutdown", complaint)

    def test_removing_the_bus_under_it(self):
        self.assertIn("shutdown", self.complaint_within_a_second_of(self.bus.close))
