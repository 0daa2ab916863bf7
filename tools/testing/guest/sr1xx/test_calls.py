# SPDX-License-Identifier: GPL-2.0
"""Each system call on the node."""

import ctypes
import errno
import os
import select
import signal
import subprocess
import time
from pathlib import Path

import hal
from radio import (
    ABORT,
    CE,
    HBCI,
    IRQ,
    OFF,
    ON,
    PATIENCE,
    RESUME,
    RI,
    SUSPEND,
    UCI,
    Call,
    OnVirt,
)
from simulator import wait_for

STATUS = bytes.fromhex("60 01 00 01 01")
libc = ctypes.CDLL(None, use_errno=True)


def errno_with_null_buffer(call, node):
    assert call(node.fd, None, 100) == -1
    return ctypes.get_errno()


class Ioctls(OnVirt):
    def test_every_family(self):
        for power, framing in [
            (0x4004EA01, 0x4004EA02),
            (0x4008EA01, 0x4008EA02),
            (0x4008EA01, 0x4008EA04),
        ]:
            self.node.ioctl(framing, HBCI)
            self.node.ioctl(power, ON)
            hal.exchange(self.node, "01 21 00 00", "02 21 00 00")
            self.node.ioctl(framing, UCI)
            self.node.ioctl(power, OFF)
            self.assertFalse(self.model.line(CE))

    def test_requests_that_change_nothing(self):
        self.node.reboot()
        for argument in SUSPEND, RESUME, 5, 99:
            self.node.power(argument)
        self.node.framing(2)
        self.assertEqual(self.node.ioctl(0x4004EA04, 1), 0)
        self.assertEqual(self.node.ioctl(0x4008EA05, 1), 0)
        for request in 0x4004EA03, 0x4008EA06:
            with self.fails(errno.EOPNOTSUPP):
                self.node.ioctl(request)
        for request in 0x4008EA03, 0x4004EA07, 0x4004EB01, 0x8004EA01, 0x4008EA61:
            with self.fails(errno.EINVAL):
                self.node.ioctl(request)
        self.node.write("20 04 00 01 00")
        self.node.expect("40 04 00 02 00 00")

    def test_nothing_works_while_off(self):
        with self.fails(errno.EIO):
            self.node.read()
        with self.fails(errno.EIO):
            self.node.write("20 02 00 00")
        self.assertEqual(self.node.poll(), select.POLLERR)


class BootRom(OnVirt):
    def setUp(self):
        super().setUp()
        self.node.framing(HBCI)
        self.node.framing(HBCI)
        self.node.power(ON)

    def test_read_without_an_answer(self):
        hal.exchange(self.node, "01 21 00 00", "02 21 00 00")
        with self.fails(errno.EAGAIN):
            self.open("/dev/srxxx", os.O_NONBLOCK).read(4)
        with self.fails(errno.EINVAL):
            self.node.read(4201)
        start = time.monotonic()
        self.assertEqual(Call(self.node.read, 4).result(), "EIO")
        self.assertGreaterEqual(time.monotonic() - start, 0.5)

    def test_aborted_read_is_an_error(self):
        self.node.write("01 21 00 00")
        self.node.power(ABORT)
        with self.fails(errno.ECANCELED):
            self.node.read(4)
        self.node.power(ABORT)
        self.node.framing(HBCI)
        self.assertEqual(self.node.poll(seconds=PATIENCE), select.POLLIN)
        self.assertEqual(self.node.read(4).hex(), "02210000")


class Packets(OnVirt):
    def setUp(self):
        super().setUp()
        self.node.reboot()

    def test_lengths_both_ways(self):
        self.model("set echo true")
        for header, length in [
            ("60 01 00 01", 1),
            ("62 00 07 38", 56),
            ("62 80 2C 01", 300),
            ("02 00 10 00", 16),
            ("02 00 64 10", 4196),
            ("40 05 00 00", 0),
            ("02 00 00 00", 0),
        ]:
            packet = bytes.fromhex(header) + os.urandom(length)
            self.node.write(packet)
            self.node.expect(packet)

    def test_one_packet_a_read(self):
        packets = [bytes([0x60, 0x01, 0, 1, n]) for n in range(5)]
        for packet in packets:
            self.model.send(packet)
        self.node.expect(*packets)

    def test_bad_writes_reach_no_chip(self):
        for size in 0, 1, 3, 4201, 1 << 20:
            with self.fails(errno.ENOBUFS):
                self.node.write(bytes(size))
        self.assertEqual(errno_with_null_buffer(libc.write, self.node), errno.EFAULT)
        self.assertEqual(self.model.count("received"), 0)

    def test_bad_buffer_loses_nothing(self):
        self.model.send(STATUS)
        self.model.send("60 01 00 01 02")
        with self.fails(errno.EMSGSIZE):
            self.node.read(4)
        self.assertEqual(errno_with_null_buffer(libc.read, self.node), errno.EFAULT)
        self.assertEqual(Call(self.node.read, 5).result(), STATUS)
        self.node.expect("60 01 00 01 02")

    def test_a_read_of_four_bytes_names_the_parameter_once(self):
        self.model.send(STATUS)
        hint = (
            "a packet does not fit a read of 4 bytes: "
            "NXP's older programs need sr1xx_rs.read_past_count=1"
        )
        with self.logs(hint):
            for _ in range(20):
                with self.fails(errno.EMSGSIZE):
                    self.node.read(4)

    def test_the_parameter_gives_a_read_of_four_bytes_the_whole_packet(self):
        parameter = Path("/sys/module/sr1xx_rs/parameters/read_past_count")
        self.assertEqual(parameter.read_text(), "N\n")
        parameter.write_text("1")
        self.addCleanup(parameter.write_text, "0")
        longest = bytes.fromhex("02 00 64 10") + os.urandom(4196)
        for packet in STATUS, longest:
            self.model.send(packet)
            for count in 3, len(packet) - 1:
                if count != 4:
                    with self.fails(errno.EMSGSIZE):
                        self.node.read(count)
            self.assertEqual(libc.read(self.node.fd, None, 4), -1)
            self.assertEqual(ctypes.get_errno(), errno.EFAULT)
            buffer = ctypes.create_string_buffer(b"\xa5" * 4300, 4300)
            self.assertEqual(libc.read(self.node.fd, buffer, 4), len(packet))
            self.assertEqual(buffer.raw, packet.ljust(4300, b"\xa5"))

    def test_power_cycle_forgets_a_kept_packet(self):
        self.model.send(STATUS)
        with self.fails(errno.EMSGSIZE):
            self.node.read(4)
        self.assertEqual(self.node.poll(), select.POLLIN)
        self.node.reboot()
        self.assertEqual(self.node.poll(), 0)

    def test_poll_and_nonblocking(self):
        node = self.open("/dev/srxxx", os.O_NONBLOCK)
        self.assertEqual(node.poll(select.POLLIN | select.POLLOUT), select.POLLOUT)
        with self.fails(errno.EAGAIN):
            node.read()
        with select.epoll() as epoll:
            epoll.register(node.fd, select.EPOLLIN | select.EPOLLET)
            self.assertEqual(epoll.poll(0), [])
            self.model.send(STATUS)
            self.assertEqual(epoll.poll(PATIENCE), [(node.fd, select.EPOLLIN)])
        self.assertEqual(node.read(), STATUS)
        self.assertEqual(node.poll(), 0)

    def test_abort_ends_every_blocked_read(self):
        readers = [Call(self.node.read).blocked() for _ in range(2)]
        self.node.power(ABORT)
        self.assertEqual([reader.result() for reader in readers], ["ECANCELED"] * 2)

    def test_abort_is_remembered_once(self):
        self.node.power(ABORT)
        self.assertEqual(Call(self.node.read).result(), "ECANCELED")
        self.model.send(STATUS)
        self.node.expect(STATUS)

    def test_power_off_and_download_mode_end_a_blocked_read(self):
        for change in lambda: self.node.framing(HBCI), lambda: self.node.power(OFF):
            reader = Call(self.node.read).blocked()
            change()
            self.assertEqual(reader.result(), "EIO")
            self.node.reboot()

    def test_signal_ends_a_blocked_read(self):
        with subprocess.Popen(["cat"], stdin=self.node.fd) as cat:
            wait_for(lambda: Path(f"/proc/{cat.pid}/syscall").read_text().startswith("63 0x0 "))
            cat.terminate()
            self.assertEqual(cat.wait(PATIENCE), -signal.SIGTERM)

    def test_signal_in_a_handshake_loses_nothing(self):
        self.addCleanup(signal.signal, signal.SIGUSR1, signal.signal(signal.SIGUSR1, lambda *_: 0))
        self.model("set pulse 200000")
        reader = Call(self.node.read).blocked()
        self.model.send(STATUS)
        while reader.is_alive():
            libc.tgkill(os.getpid(), reader.native_id, signal.SIGUSR1)
            reader.join(0.02)
        self.assertEqual(reader.result(), STATUS)

    def test_unbind_with_a_blocked_reader(self):
        reader = Call(self.node.read).blocked()
        poller = Call(self.node.poll, select.POLLIN, PATIENCE)
        with self.logs():
            self.model.unbind()
        self.assertEqual(reader.result(), "ESHUTDOWN")
        self.assertEqual(poller.result(), select.POLLERR | select.POLLHUP)
        self.assertFalse(os.path.exists("/dev/srxxx"))
        self.assertEqual(self.model("lines"), "00000000")
        self.assertNotIn("sr1xx", Path("/proc/interrupts").read_text())

        # The file that is still open neither holds the lines nor reaches the new binding.
        self.model.bind()
        self.open("/dev/srxxx").reboot()
        for call in self.node.read, lambda: self.node.write(STATUS), lambda: self.node.power(OFF):
            with self.fails(errno.ESHUTDOWN):
                call()

    def test_unbind_in_a_handshake(self):
        self.model("fault no-second-interrupt")
        reader = Call(self.node.read).blocked()
        self.model.send(STATUS)
        wait_for(lambda: self.model.count("faults"))
        self.model.unbind()
        self.addCleanup(self.model.bind)
        # On a slow machine the handshake may have run out first.
        self.assertIn(reader.result(), ["ESHUTDOWN", "ETIME"])
        self.assertFalse(any(self.model.line(line) for line in (IRQ, CE, RI)))
