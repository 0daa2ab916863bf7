# SPDX-License-Identifier: GPL-2.0
"""Probing, the styles of device tree, supplies and system sleep."""

import errno
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import hal
from radio import (
    BOOTED,
    HBCI,
    OFF,
    ON,
    RESUME,
    SUSPEND,
    Case,
    OnVirt,
    apply_overlay,
    sh,
)
from simulator import wait_for


def setUpModule():
    global BUS
    BUS = apply_overlay("sr1xx-boards", "spi-21")


def regulator(name, attribute):
    for path in Path("/sys/class/regulator").iterdir():
        if (path / "name").read_text() == f"uwb-{name}\n":
            return int((path / attribute).read_text())
    raise LookupError(name)


def users(name):
    """A regulator with no switch is always on, which counts as one user."""
    return regulator(name, "num_users") - 1


class Probe(Case):
    def refused(self, chip_select, options, *messages):
        with self.logs(*messages):
            model = self.attach(f"{BUS}.{chip_select}", *options)
        self.assertFalse((model.device / "driver").exists())
        self.assertFalse(Path("/dev/srxxx-1").exists())
        self.assertEqual(model("lines"), "00000000")
        return model

    def test_missing_chip(self):
        options = ["--fault=silent", "--power-lines"]
        model = self.refused(1, options, "no SR1xx found: the boot ROM does not answer")
        self.assertEqual(users("rf"), 0)
        self.assertEqual(model("violations"), "0")
        model("reset")
        model.bind()

    def test_wrong_chip(self):
        message = "no SR1xx found: the answer is [ef, 40], not [02, 21]"
        self.refused(0, ["--fault=wrong-chip"], message)

    def test_missing_line(self):
        self.refused(3, [], "nxp,sr1xx-ri-gpios is missing")

    def test_supply_out_of_range(self):
        model = self.attach(f"{BUS}.4")
        with self.assertRaises(OSError):
            model.bind()
        self.assertIn("cannot use nxp,sr1xx-rf", sh("dmesg"))
        self.assertEqual((users("3v3"), model.count("power_ons")), (0, 0))


class Styles(Case):
    def test_three_chips_at_once(self):
        models = [self.attach(f"{BUS}.{chip_select}") for chip_select in range(3)]
        self.assertEqual([model.node() for model in models], [f"/dev/srxxx-{n}" for n in (1, 2, 3)])

        def live(path):
            node = self.open(path)
            hal.download(node, path.encode())
            hal.Session(node).run()

        with ThreadPoolExecutor(3) as pool:
            list(pool.map(live, [model.node() for model in models]))
        self.assertEqual([m.image().decode() for m in models], [m.node() for m in models])
        speeds = [model.count("speed_hz") for model in models]
        self.assertEqual(speeds, [20_000_000, 8_000_000, 16_000_000])

    def test_unsuffixed_line_ties_the_chip_to_its_provider(self):
        model = self.attach(f"{BUS}.0")
        self.assertEqual((model.device / "supplier:platform:spi-21/status").read_text(), "active\n")

    def test_a_named_regulator_takes_the_chip_with_it(self):
        model = self.attach(f"{BUS}.2")
        provider = Path("/sys/bus/platform/drivers/reg-fixed-voltage")
        self.assertTrue((model.device / "driver").exists())
        (provider / "unbind").write_text("regulator-uwb-3v3")
        is_bound = (model.device / "driver").exists()
        (provider / "bind").write_text("regulator-uwb-3v3")
        self.assertFalse(is_bound)
        model.bind()
        self.assertEqual(users("3v3"), 1)

    def test_supplies_and_rails(self):
        model = self.attach(f"{BUS}.1", "--power-lines")
        node = self.open(model.node())
        self.assertEqual((users("dig"), users("rf")), (1, 1))
        for request, lines, microamps in [
            (ON, "01011110", 19000),
            (SUSPEND, "01011110", 1000),
            (RESUME, "01011110", 19000),
            (OFF, "00001110", 1000),
            (RESUME, "00001110", 1000),
            (ON, "01011110", 19000),
        ]:
            node.power(request)
            for name in "dig", "rf":
                self.assertEqual(regulator(name, "requested_microamps"), microamps)
            self.assertEqual(model("lines"), lines)
        model.unbind()
        self.assertEqual((model("lines"), users("dig"), users("rf")), ("00000000", 0, 0))

    def test_sr100(self):
        model = self.attach(f"{BUS}.2")
        node = self.open(model.node())
        self.assertEqual(users("3v3"), 1)
        self.assertEqual(node.ioctl(0x4008EA61), 1)
        model("drive 7 1")
        self.assertEqual(node.ioctl(0x4004EA61), 0)

        # What is GET_THROUGHPUT elsewhere is a 32-bit program's SET_FWD here.
        node.power(ON)
        node.ioctl(0x4004EA04, HBCI)
        with self.fails(errno.EINVAL):
            node.read(4201)
        hal.exchange(node, "01 21 00 00", "02 21 00 00")

    def test_spictl_says_when_there_is_no_firmware(self):
        model = self.attach(f"{BUS}.0")
        said = sh("sh", "-c", f"! spictl uwb -d {model.node()} 2>&1")
        self.assertIn("no firmware is running: pass --firmware", said)


class Sleep(OnVirt):
    def setUp(self):
        super().setUp()
        self.node.reboot()
        self.wakeup = self.model.device / "power/wakeup"

    def test_packet_holds_off_sleep(self):
        active = self.model.device / "power/wakeup_active"
        self.assertEqual(active.read_text(), "1\n")
        wait_for(lambda: active.read_text() == "0\n")

        self.wakeup.write_text("disabled")
        self.addCleanup(self.wakeup.write_text, "enabled")
        self.model.send(BOOTED)
        self.node.expect(BOOTED)
        self.assertEqual(active.read_text(), "\n")

    def test_unread_packet_refuses_sleep(self):
        self.model.send(BOOTED)
        with self.fails(errno.EBUSY):
            Path("/sys/power/state").write_text("freeze")
        self.node.expect(BOOTED)

    def test_ranging_wakes_the_system(self):
        session = hal.Session(self.node)
        # Five seconds a round leave time to fall asleep.
        session.play(hal.START_RANGING.replace("0904C8000000", "090488130000"))
        Path("/sys/power/state").write_text("freeze")
        irq = Path("/sys/power/pm_wakeup_irq").read_text().strip()
        self.assertEqual(Path(f"/sys/kernel/irq/{irq}/actions").read_text(), "sr1xx\n")
        self.assertEqual(Path(f"/sys/kernel/irq/{irq}/wakeup").read_text(), "disabled\n")
        self.assertEqual(session.next()[:4].hex(), "62000038")
        self.node.power(OFF)
        self.assertEqual(session.reader.result(), "EIO")
