# SPDX-License-Identifier: GPL-2.0
"""Making buses, their two ways to complete a transfer, and faults."""

import os
import struct
from pathlib import Path

from common import LOOP, Case
from simulator import CONFIGFS, Bus, Spidev


class Configfs(Case):
    def test_many_buses_at_once(self):
        buses = [self.enterContext(Bus("loopback", "model")) for _ in range(12)]
        self.assertEqual(len({bus.number for bus in buses}), 12)
        for bus in buses:
            with bus.spidev(0) as device:
                self.assertEqual(device.message(b"ping"), b"ping")
        self.doCleanups()
        self.assertEqual(list(Path("/dev").glob("spi-sim*")), [])

    def test_bad_values_change_nothing(self):
        bus = self.enterContext(Bus("loopback", "target"))
        live = bus.folder / "live"
        live.write_text("0")
        for name, value, message in [
            ("connections", b"loopback eeprom", "connection 1 is not"),
            ("connections", b"\n", "1 to 32"),
            ("connections", b"model " * 33, "1 to 32"),
            ("connections", b"\xff\xfe", "connection 0 is not"),
            ("bus_number", b"-1", "0 to 32767"),
            ("bus_number", b"32768", "0 to 32767"),
            ("bus_number", b"7 dwarfs", "0 to 32767"),
            ("live", b"2", "0 or 1"),
        ]:
            before = (bus.folder / name).read_text()
            with self.fails("EINVAL", message):
                (bus.folder / name).write_bytes(value)
            self.assertEqual((bus.folder / name).read_text(), before)
        with self.fails("EINVAL", "a bus is named"):
            (CONFIGFS / "two words").mkdir()
        live.write_text("1")
        with self.fails("EBUSY", "write 0 to live"):
            (bus.folder / "connections").write_text("model")
        with bus.spidev(0) as device:
            self.assertEqual(device.message(b"ping"), b"ping")

    def test_chosen_bus_number(self):
        other, bus = self.enterContext(Bus("loopback")), self.enterContext(Bus("loopback"))
        (bus.folder / "live").write_text("0")
        (bus.folder / "bus_number").write_text(str(other.number))
        with self.fails("EBUSY", "is taken"):
            (bus.folder / "live").write_text("1")
        (bus.folder / "bus_number").write_text("77")
        (bus.folder / "live").write_text("1")
        Path("/sys/class/spi_master/spi77/new_device").write_text("spidev 0")
        with Spidev("77.0") as device:
            self.assertEqual(device.message(b"ping"), b"ping")

    def test_last_of_32_chip_selects(self):
        with Bus(*["model"] * 31, "loopback") as bus, bus.spidev(31) as device:
            self.assertEqual(device.message(b"ping"), b"ping")

    def test_loop_mode_bypasses_the_far_end(self):
        with Bus("model") as bus, bus.spidev(0, LOOP) as device:
            self.assertEqual(device.message(b"ping"), b"ping")


class Loopback(Case):
    def setUp(self):
        super().setUp()
        self.bus = self.enterContext(Bus("loopback", "loopback"))
        self.device = self.enterContext(self.bus.spidev(0))

    def test_only_the_bits_of_a_word_cross(self):
        self.assertEqual(self.device.message(b"\xff\xff", bits=12), struct.pack("H", 0xFFF))

    def test_immediate_ignores_the_clock(self):
        with self.takes(0, 40):
            self.device.message(bytes(1000), hz=100)

    def test_timer_follows_the_clock(self):
        self.bus.set("completion", "timer")
        data = os.urandom(1000)
        with self.takes(0.4, 3):
            self.assertEqual(self.device.message(data, hz=20_000), data)
        with self.takes(0.999 * 0.2, 3):
            self.device.message(data, hz=100_000_000, word_delay_us=200)

    def test_slow_clock_is_no_timeout(self):
        self.bus.set("completion", "timer")
        self.bus.set("timeout_ms", 500)
        self.assertEqual(self.device.message(b"x", hz=8), b"x")

    def test_error_after_skip_for_count(self):
        self.bus.set("cs0/fault", "error errno=121 skip=1 count=2")
        self.assertEqual(self.bus.get("cs0/fault"), "error errno=121 skip=1 count=2")
        with self.bus.spidev(1) as neighbour:
            self.device.message(b"1")
            self.assertEqual(neighbour.message(b"ping"), b"ping")
        for _ in range(2):
            with self.fails("EREMOTEIO"):
                self.device.message(b"2")
        self.assertEqual(self.device.message(b"3"), b"3")
        self.assertEqual(self.bus.get("cs0/fault"), "none")

    def test_timeout(self):
        self.bus.set("timeout_ms", 100)
        self.bus.set("cs0/fault", "timeout")
        with self.takes(0.09, 1.9), self.fails("ETIMEDOUT"):
            self.device.message(b"1")
        self.assertEqual(self.device.message(b"2"), b"2")

    def test_late(self):
        self.bus.set("cs0/fault", "late ms=200")
        with self.takes(0.2, 2):
            self.assertEqual(self.device.message(b"1"), b"1")

    def test_too_late_does_not_end_the_next_transfer(self):
        self.bus.set("timeout_ms", 20)
        self.bus.set("cs0/fault", "late ms=900")
        with self.fails("ETIMEDOUT"):
            self.device.message(b"1")
        self.bus.set("timeout_ms", 1200)
        self.bus.set("cs0/fault", "timeout")
        with self.fails("ETIMEDOUT"):
            self.device.message(b"2")

    def test_flip_until_cleared(self):
        self.bus.set("cs0/fault", "flip offset=2 mosi=0x80 miso=1 count=all")
        for _ in range(3):
            self.assertEqual(self.device.message(bytes(4)), b"\0\0\x81\0")
        self.assertEqual(self.device.message(bytes(2)), bytes(2))
        self.bus.set("cs0/fault", "none")
        self.assertEqual(self.device.message(bytes(4)), bytes(4))

    def test_bad_controls_change_nothing(self):
        self.bus.set("cs0/fault", "late ms=1")
        faults = ["\n", "smoke", "none at all", "error errno=0", "error errno=115", "error ms=1"]
        faults += ["error errno=517", "flip", "flip miso=256", "late ms=-1", "late count=0"]
        for name, value, message in [
            *(("cs0/fault", fault, "bad fault") for fault in faults),
            ("completion", "soon", "immediate or timer"),
            ("timeout_ms", "0", "1 to 60000"),
            ("timeout_ms", "99999999999", "1 to 60000"),
        ]:
            before = self.bus.get(name)
            with self.fails("EINVAL", message):
                self.bus.set(name, value)
            self.assertEqual(self.bus.get(name), before)
        self.assertEqual(self.device.message(b"ping"), b"ping")
