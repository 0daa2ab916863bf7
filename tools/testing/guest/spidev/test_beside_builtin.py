# SPDX-License-Identifier: GPL-2.0
"""spidev_rs on a kernel whose own spidev is built in."""

import os
import stat
import subprocess
import unittest
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import ext
import flash
import overlay
import stack
from abi import NODE, File
from stack import DEVICE

BUS = Path("/sys/class/spi_master/spi0")
SECOND = DEVICE.with_name("spi0.1")
FLASH_ID = (4, flash.ID)


def load(*parameters):
    """Returns the loader's complaints. Busybox's modprobe lacks the option that it loads with."""
    stack.run("modprobe", "spidev_rs", *parameters)
    loader = ["/lib/spi-rs/load-spidev"]
    return subprocess.run(loader, check=True, capture_output=True, text=True).stderr


def driver(device=DEVICE):
    link = device / "driver"
    return link.resolve().name if link.exists() else None


def flash_id():
    with File() as file:
        return flash.read_id(file)


class BesideBuiltin(unittest.TestCase):
    def setUp(self):
        stack.run("spi-stack", "c", "rust")

    def add_chip(self, *compatible):
        node = (BUS / "of_node").resolve().relative_to("/sys/firmware/devicetree/base")
        Path("/tmp/chip.dtbo").write_bytes(overlay.chip(f"/{node}", 1, compatible))
        stack.run("spictl", "overlay", "add", "/tmp/chip.dtbo")
        self.addCleanup(stack.run, "spictl", "overlay", "remove", "chip")

    def test_the_node_has_the_usual_name_class_and_major(self):
        self.assertEqual(driver(), "spidev_rs")
        node = os.stat(NODE)
        self.assertEqual(node.st_mode, stat.S_IFCHR | 0o600)
        self.assertEqual(node.st_rdev, os.makedev(153, 32))
        entry = Path("/sys/class/spidev/spidev0.0")
        self.assertEqual((entry / "device").resolve(), DEVICE.resolve())
        self.assertEqual(flash_id(), FLASH_ID)

    def test_it_has_the_extensions(self):
        with ext.File(NODE) as file:
            self.assertEqual(file.info()["bytes"], ext.MIB)

    def test_unloading_gives_the_device_back(self):
        stack.run("rmmod", "spidev_rs")
        self.assertEqual((driver(), flash_id()), ("spidev", FLASH_ID))
        self.assertEqual(os.stat(NODE).st_rdev, os.makedev(153, 0))
        self.assertNotIn("spidev", (DEVICE / "driver_override").read_text())
        load()
        self.assertEqual((driver(), flash_id()), ("spidev_rs", FLASH_ID))

    def test_a_new_device_comes_to_ours(self):
        self.add_chip("rohm,dh2228fv")
        self.assertEqual(driver(SECOND), "spidev_rs")

    def test_a_device_from_sysfs_comes_to_ours(self):
        (BUS / "new_device").write_text("spidev 1 1000000")
        self.addCleanup((BUS / "delete_device").write_text, "1")
        self.assertEqual(driver(SECOND), "spidev_rs")
        stack.run("rmmod", "spidev_rs")
        self.assertEqual(driver(SECOND), "spidev")

    def test_a_device_comes_back_whatever_its_override_has_become(self):
        for override in "spidev", "\n":
            (DEVICE / "driver_override").write_text(override)
            stack.run("rmmod", "spidev_rs")
            self.assertEqual((driver(), flash_id()), ("spidev", FLASH_ID))
            load()

    def test_a_chip_that_spidev_refuses_stays_free_for_other_drivers(self):
        self.add_chip("rohm,dh2228fv", "spidev")
        self.assertIsNone(driver(SECOND))
        self.assertNotIn("spidev", (SECOND / "driver_override").read_text())

    def test_another_chip_is_left_alone(self):
        self.add_chip("linux,no-such-chip")
        self.assertIsNone(driver(SECOND))
        self.assertNotIn("spidev", (SECOND / "driver_override").read_text())

    def test_both_drivers_serve_nodes_at_once(self):
        self.add_chip("linux,no-such-chip")
        (SECOND / "driver_override").write_text("spidev")
        stack.bind(SECOND.name)
        with File("/dev/spidev0.1") as file:
            self.assertEqual(file.write(b"\0"), 1)
            self.assertEqual(flash_id(), FLASH_ID)

    def test_without_prefer_it_takes_nothing(self):
        stack.run("rmmod", "spidev_rs")
        load("prefer=0")
        self.add_chip("rohm,dh2228fv")
        self.assertEqual((driver(), driver(SECOND)), ("spidev", "spidev"))
        stack.unbind()
        (DEVICE / "driver_override").write_text("spidev_rs")
        Path("/sys/bus/spi/drivers_probe").write_text(DEVICE.name)
        self.assertEqual(driver(), "spidev_rs")
        stack.run("rmmod", "spidev_rs")
        self.assertEqual((driver(), flash_id()), ("spidev", FLASH_ID))

    def test_an_open_device_stays_where_it_is(self):
        stack.run("rmmod", "spidev_rs")
        with File() as file:
            self.assertIn("/dev/spidev0.0 is in use", load())
            self.assertEqual((driver(), flash.read_id(file)), ("spidev", FLASH_ID))

    def test_a_minor_without_a_device_cannot_be_opened(self):
        for minor in 1, 33, 255:
            os.mknod("/dev/absent", stat.S_IFCHR | 0o600, os.makedev(153, minor))
            try:
                self.assertRaises(OSError, os.open, "/dev/absent", os.O_RDWR)
            finally:
                os.unlink("/dev/absent")

    def test_no_device_is_lost_while_the_module_comes_and_goes(self):
        def reload():
            for _ in range(10):
                stack.run("rmmod", "spidev_rs")
                stack.run("modprobe", "spidev_rs")

        with ThreadPoolExecutor() as pool:
            reloading = pool.submit(reload)
            (BUS / "new_device").write_text("spidev 1 1000000")
            self.addCleanup((BUS / "delete_device").write_text, "1")
            while not reloading.done():
                (BUS / "delete_device").write_text("1")
                (BUS / "new_device").write_text("spidev 1 1000000")
            reloading.result()
        self.assertIn(driver(SECOND), ("spidev", "spidev_rs"))
        self.assertEqual(flash_id(), FLASH_ID)
