# SPDX-License-Identifier: GPL-2.0
"""Our drivers for the PL022 and the PXA2xx, where they go beyond the conformance suite."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import common
from chips import kernel_log, sh
from pace import SLOWNESS
from panel import (
    ACCESSES,
    MUTE,
    OVERRUN_IN,
    OVERRUN_LASTS,
    POWER_CUT,
    READY_PULSES,
    STALL,
    VIOLATIONS,
    WORDS,
)
from ports import (
    ARM,
    BRASWELL,
    BROXTON,
    CPHA,
    CS_HIGH,
    EP93XX,
    EP93XX_DMA,
    LSI,
    MMP2,
    MMP2_TARGET,
    MODE32,
    PXA25X,
    QUARK,
    ST,
    TARGETS,
    Case,
    Port,
    Transfer,
    load,
    noise,
    wait_for,
    words_of,
)

SLEEP = """echo 0 >/sys/module/suspend/parameters/pm_test_delay
echo devices >/sys/power/pm_test; echo freeze >/sys/power/state"""

ROUNDS, STEP_S = 30, 0.001 * SLOWNESS


def clock_users(name):
    return int(Path(f"/sys/kernel/debug/clk/{name}/clk_enable_count").read_text())


def is_suspended(port):
    return (port.path / "power/runtime_status").read_text() == "suspended\n"


class Family:
    module: str
    clocks: list[str]
    # For each port, its clock and every divisor that it can make.
    divisors: list[tuple[Port, int, list[int]]]

    @classmethod
    def setUpClass(cls):
        with kernel_log() as cls.probe_log:
            load(cls.module)
        cls.addClassCleanup(sh, f"rmmod {cls.module}")

    def test_the_rate_is_the_highest_that_is_not_too_high(self):
        for port, clock_hz, divisors in self.divisors:
            file, lowest = self.open(port), -(-clock_hz // max(divisors))
            for hz in (
                lowest,
                max(lowest, 92_665),
                187_499,
                3_333_333,
                clock_hz // 2 - 1,
                2**32 - 1,
            ):
                with port.panel.record() as events:
                    self.echoes(file, 1, speed=hz)
                best = min(divisor for divisor in divisors if divisor * hz >= clock_hz)
                self.assertEqual(words_of(events)[0].hz, clock_hz // best, f"{port.name}, {hz}")
            self.assertEqual(file.message(Transfer(b"\0", speed=lowest - 1)), "EINVAL")

    def test_slow_transfers_wait_without_spinning(self):
        def check(port):
            file = self.open(port, hz=100_000)
            self.echoes(file, 1)
            for length in (1, 3, 7, port.depth - 1):
                port.panel.clear_counters()
                self.echoes(file, length)
                self.assertLess(port.panel[ACCESSES], 40 + 5 * length, f"{length} bytes")

        self.each(self.hosts, check)

    def test_an_overrun_is_an_error_and_is_forgotten(self):
        def check(port):
            file, length = self.open(port, hz=1_000_000), 2 * port.depth
            # The early ones strike while the driver is still filling the FIFO.
            for word in 1, 2, 3, port.depth - 1, port.depth + 1:
                with kernel_log() as log, port.panel.fault(OVERRUN_IN, word):
                    self.assertEqual(file.message(Transfer(noise(length))), "EIO")
                self.assertIn("the receive FIFO has overflowed", "".join(log))
                self.echoes(file, length + 1)

        self.share_a_cpu_with_the_interrupt()
        self.each(self.hosts, check)

    def share_a_cpu_with_the_interrupt(self):
        """There, a line left high starves the transfer."""
        self.addCleanup(os.sched_setaffinity, 0, os.sched_getaffinity(0))
        os.sched_setaffinity(0, {0})

    def test_registers_come_back_after_idling_without_power(self):
        files = [self.open(port, mode=CPHA) for port in self.hosts]
        for file in files:
            self.echoes(file, 2)
        wait_for("runtime suspend", lambda: all(map(is_suspended, self.hosts)))
        wait_for("the clocks to stop", lambda: not any(map(clock_users, self.clocks)))
        for port, file in zip(self.hosts, files, strict=True):
            port.panel[POWER_CUT] = 1
            with self.subTest(port.name):
                self.echoes(file, port.depth + 2)

    def test_registers_come_back_after_system_sleep(self):
        files = [self.open(port) for port in self.hosts]
        for port, file in zip(self.hosts, files, strict=True):
            self.keep_powered(port)
            self.echoes(file, 2)
            port.panel[POWER_CUT] = 1
        self.assertTrue(all(map(clock_users, self.clocks)))
        sh(SLEEP)
        for port, file in zip(self.hosts, files, strict=True):
            with self.subTest(port.name):
                self.echoes(file, port.depth + 2)

    def test_unloading_leaves_no_clock_running_and_no_count_behind(self):
        def counts():
            return [(port.path / "power/runtime_usage").read_text() for port in self.hosts]

        sh(f"rmmod {self.module}")
        self.assertEqual([clock_users(name) for name in self.clocks], [0] * len(self.clocks))
        unbound = counts()
        sh(f"modprobe {self.module}")
        wait_for("runtime suspend", lambda: all(map(is_suspended, self.hosts)))
        sh(f"rmmod {self.module}")
        self.addCleanup(sh, f"modprobe {self.module}")
        self.assertEqual(counts(), unbound)

    def warns_of_what_a_frame_signal_cannot_do(self, port, chip):
        file = self.open(port, chip)
        with kernel_log() as log:
            self.assertEqual(file.message(Transfer(b"\x03", cs_change=1), Transfer(rx=1)), 2)
        self.assertEqual(log, [])
        with kernel_log() as log:
            for _ in range(2):
                with port.panel.record() as events:
                    self.assertEqual(file.message(Transfer(b"\x03"), Transfer(b"\x5a")), 2)
                self.assertEqual([word.mosi for word in words_of(events)], [0x03, 0x5A])
                self.assertEqual((file.set(MODE32, CS_HIGH), file.set(MODE32, 0)), (0, 0))
        self.assertEqual(len(log), 2, log)
        self.assertIn("would drop between two transfers: use cs-gpios", log[0])
        self.assertIn("cannot be active high", log[1])

    def dma_serves_one_direction(self, port, file):
        with self.moved_by_dma(port, 200), port.panel.record() as events:
            _, found = file.exchange(Transfer(noise(100)), Transfer(rx=100))
        self.assertEqual(bytes(word.mosi for word in words_of(events)), noise(100) + bytes(100))
        self.assertEqual(found, bytes(100))

    def races_with_its_dma_controller(self, port, chip, dma_device):
        def tell(driver, verb, device, after_s=0):
            time.sleep(max(after_s, 0))
            (driver / verb).write_text(device.name)

        dma = Path("/sys/bus", dma_device)
        ours, theirs = (port.path / "driver").resolve(), (dma / "driver").resolve()
        self.addCleanup(sh, f"rmmod {self.module}; modprobe {self.module}")
        pool = self.enterContext(ThreadPoolExecutor())
        head_start_s, outcomes = 0, set()
        for _ in range(ROUNDS):
            if (port.path / "driver").exists():
                tell(ours, "unbind", port.path)
            leaving = pool.submit(tell, theirs, "unbind", dma, head_start_s)
            tell(ours, "bind", port.path, -head_start_s)
            leaving.result()
            # A port that got its channels in time has been unbound with their controller.
            outcomes.add(was_late := (port.path / "driver").exists())
            if was_late:
                with self.open(port, chip) as file, self.moved_by_dma(port, 0):
                    self.echoes(file, 150)
            # This closes in on the moment at which the two meet.
            head_start_s += STEP_S if was_late else -STEP_S
            tell(theirs, "bind", dma)
        self.assertEqual(outcomes, {True, False})


class Pl022(Family, common.Pl022, common.Pl022Dma, common.Ep93xx, Case):
    module = "spi_pl022_rs"
    hosts = [ARM, ST, LSI, EP93XX, EP93XX_DMA]
    clocks = ["sspclk", "pclk"]
    divisors = [(ARM, 48_000_000, [a * b for a in range(2, 255, 2) for b in range(1, 257)])]

    def test_a_frame_signal_has_limits(self):
        self.warns_of_what_a_frame_signal_cannot_do(ARM, 4)

    def test_dma_serves_one_direction(self):
        self.dma_serves_one_direction(ARM, self.open(ARM, 2))

    def test_a_dma_controller_that_leaves_during_probe_is_not_kept(self):
        self.races_with_its_dma_controller(ARM, 2, "platform/devices/10300000.dma-controller")

    def test_other_devices_get_no_dma(self):
        with self.moved_by_dma(ARM, 0):
            self.echoes(self.open(ARM), 20)

    def test_a_bad_property_is_named(self):
        self.assertIn("pl022,com-mode is 3; this port takes up to 2", "".join(self.probe_log))
        self.assertFalse((ST.bus / f"{ST.bus.name}.3").exists())

    def test_a_stalled_dma_transfer_leaves_nothing_for_the_next(self):
        file = self.open(ARM, 2)
        with ARM.panel.fault(STALL):
            self.assertEqual(file.message(Transfer(noise(40))), "ETIMEDOUT")
        with ARM.panel.record() as events:
            self.echoes(file, 20)
        self.assertEqual(bytes(word.mosi for word in words_of(events)), noise(20))


class Pxa2xx(Family, common.Pxa2xx, Case):
    module = "spi_pxa2xx_rs"
    clocks = ["pxaclk"]
    divisors = [
        (MMP2, 48_000_000, list(range(1, 4097))),
        (PXA25X, 48_000_000, list(range(2, 513, 2))),
    ]

    def after_frame(self, port):
        port.panel[MUTE] = 0

    def test_quark_rates(self):
        file = self.open(QUARK)
        for asked, expected in (
            (2**32 - 1, 50_000_000),
            (49_999_999, 40_000_000),
            (30_000_000, 25_000_000),
            (20_000_000, 20_000_000),
            (1_250_001, 1_250_000),
            (1_000, 1_000),
        ):
            with QUARK.panel.record() as events:
                self.echoes(file, 1, speed=asked)
            self.assertIn(expected - words_of(events)[0].hz, range(7), f"{asked} Hz")

    def test_a_frame_signal_has_limits(self):
        self.warns_of_what_a_frame_signal_cannot_do(QUARK, 1)

    def test_dma_serves_one_direction(self):
        self.dma_serves_one_direction(BROXTON, self.open(BROXTON))

    def test_without_a_dma_controller_the_cpu_does_the_work(self):
        self.addCleanup(sh, f"rmmod {self.module}; modprobe -a dw_dmac_pci {self.module}")
        sh(f"rmmod {self.module} dw_dmac_pci; modprobe {self.module}")
        with self.moved_by_dma(BRASWELL, 0):
            self.echoes(self.open(BRASWELL), 150)

    def test_a_dma_controller_that_leaves_during_probe_is_not_kept(self):
        self.races_with_its_dma_controller(BRASWELL, None, "pci/devices/0000:00:0b.0")

    def test_an_overrun_that_lasts_does_not_cost_the_interrupt_line(self):
        def check(port):
            file, length = self.open(port, hz=100_000), 2 * port.depth
            for word in 2, port.depth + 1:
                with port.panel.fault(OVERRUN_LASTS), port.panel.fault(OVERRUN_IN, word):
                    self.assertEqual(file.message(Transfer(noise(length))), "EIO")
                self.echoes(file, length + 1)

        self.share_a_cpu_with_the_interrupt()
        # These two cannot mask the event.
        self.each([PXA25X, QUARK], check)

    def test_an_overrun_that_nobody_saw_does_not_cost_the_interrupt_line(self):
        def check(port):
            file, length = self.open(port, hz=100_000), 2 * port.depth
            with port.panel.fault(MUTE), port.panel.fault(OVERRUN_IN, port.depth):
                self.assertEqual(file.message(Transfer(noise(length))), "ETIMEDOUT")
            self.echoes(file, length + 1)

        self.share_a_cpu_with_the_interrupt()
        self.each([PXA25X, QUARK], check)

    def test_a_held_select_outlasts_runtime_suspend(self):
        file = self.open(BROXTON)
        with BROXTON.panel.record() as events:
            file.message(Transfer(b"\x01", cs_change=1))
            wait_for("runtime suspend", lambda: is_suspended(BROXTON))
            file.message(Transfer(b"\x02"))
        seen = [getattr(event, "mosi", event) for event in events]
        self.assertEqual(seen, ["select 1", 1, 2, "deselect 1"])

    def test_bad_descriptions_are_named(self):
        for device, complaint in (
            ("spi-unknown-type", "intel,spi-pxa2xx-type is missing, or not 1 to 16"),
            ("50000000.spi", "at 0x50000000 are not free for registers"),
            ("100b0000.spi", "this port cannot be a target"),
        ):
            path = Path("/sys/bus/platform/devices", device)
            (path / "driver_override").write_text("pxa2xx-spi")
            with kernel_log() as log:
                Path("/sys/bus/platform/drivers_probe").write_text(device)
            (path / "driver_override").write_text("\n")
            self.assertIn(complaint, "".join(log))
            self.assertFalse((path / "driver").exists())

    def answers(self, port):
        self.assertEqual(self.frame(port, [7, 8, 9], [1, 2, 3]), ((3, b"\1\2\3"), [7, 8, 9]))

    def test_a_target_drops_the_rest_of_a_long_frame(self):
        def check(port):
            # With the interrupt late, the surplus also overflows the FIFO.
            for is_late in (0, 1):
                port.panel[MUTE] = is_late
                result, answered = self.frame(port, [7, 8], list(range(1, 25)))
                self.assertEqual((result, answered[:2]), ((2, b"\1\2"), [7, 8]))
                self.answers(port)

        self.each(TARGETS, check)

    def test_a_target_that_falls_behind_fails(self):
        def check(port):
            port.panel[MUTE] = 1
            self.assertEqual(self.frame(port, [5] * 17, [6] * 17)[0], "EIO")
            if port is MMP2_TARGET:
                self.assertEqual(self.frame(port, [0], [1])[0], (1, b"\1"))
            self.answers(port)

        self.each(TARGETS, check)

    def test_a_signal_ends_a_short_frame(self):
        main = threading.get_ident()
        self.addCleanup(signal.signal, signal.SIGUSR1, signal.signal(signal.SIGUSR1, lambda *_: 0))

        def check(port):
            def host():
                wait_for("the ready pulse", lambda: port.panel[READY_PULSES])
                port.panel.send_as_host([1], 8, 0)
                wait_for("the word", lambda: port.panel[WORDS])
                signal.pthread_kill(main, signal.SIGUSR1)

            file = self.open(port, 0)
            port.panel.clear_counters()
            threading.Thread(target=host).start()
            self.assertEqual(file.message(Transfer(b"\x0a\x0b\x0c", 3)), "EINTR")
            self.assertEqual(port.panel[VIOLATIONS], 0)
            # Only the host can empty an MMP2's transmit FIFO. Later words keep their place.
            reply = [0x0B, 0x0C, 9] if port is MMP2_TARGET else [7, 8, 9]
            self.assertEqual(self.frame(port, [7, 8, 9], [1, 2, 3]), ((3, b"\1\2\3"), reply))
            self.answers(port)

        self.each(TARGETS, check)
