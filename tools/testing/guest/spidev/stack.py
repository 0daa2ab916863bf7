# SPDX-License-Identifier: GPL-2.0
"""Chooses the drivers under test, and watches the kernel."""

import os
import subprocess
from pathlib import Path

DEVICE = Path("/sys/bus/spi/devices/spi0.0")
DRIVER = Path("/sys/bus/spi/drivers/spidev")
MODULE = Path("/sys/module/spidev")


def run(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def module_file(spidev):
    (path,) = Path("/lib/modules", spidev).rglob("spidev.ko")
    return path


def use(spidev, controller="c", **parameters):
    """Loads these drivers afresh. Each is "rust" or "c"."""
    run("spi-stack", controller, spidev)
    if parameters:
        run("rmmod", "spidev")
        run("modprobe", "spidev", *(f"{name}={value}" for name, value in parameters.items()))
    is_ours = (Path("/sys/module/spi_rs/holders") / "spidev").exists()
    assert is_ours == (spidev == "rust"), "the wrong spidev is loaded"
    owner = (DEVICE.resolve().parents[2] / "driver/module").resolve().name
    assert owner.endswith("_rs") == (controller == "rust"), f"{owner} drives the controller"


def unbind(name=DEVICE.name):
    (DRIVER / "unbind").write_text(name)


def bind(name=DEVICE.name):
    (DRIVER / "bind").write_text(name)


class KernelLog:
    """What the kernel logs inside a `with` block."""

    def __enter__(self):
        self.fd = os.open("/dev/kmsg", os.O_RDONLY | os.O_NONBLOCK)
        os.lseek(self.fd, 0, os.SEEK_END)
        self.lines = []
        return self

    def __exit__(self, *_):
        try:
            while True:
                self.lines.append(os.read(self.fd, 8192).decode().split(";", 1)[1].split("\n")[0])
        except BlockingIOError:
            os.close(self.fd)

    def containing(self, text):
        return [line for line in self.lines if text in line]


def kernel_memory():
    """The bytes held by kmalloc and vmalloc."""
    Path("/proc/sys/vm/stat_refresh").read_text()
    fields = dict(line.split()[:2] for line in Path("/proc/meminfo").read_text().splitlines())
    return 1024 * (int(fields["SUnreclaim:"]) + int(fields["VmallocUsed:"]))
