# SPDX-License-Identifier: GPL-2.0
"""Each client reads or programs the flash chip. /tmp/flash holds what the chip starts with."""

import array
import fcntl
import os
import struct
import subprocess
import unittest

import spidev

DEVICE = "/dev/spidev0.0"
PAGE_PROGRAM, READ, WRITE_ENABLE = 0x02, 0x03, 0x06
JEDEC_ID = bytes.fromhex("ef4017")
SPI_IOC_MESSAGE_1 = 0x40206B00

with open("/tmp/flash", "rb") as file:
    FLASH = file.read()


def command(opcode, address):
    return bytes([opcode]) + address.to_bytes(3, "big")


def run(*words, stdin=b""):
    result = subprocess.run(words, input=stdin, capture_output=True, check=False)
    assert result.returncode == 0, result
    return result.stdout


class SpidevTest(unittest.TestCase):
    def test_reads_the_id(self):
        output = run("spidev_test", "-D", DEVICE, "-s", "1000000", "-v", "-p", r"\x9f\x00\x00\x00")
        self.assertIn(b"max speed: 1000000 Hz", output)
        self.assertRegex(output, rb"RX \| .. EF 40 17 __")

    def test_transfers_a_file(self):
        with open("/tmp/tx", "wb") as tx:
            tx.write(command(READ, 0x123) + bytes(4000))
        for program in ("spidev_test", "spidev_test-32"):
            with self.subTest(program):
                run(program, "-D", DEVICE, "-s", "20000000", "-i", "/tmp/tx", "-o", "/tmp/rx")
                with open("/tmp/rx", "rb") as rx:
                    self.assertEqual(rx.read()[4:], FLASH[0x123:][:4000])
                os.remove("/tmp/rx")


class SpidevFdx(unittest.TestCase):
    """It cannot send a flash command, so it continues a read that the test has begun."""

    def continue_read(self, address, *options):
        fd = os.open(DEVICE, os.O_RDWR)
        self.addCleanup(os.close, fd)
        tx = array.array("B", command(READ, address))
        keep_selected = struct.pack("QQI4x3xB4x", tx.buffer_info()[0], 0, len(tx), 1)
        fcntl.ioctl(fd, SPI_IOC_MESSAGE_1, keep_selected)
        return run("spidev_fdx", *options, DEVICE).decode().splitlines()

    def test_message(self):
        settings, response = self.continue_read(0x200, "-m", "16")
        self.assertEqual(settings, f"{DEVICE}: spi mode 0x0, 8 bits per word, 20000000 Hz max")
        # The byte that it writes first clocks out one byte of the flash.
        self.assertEqual(response, "response(16, 17):  " + FLASH[0x201:0x211].hex(" "))

    def test_read(self):
        _, response = self.continue_read(0x300, "-r", "32")
        self.assertEqual(response.replace(",", ""), "read(32 32): " + FLASH[0x300:0x320].hex(" "))


class Python3Spidev(unittest.TestCase):
    def setUp(self):
        self.spi = spidev.SpiDev(0, 0)
        self.addCleanup(self.spi.close)

    def test_settings_read_back(self):
        self.addCleanup(setattr, self.spi, "mode", 0)
        self.spi.mode = 3
        self.spi.max_speed_hz = 2_000_000
        other = spidev.SpiDev(0, 0)
        self.addCleanup(other.close)
        self.assertEqual((other.mode, other.max_speed_hz, other.bits_per_word), (3, 2_000_000, 8))

    def test_each_kind_of_xfer(self):
        for xfer in (self.spi.xfer, self.spi.xfer2, self.spi.xfer3):
            with self.subTest(xfer.__name__):
                rx = xfer(list(command(READ, 0x1001) + bytes(4092)))
                self.assertEqual(bytes(rx[4:]), FLASH[0x1001:][:4092])

    def test_programs_a_page(self):
        page = FLASH[:256]
        self.spi.writebytes([WRITE_ENABLE])
        self.spi.writebytes2(command(PAGE_PROGRAM, 0x20000) + page)
        rx = self.spi.xfer2(list(command(READ, 0x20000) + bytes(257)))
        self.assertEqual(bytes(rx[4:]), page + b"\xff")


class SpiTools(unittest.TestCase):
    def test_spi_config(self):
        self.addCleanup(run, "spi-config", "-d", DEVICE, "-m", "0")
        # spidev forgets the speed when its last user leaves.
        with open(DEVICE, "rb"):
            run("spi-config", "-d", DEVICE, "-m", "3", "-s", "5000000")
            settings = run("spi-config", "-d", DEVICE, "-q")
        self.assertIn(b"mode=3, lsb=0, bits=8, speed=5000000", settings)

    def test_spi_pipe(self):
        blocks = b"".join(command(READ, address) + bytes(96) for address in (0x10, 0x5000))
        rx = run("spi-pipe", "-d", DEVICE, "-s", "10000000", "-b", "100", "-n", "2", stdin=blocks)
        self.assertEqual((rx[4:100], rx[104:]), (FLASH[0x10:][:96], FLASH[0x5000:][:96]))


class SpidevCrate(unittest.TestCase):
    def test_identifies_programs_and_reads(self):
        page = FLASH[256:512]
        output = run("spidev-crate-client", DEVICE, str(0x30000), stdin=page)
        self.assertEqual(output, JEDEC_ID + page)
