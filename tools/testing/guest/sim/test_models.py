# SPDX-License-Identifier: GPL-2.0
"""The interface for chip models, and the library on top of it."""

import os
import signal
import stat
import struct
import subprocess
import threading
import time
from pathlib import Path

from common import (
    CPHA,
    DESELECT,
    LINE,
    LSB_FIRST,
    REPLY,
    SELECT,
    SET_LINE,
    THREE_WIRE,
    TRANSFER,
    Case,
    Events,
    Gpio,
    command,
)
from simulator import Bus, Model, wait_for


class OnBus(Case):
    """The model is on chip select 1, so its line 0 is GPIO 8."""

    def setUp(self):
        super().setUp()
        self.bus = self.enterContext(Bus("loopback", "model"))
        self.bus.set("timeout_ms", 20_000)
        self.device = self.enterContext(self.bus.spidev(1))
        self.address = f"{self.bus.number}.1"
        self.node = f"/dev/spi-sim{self.address}"


class Interface(OnBus):
    def setUp(self):
        super().setUp()
        self.model = self.enterContext(Events(self.node))

    def start(self, *transfers, **options):
        result = self.pool.submit(self.device.message, *transfers, **options)
        return result, self.model.until(TRANSFER)

    def check_usable(self):
        result, event = self.start(b"ping")
        self.model.send(REPLY, event.id, 0, b"pong")
        self.assertEqual(result.result(), b"pong")

    def test_root_only_and_one_at_a_time(self):
        for node in self.node, f"/dev/spi-sim{self.bus.number}-trace":
            self.assertEqual(
                (stat.S_IMODE(os.stat(node).st_mode), os.stat(node).st_uid), (0o600, 0)
            )
        with self.fails("EBUSY"):
            Events(self.node)
        self.assertEqual(self.bus.get("cs1/attached"), "1")

    def test_sees_each_transfer_and_its_settings(self):
        self.device.set_mode(CPHA | LSB_FIRST)
        start = time.monotonic_ns()
        words = [struct.pack("2H", 0x123, 0xABC), struct.pack("H", 0x456)]
        result = self.pool.submit(self.device.message, *words, hz=123_456, bits=12, word_delay_us=3)
        self.assertEqual(self.model.next().type, SELECT)
        for sent in words:
            event = self.model.next()
            seen = event.type, event.cs, event.flags, event.mode, event.hz, event.bits
            self.assertEqual(seen, (TRANSFER, 1, 3, CPHA | LSB_FIRST, 123_456, 12))
            self.assertEqual((event.word_delay, event.payload), (3000, sent))
            self.assertTrue(start < event.time < time.monotonic_ns())
            self.model.send(REPLY, event.id, 0, b"\xff" * event.len)
        self.assertEqual(self.model.next().type, DESELECT)
        self.assertEqual(result.result(), struct.pack("H", 0xFFF) * 3)
        self.assertTrue(self.model.is_idle())

    def test_three_wires_show_their_direction(self):
        self.device.set_mode(THREE_WIRE)
        for call, argument, flags, outcome in (os.write, b"a", 1, 1), (os.read, 1, 2, b"z"):
            result = self.pool.submit(call, self.device.fd, argument)
            event = self.model.until(TRANSFER)
            self.model.send(REPLY, event.id, 0, b"z")
            self.assertEqual(
                (event.mode, event.flags, result.result()), (THREE_WIRE, flags, outcome)
            )

    def test_model_fails_a_transfer(self):
        result, event = self.start(b"ping")
        self.model.send(REPLY, event.id, 121)
        with self.fails("EREMOTEIO"):
            result.result()
        self.check_usable()

    def test_malformed_replies(self):
        result, event = self.start(b"ping")
        good = command(REPLY, event.id, 0, b"pong")
        for data, name, message in [
            (good[:7], "EINVAL", "only 7 bytes"),
            (good[:-1], "EINVAL", "3 of 4 announced"),
            (struct.pack("4I", REPLY, event.id, 0, 0xFFFFFFFF), "EINVAL", "announced"),
            (command(REPLY, event.id, 0, b"pon"), "EINVAL", "3 bytes, not 4"),
            (command(REPLY, event.id, 0, bytes(70_000)), "EINVAL", "70000 bytes, not 4"),
            (command(REPLY, event.id, 5, b"pong"), "EINVAL", "4 bytes, not 0"),
            (command(REPLY, event.id, 517), "EINVAL", "bad errno"),
            (command(REPLY, event.id, 0x80000000), "EINVAL", "bad errno"),
            (command(REPLY, event.id + 1, 0, b"pong"), "ESTALE", "not waiting"),
            (command(SET_LINE, 8, 1), "EINVAL", "line 8"),
            (command(SET_LINE, 0, 2), "EINVAL", "level 2"),
            (command(SET_LINE, 0, 1, b"x"), "EINVAL", "takes none"),
            (command(99), "EINVAL", "unknown command 99"),
        ]:
            with self.fails(name, message):
                os.write(self.model.fd, data)
        self.assertEqual(os.write(self.model.fd, good + good), len(good))
        self.assertEqual(result.result(), b"pong")
        self.check_usable()

    def test_stall_times_out(self):
        self.bus.set("timeout_ms", 200)
        with self.takes(0.2, 2), self.fails("ETIMEDOUT", "did not answer"):
            self.device.message(b"ping")
        self.bus.set("timeout_ms", 20_000)
        with self.fails("ESTALE"):
            self.model.send(REPLY, self.model.until(TRANSFER).id, 0, b"late")
        self.check_usable()

    def test_death_fails_the_transfer_at_once(self):
        result, _ = self.start(b"ping")
        with self.takes(0, 5), self.fails("ENODEV"):
            self.model.close()
            result.result()
        with self.fails("ENODEV"):
            self.device.message(b"ping")
        self.assertEqual(self.bus.get("cs1/attached"), "0")
        self.model = self.enterContext(Events(self.node))
        self.check_usable()

    def test_model_that_never_reads_is_cut_off(self):
        self.bus.set("timeout_ms", 1)
        for _ in range(70):
            with self.assertRaises(OSError):
                self.device.message(bytes(4096))
        self.assertIn("cut off", self.log())
        with self.fails("EOVERFLOW"):
            os.read(self.model.fd, 48)

    def test_signal_does_not_cut_a_transfer(self):
        previous = signal.signal(signal.SIGUSR1, lambda *_: None)
        self.addCleanup(signal.signal, signal.SIGUSR1, previous)

        def answer():
            event = self.model.until(TRANSFER)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
            time.sleep(0.05)
            self.model.send(REPLY, event.id, 0, b"pong")

        self.pool.submit(answer)
        self.assertEqual(self.device.message(b"ping"), b"pong")

    def test_removing_the_bus_ends_the_model(self):
        reading = self.pool.submit(os.read, self.model.fd, 48)
        self.bus.close()
        with self.fails("ESHUTDOWN"):
            reading.result(30)

    def test_host_lines_are_in_order_with_transfers(self):
        line = self.enterContext(Gpio(self.bus, 8 + 5, Gpio.OUTPUT))

        def host():
            for _ in range(50):
                line.set(1)
                self.device.message(b"x")
                line.set(0)

        done, seen = self.pool.submit(host), []
        for _ in range(250):
            event = self.model.next()
            seen.append((event.type, event.line, event.value))
            if event.type == TRANSFER:
                self.model.send(REPLY, event.id, 0, b"y")
        done.result()
        window = [(SELECT, 0, 0), (TRANSFER, 0, 0), (DESELECT, 0, 0)]
        self.assertEqual(seen, [(LINE, 5, 1), *window, (LINE, 5, 0)] * 50)

    def test_new_model_learns_the_lines(self):
        self.enterContext(Gpio(self.bus, 8 + 2, Gpio.OUTPUT)).set(1)
        irq = self.enterContext(Gpio(self.bus, 8, Gpio.INPUT))
        self.model.send(SET_LINE, 0, 1)
        self.model.close()
        self.assertEqual(irq.get(), 0)
        event = self.enterContext(Events(self.node)).next()
        self.assertEqual((event.type, event.line, event.value), (LINE, 2, 1))

    def test_reading_a_line_waits_for_the_model(self):
        out = self.enterContext(Gpio(self.bus, 8 + 1, Gpio.OUTPUT))
        back = self.enterContext(Gpio(self.bus, 8, Gpio.INPUT))
        out.set(1)
        level = self.pool.submit(back.get)
        self.model.next()
        time.sleep(0.1)
        self.model.send(SET_LINE, 0, 1)
        self.assertTrue(self.model.is_idle())
        self.assertEqual(level.result(10), 1)

    def test_interrupts_on_each_kind_of_edge(self):
        for flags, edges in [
            (Gpio.RISING, ["rising", None]),
            (Gpio.FALLING, [None, "falling"]),
            (Gpio.RISING | Gpio.FALLING, ["rising", "falling"]),
        ]:
            with Gpio(self.bus, 8 + 7, Gpio.INPUT | flags) as irq:
                for level, edge in zip([1, 0], edges, strict=True):
                    self.model.send(SET_LINE, 7, level)
                    self.assertEqual(irq.edge(30 if edge else 0.05), edge)

    def test_shortest_pulse_is_not_lost(self):
        with Gpio(self.bus, 8, Gpio.INPUT | Gpio.RISING) as irq:
            for _ in range(100):
                os.write(self.model.fd, command(SET_LINE, 0, 1) + command(SET_LINE, 0, 0))
                self.assertEqual(irq.edge(), "rising")
            self.assertIsNone(irq.edge(0.05))


class Programs(OnBus):
    def attach(self, *arguments):
        process = subprocess.Popen([*arguments, self.node])
        self.addCleanup(process.wait)
        self.addCleanup(process.kill)
        wait_for(lambda: self.bus.get("cs1/attached") == "1", 120)
        return process

    def test_python_model_of_the_manual(self):
        self.attach("python3", "/opt/registers.py")
        with Gpio(self.bus, 8, Gpio.INPUT | Gpio.RISING) as irq:
            self.device.message(b"\x7e", b"abc")
            self.assertEqual(irq.edge(), "rising")
        self.assertEqual(self.device.message(b"\xfe\0\0\0"), b"\0abc")

    def test_c_model_on_the_header(self):
        for program in "describing_model", "describing_model-32":
            process = self.attach(program)
            self.device.set_mode(CPHA)
            answer = self.device.message(b"Q" * 64, hz=4321, bits=16, word_delay_us=2)
            self.assertEqual(
                answer.rstrip(b"\0"), b"cs 1 flags 3 mode 1 4321 Hz 2000 ns 16 bits 1/1 Q"
            )
            process.kill()
            process.wait()

    def test_library_in_the_background(self):
        def run(*words):
            return subprocess.run(words, capture_output=True, text=True)

        subprocess.run(["spi-model-at25", self.address, "--background"], check=True)
        self.assertEqual(run("spi-model", self.address, "peek", "0", "2").stdout, "ffff\n")
        for words, message in [
            (["spi-model-at25", self.address, "-b"], "another model is attached"),
            (["spi-model-at25", f"{self.bus.number}.0"], "no such chip select"),
            (["spi-model", self.address, "peek", "32768", "1"], "past the end"),
        ]:
            refused = run(*words)
            self.assertEqual(refused.returncode, 1)
            self.assertIn(message, refused.stderr)
        self.assertEqual(run("spi-model", self.address, "quit").returncode, 0)
        self.assertEqual(self.bus.get("cs1/attached"), "0")

    def test_library_outlives_a_stall_and_ends_with_the_bus(self):
        model = self.enterContext(Model("spi-model-at25", self.address))
        flags = int(Path(f"/proc/{model.process.pid}/stat").read_text().split()[8])
        self.assertTrue(flags & 0x8000, "the model would be frozen for suspend")
        model.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, model.process.pid, os.WSTOPPED)
        self.bus.set("timeout_ms", 50)
        with self.fails("ETIMEDOUT"):
            self.device.message(b"\x05\0")
        self.bus.set("timeout_ms", 20_000)
        model.process.send_signal(signal.SIGCONT)
        self.assertEqual(self.device.message(b"\x05\0"), b"\xff\0")
        self.bus.close()
        self.assertEqual(model.process.wait(30), 0)

    def test_long_transfer_comes_in_pieces(self):
        image = os.urandom(1 << 18)
        Path("/tmp/image").write_bytes(image)
        with Model("spi-model-at25", self.address, "--size=262144", "--image=/tmp/image"):
            self.assertTrue(
                self.device.message(b"\x03\0\0\0" + bytes(200_000))[4:] == image[:200_000]
            )

    def test_eeprom_is_as_strict_as_the_chip(self):
        model = self.enterContext(Model("spi-model-at25", self.address, "--write-time=0"))
        self.device.message(b"\x02\0\0no")
        self.assertEqual(model.send("peek 0 2"), "ffff")
        for window in b"\x06", b"\x02\0\x3f\x11\x22", b"\x02\0\x01\x33":
            self.device.message(window)
        self.assertEqual(self.device.message(b"\x03\0\0\0\0")[3:], b"\x22\xff")
        for window in b"\x06", b"\x01\x0c", b"\x06", b"\x02\0\0\x44":
            self.device.message(window)
        self.assertEqual(self.device.message(b"\x03\0\0\0")[3:], b"\x22")
        model.close()
        with Model("spi-model-at25", self.address, "--write-time=600000000"):
            for window in b"\x06", b"\x02\0\0\x55":
                self.device.message(window)
            self.assertEqual(self.device.message(b"\x05\0"), b"\xff\xff")
            self.assertEqual(self.device.message(b"\x03\0\0\0")[3:], b"\xff")
