# SPDX-License-Identifier: GPL-2.0
"""The LM70 family, on BOARD=virt."""

import errno
import json
import unittest
from contextlib import ExitStack, suppress
from pathlib import Path

from chips import bind, bus_of, command, driver_of, kernel_log, model, overlay, sh, unbind
from simulator import Bus, Model, wait_for

# The chip selects of lm70-family.dtso.
PARTS = ["lm70", "lm71", "lm74", "tmp121", "tmp122", "tmp125", "lm70", "lm71", "lm74"]
THREE_WIRE_LM70, THREE_WIRE_LM74, WRONG_MODE = 6, 8, 9

# Degrees for each count, and the end of the register's range.
SCALES = {
    "lm70": (0.25, 256),
    "lm71": (0.03125, 256),
    "lm74": (0.0625, 256),
    "tmp121": (0.0625, 256),
    "tmp122": (0.0625, 256),
    "tmp125": (0.25, 128),
}


def hwmon(address):
    [path] = Path(f"/sys/bus/spi/devices/spi{address}/hwmon").iterdir()
    return path


def millicelsius(address):
    return int((hwmon(address) / "temp1_input").read_text())


class Board(unittest.TestCase):
    def test_lm_sensors_shows_it(self):
        self.assertEqual(driver_of("0.4"), "lm70_rs")
        command("0.4", "set -12.75")
        self.assertRegex(sh("sensors"), r"lm70-spi-0-4\nAdapter: SPI adapter\ntemp1: +-12\.8")
        chip = json.loads(sh("sensors -j"))["lm70-spi-0-4"]
        self.assertEqual(chip["temp1"]["temp1_input"], -12.75)

    def test_simulator_overlay(self):
        with overlay("sim-lm70"):
            address = f"{bus_of('spi-11')}.0"
            with model("lm70", address, "--celsius", "36.5"):
                self.assertEqual((millicelsius(address), driver_of(address)), (36500, "lm70_rs"))

    def test_unbind_under_a_reader(self):
        self.addCleanup(bind, "0.4", "lm70_rs")
        with open(hwmon("0.4") / "temp1_input") as file:
            unbind("0.4")
            with self.assertRaises(OSError) as caught:
                file.read()
        self.assertEqual(caught.exception.errno, errno.ENODEV)

    def test_module_reloads(self):
        command("0.4", "set 20")
        sh("rmmod lm70_rs")
        self.assertEqual(list(Path("/sys/class/hwmon").iterdir()), [])
        sh("modprobe lm70_rs")
        self.assertEqual(millicelsius("0.4"), 20000)


class NewDevice(unittest.TestCase):
    def setUp(self):
        self.bus = self.enterContext(Bus("model"))
        self.address = f"{self.bus.number}.0"
        self.enterContext(Model("spi-model-lm70", self.address, "--celsius", "21.5"))
        self.addCleanup(unbind, self.address)

    def assert_read_by(self, driver):
        self.assertEqual(driver_of(self.address), driver)
        self.assertEqual(millicelsius(self.address), 21500)

    def test_the_c_driver_s_name_gives_a_thermometer(self):
        self.bus.add("lm70", 0, 400_000)
        self.assert_read_by("lm70_rs")

    def test_the_module_may_come_after_the_device(self):
        sh("rmmod lm70_rs")
        self.bus.add("lm70", 0, 400_000)
        sh("modprobe lm70_rs")
        self.assert_read_by("lm70_rs")

    def test_the_c_driver_gets_it_back_and_keeps_it(self):
        sh("modprobe lm70")
        self.addCleanup(sh, "rmmod lm70; modprobe lm70_rs; echo spi0.4 >/sys/bus/spi/drivers_probe")
        self.bus.add("lm70", 0, 400_000)
        self.assert_read_by("lm70_rs")
        sh("rmmod lm70_rs")
        self.assert_read_by("lm70")
        sh("modprobe lm70_rs")
        self.assert_read_by("lm70")


class Family(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        stack = cls.enterClassContext(ExitStack())
        stack.enter_context(overlay("lm70-family"))
        bus = bus_of("spi-13")
        cls.chips = [f"{bus}.{select}" for select in range(WRONG_MODE + 1)]
        for address, part in zip(cls.chips, [*PARTS, "lm70"], strict=True):
            stack.enter_context(model("lm70", address, "--part", part))
        sh("modprobe lm70")
        stack.callback(sh, "rmmod lm70")

    def probe(self, address):
        """Whether our driver takes the chip, and what it logs."""
        unbind(address)
        with kernel_log() as lines, suppress(OSError):
            bind(address, "lm70_rs")
        return driver_of(address) == "lm70_rs", [line for line in lines if address in line]

    def restore(self, address):
        command(address, "line chip")
        command(address, "set 25")
        self.assertTrue(self.probe(address)[0])

    def test_both_drivers_read_the_right_values(self):
        for address, part in zip(self.chips, PARTS, strict=False):
            step, end = SCALES[part]
            stimuli = [
                -end,
                -55,
                -25,
                -3 * step,
                -step,
                0,
                step,
                125,
                min(150, end - 1),
                end - step,
            ]
            stimuli.append(25)
            for driver in "lm70", "lm70_rs":
                with self.subTest(address=address, part=part, driver=driver):
                    unbind(address)
                    bind(address, driver)
                    self.assertEqual((hwmon(address) / "name").read_text(), part + "\n")
                    found = []
                    for celsius in stimuli:
                        command(address, f"set {celsius}")
                        found.append(millicelsius(address))
                    self.assertEqual(found, [int(celsius * 1000) for celsius in stimuli])

    def test_a_missing_chip_fails_probe_with_one_line(self):
        for select, level, word in [(0, "low", "0x0000"), (THREE_WIRE_LM70, "high", "0xffff")]:
            address = self.chips[select]
            self.addCleanup(self.restore, address)
            command(address, f"line {level}")
            line = f"lm70_rs spi{address}: no lm70 answers: read {word}"
            self.assertEqual(self.probe(address), (False, [line]))

    def test_a_wrong_mode_fails_probe_with_one_line(self):
        address = self.chips[WRONG_MODE]
        bound, lines = self.probe(address)
        self.assertFalse(bound)
        self.assertEqual(lines[0], f"lm70_rs spi{address}: the lm70 needs SPI mode 0")

    def test_a_relative_of_the_declared_part_reads_as_with_c(self):
        stimuli = [25, 25.0625, 25.125, 0, -0.0625, -40.5]
        for part in "lm71", "lm74", "tmp121":
            with self.subTest(part), overlay("sim-lm70"):
                address, found = f"{bus_of('spi-11')}.0", {}
                with model("lm70", address, "--part", part), kernel_log() as lines:
                    for driver in "lm70", "lm70_rs":
                        unbind(address)
                        command(address, "set 25")
                        bind(address, driver)
                        # An LM74 takes a while over its first conversion.
                        wait_for(lambda address=address: millicelsius(address) == 25000)
                        for celsius in stimuli:
                            command(address, f"set {celsius}")
                            found.setdefault(driver, []).append(millicelsius(address))
                self.assertEqual(found["lm70"], [25000, 25000, 25000, 0, -250, -40500])
                self.assertEqual(found["lm70_rs"], found["lm70"])
                self.assertIn("but reading it as one", "".join(lines))

    def test_a_relative_is_warned_of_once_and_its_cut_line_is_an_error(self):
        with overlay("sim-lm70"):
            address = f"{bus_of('spi-11')}.0"
            with model("lm70", address, "--part", "lm74"):
                line = f"lm70_rs spi{address}: no lm70 sends 0x0c87, but reading it as one"
                self.assertEqual(self.probe(address), (True, [line]))
                with kernel_log() as lines:
                    self.assertEqual(millicelsius(address), 25000)
                self.assertEqual(lines, [])
                command(address, "line low")
                with self.assertRaises(OSError) as caught:
                    millicelsius(address)
                self.assertEqual(caught.exception.errno, errno.EIO)

    def test_all_ones_can_be_a_temperature(self):
        for select in range(THREE_WIRE_LM70, THREE_WIRE_LM74 + 1):
            address, step = self.chips[select], SCALES[PARTS[select]][0]
            self.addCleanup(self.restore, address)
            command(address, f"set {-step}")
            self.assertEqual(self.probe(address), (True, []))
            self.assertEqual(command(address, "mode"), "converting")
            self.assertEqual(millicelsius(address), int(-step * 1000))

        address = self.chips[0]
        self.addCleanup(self.restore, address)
        command(address, "set -0.25")
        warning = f"lm70_rs spi{address}: reads all ones: just below 0 C, or no lm70"
        self.assertEqual(self.probe(address), (True, [warning]))

    def test_probe_waits_for_the_first_conversion(self):
        address = self.chips[THREE_WIRE_LM74]
        unbind(address)
        command(address, "power-cycle")
        bind(address, "lm70_rs")
        self.assertEqual(millicelsius(address), 25000)

    def test_a_cut_line_is_an_error_and_not_zero_degrees(self):
        address = self.chips[0]
        self.addCleanup(self.restore, address)
        self.restore(address)
        command(address, "line low")
        with self.assertRaises(OSError) as caught:
            millicelsius(address)
        self.assertEqual(caught.exception.errno, errno.EIO)
