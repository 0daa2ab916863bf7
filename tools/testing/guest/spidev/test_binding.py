# SPDX-License-Identifier: GPL-2.0
"""How devices come and go. Every test in `Binding` holds for the C driver too."""

import os
import stat
import subprocess
import threading
import unittest
from pathlib import Path

import flash
import overlay
import stack
from abi import BAD_ADDRESS, MODE, NODE, READ, SPEED, WRITE, File, Transfer, attempt, command
from stack import DEVICE, DRIVER, MODULE

BUS = Path("/sys/class/spi_master/spi0")
SECOND = DEVICE.with_name("spi0.1")
SECOND_NODE = Path("/dev/spidev0.1")
FLASH_ID = (4, flash.ID)


class Binding:
    @classmethod
    def setUpClass(cls):
        stack.use(cls.spidev, cls.controller)

    def add_chip(self, *compatible):
        """Describes spi0.1 in the device tree until the test ends."""
        node = (BUS / "of_node").resolve().relative_to("/sys/firmware/devicetree/base")
        Path("/tmp/chip.dtbo").write_bytes(overlay.chip(f"/{node}", 1, compatible))
        stack.run("spictl", "overlay", "add", "/tmp/chip.dtbo")
        self.addCleanup(stack.run, "spictl", "overlay", "remove", "chip")

    def test_names_and_numbers(self):
        node = os.stat(NODE)
        self.assertEqual(node.st_mode, stat.S_IFCHR | 0o600)
        self.assertEqual(node.st_rdev, os.makedev(153, 0))
        self.assertIn("153 spi\n", Path("/proc/devices").read_text())
        entry = Path("/sys/class/spidev/spidev0.0")
        self.assertEqual((entry / "device").resolve(), DEVICE.resolve())
        self.assertEqual((entry / "uevent").read_text(), "MAJOR=153\nMINOR=0\nDEVNAME=spidev0.0\n")
        self.assertEqual((DEVICE / "driver").resolve(), DRIVER)
        self.assertEqual((DRIVER / "module").resolve(), MODULE)

    def test_loads_by_alias(self):
        stack.run("rmmod", "spidev")
        for gone in (NODE, "/sys/class/spidev", DRIVER):
            self.assertFalse(os.path.exists(gone), gone)
        self.assertNotIn("153 spi\n", Path("/proc/devices").read_text())
        stack.run("modprobe", (DEVICE / "modalias").read_text().strip())
        with File() as file:
            self.assertEqual(flash.read_id(file), FLASH_ID)

    def test_new_device_and_delete_device(self):
        (BUS / "new_device").write_text("spidev 1 1000000 3")
        with File(SECOND_NODE) as file:
            self.assertEqual(SECOND_NODE.stat().st_rdev, os.makedev(153, 1))
            self.assertEqual((file.get(SPEED), file.get(MODE)), (1_000_000, 3))
            self.assertEqual(file.write(b"\0"), 1)
            (BUS / "delete_device").write_text("1")
            self.assertEqual(file.write(b"\0"), "ESHUTDOWN")
        self.assertFalse(SECOND_NODE.exists())

    def test_the_lowest_free_minor_is_reused(self):
        stack.unbind()
        (BUS / "new_device").write_text("spidev 1 1000000")
        stack.bind()
        minors = [os.minor(os.stat(node).st_rdev) for node in (SECOND_NODE, NODE)]
        (BUS / "delete_device").write_text("1")
        stack.unbind()
        stack.bind()
        self.assertEqual(minors, [0, 1])

    def test_driver_override(self):
        self.add_chip("linux,no-such-chip")
        self.assertEqual(attempt(stack.bind, SECOND.name), "ENODEV")
        (SECOND / "driver_override").write_text("spidev")
        stack.bind(SECOND.name)
        with File(SECOND_NODE) as file:
            self.assertEqual(file.write(b"\0"), 1)

    def test_a_listed_chip_binds_from_the_device_tree(self):
        self.add_chip("rohm,dh2228fv")
        self.assertTrue(SECOND_NODE.exists())

    def test_spidev_alone_is_no_compatible(self):
        self.add_chip("spidev")
        self.assertTrue(SECOND.exists())
        self.assertFalse(SECOND_NODE.exists())

    def test_spidev_beside_a_listed_chip_is_refused(self):
        with stack.KernelLog() as log:
            self.add_chip("rohm,dh2228fv", "spidev")
        self.assertEqual(len(log.containing("spidev listed directly in DT is not supported")), 1)
        self.assertEqual(attempt(stack.bind, SECOND.name), "EINVAL")
        self.assertFalse(SECOND_NODE.exists())

    def test_an_open_file_outlives_its_device(self):
        with File() as old:
            for _ in range(3):
                self.assertEqual(flash.read_id(old), FLASH_ID)
            stack.unbind()
            self.assertFalse(os.path.exists(NODE))
            stack.bind()
            results = {
                "read": old.read(1),
                "empty read": old.read_to(BAD_ADDRESS, 0),
                "write from a bad address": old.write_from(BAD_ADDRESS, 1),
                "the last message again": flash.read_id(old),
                "another message": old.message(Transfer(b"\0")),
                "no transfers": old.ioctl(command(WRITE, 0, 0)),
                "get": old.get(MODE),
                "set": old.set(SPEED, 0),
                "unknown command": old.ioctl(command(READ, 6, 4)),
            }
            self.assertEqual(results, dict.fromkeys(results, "ESHUTDOWN"))
            self.assertEqual(old.ioctl(command(READ, 1, 1, magic="j")), "ENOTTY")
            self.assertEqual(old.read_to(BAD_ADDRESS, 1 << 30), "EMSGSIZE")
            with File() as new:
                self.assertEqual(flash.read_id(new), FLASH_ID)

    def test_an_open_file_outlives_its_controller_driver(self):
        controller = (BUS / "device/driver/module").resolve().name
        with File() as file:
            for _ in range(3):
                self.assertEqual(flash.read_id(file), FLASH_ID)
            stack.run("rmmod", controller)
            self.addCleanup(stack.run, "modprobe", controller)
            self.assertEqual(flash.read_id(file), "ESHUTDOWN")

    def test_an_open_file_pins_the_module(self):
        with File():
            self.assertNotEqual(subprocess.run(["rmmod", "spidev"], check=False).returncode, 0)

    def test_a_static_node_follows_its_minor(self):
        path = "/dev/static-spidev"
        os.mknod(path, stat.S_IFCHR | 0o600, os.makedev(153, 0))
        self.addCleanup(os.unlink, path)
        with File(path):
            stack.unbind()
            self.assertEqual(attempt(File, path), "ENXIO")
            stack.bind()
            with File(path) as file:
                self.assertEqual(flash.read_id(file), FLASH_ID)

    def test_the_speed_does_not_outlast_unbind(self):
        with File() as old:
            speed = old.get(SPEED)
            self.assertEqual(old.set(SPEED, 100_000), 0)
            stack.unbind()
            stack.bind()
        with File() as new:
            self.assertEqual(new.get(SPEED), speed)


class COnC(Binding, unittest.TestCase):
    spidev, controller = "c", "c"


class RustOnRust(Binding, unittest.TestCase):
    spidev, controller = "rust", "rust"


class RustOnC(Binding, unittest.TestCase):
    spidev, controller = "rust", "c"

    def test_aliases_equal_the_c_module_s(self):
        def aliases(spidev):
            strings = stack.module_file(spidev).read_bytes().split(b"\0")
            return sorted(string for string in strings if string.startswith(b"alias="))

        self.assertIn(b"alias=acpi*:SPT0001:*", aliases("c"))
        self.assertEqual(aliases("rust"), aliases("c"))

    def test_opens_and_messages_race_with_unbind(self):
        seen, progress, stop = set(), threading.Event(), threading.Event()

        def use_the_node():
            while not stop.is_set():
                file = attempt(File)
                if isinstance(file, str):
                    seen.add(file)
                    continue
                with file:
                    seen.update(flash.read_id(file) for _ in range(4))
                progress.set()

        users = [threading.Thread(target=use_the_node) for _ in range(2)]
        for user in users:
            user.start()
        try:
            for _ in range(100):
                stack.unbind()
                progress.clear()
                stack.bind()
                self.assertTrue(progress.wait(60))
        finally:
            stop.set()
            for user in users:
                user.join()
        self.assertLessEqual({FLASH_ID, "ESHUTDOWN"}, seen)
        self.assertLessEqual(seen, {FLASH_ID, "ESHUTDOWN", "ENOENT", "ENXIO"})
