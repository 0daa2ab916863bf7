# SPDX-License-Identifier: GPL-2.0
"""Whole lives of the chip, with firmware from user space and from the kernel."""

import errno
import random

import hal
from radio import BOOTED, CE, FIRMWARE, OFF, ON, Call, OnVirt, apply_overlay, sh
from simulator import wait_for

IMAGE = random.Random(1).randbytes(256 * 1024)


def failed(attempt, reason):
    return f"download {attempt} of 5 of sr1xx-model.bin failed: {reason}"


class Hal(OnVirt):
    def test_whole_sequence(self):
        model = self.attach(f"{apply_overlay('sim-sr1xx', 'spi-20')}.0")
        node = self.open(model.node())
        with self.logs():
            hal.download(node, IMAGE)
            hal.Session(node).run()
        self.assertEqual(model.image(), IMAGE)
        self.assertEqual((model.count("boots"), model.count("abandoned")), (1, 0))
        self.assertEqual(model("lines"), "00000000")

    def test_finds_the_boot_rom_although_firmware_is_named(self):
        for has_file in True, False:
            image = IMAGE[has_file : 2049 + has_file]
            if not has_file:
                FIRMWARE.unlink()
                # The HAL ignores the result of every ioctl.
                power = self.node.power
                self.node.power = lambda argument, power=power: Call(power, argument).result()
            hal.download(self.node, image)
            self.node.expect(BOOTED)
            self.assertEqual(self.model.image(), image)

    def test_chip_id_from_32_and_64_bit_programs(self):
        expected = ["02362d00", "00" * 39 + "0f" + "00" * 4 + "8c"]
        expected += ["02311100", "00" * 8 + "b2" + "00" * 7 + "0a"]
        for program in "sr1xx-chip-id", "sr1xx-chip-id-32":
            for family in [], ["long"]:
                self.assertEqual(sh(program, "/dev/srxxx", *family).split(), expected)


class Kernel(OnVirt):
    def test_whole_sequence(self):
        FIRMWARE.write_bytes(IMAGE)
        with self.logs():
            self.node.power(ON)
            hal.Session(self.node).run()
        self.assertEqual(self.model.image(), IMAGE)
        self.assertEqual((self.model.count("boots"), self.model.count("abandoned")), (1, 0))

    def test_sizes_around_a_segment(self):
        for size in 1, 2047, 2048, 2049, 4096:
            FIRMWARE.write_bytes(IMAGE[:size])
            self.node.reboot()
            self.assertEqual(self.model.image(), IMAGE[:size])

    def test_second_power_on_changes_nothing(self):
        self.node.reboot()
        self.node.power(ON)
        self.assertEqual(self.model.count("power_ons"), 1)

    def test_retries(self):
        for fault in "silent", "checksum 2", "bad-signature":
            self.model(f"fault {fault}")
        with self.logs(
            failed(1, "the boot ROM does not answer"),
            failed(2, "the boot ROM saw a bad checksum"),
            failed(3, "the boot ROM saw a bad checksum"),
            failed(4, "the boot ROM rejects the image with code 0x8d"),
        ):
            self.node.reboot()
        self.assertEqual(self.model.image(), b"firmware")

    def test_missing_or_empty_file(self):
        FIRMWARE.unlink()
        with self.fails(errno.ENOENT):
            self.node.power(ON)
        self.assertIn("spi0.3: cannot load sr1xx-model.bin", sh("dmesg"))
        FIRMWARE.touch()
        with self.fails(errno.EINVAL):
            self.node.power(ON)
        self.assertEqual(self.model.count("power_ons"), 0)

    def test_power_off_ends_a_download(self):
        self.model("fault silent 5")
        power_on = Call(self.node.power, ON)
        wait_for(lambda: self.model.count("faults"))
        self.node.power(OFF)
        self.assertEqual(power_on.result(), "EIO")
        self.assertLess(self.model.count("power_ons"), 5)
        self.assertFalse(self.model.line(CE))
