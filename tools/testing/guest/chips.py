# SPDX-License-Identifier: GPL-2.0
"""Models, overlays and drivers, for the tests of a protocol driver. An address is like "0.2"."""

import os
import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from simulator import Model


def sh(script: str) -> str:
    return subprocess.run(script, shell=True, check=True, stdout=subprocess.PIPE, text=True).stdout


def command(address: str, line: str) -> str:
    """Steers a running model, and returns its answer."""
    with socket.socket(socket.AF_UNIX) as control:
        control.connect(f"/run/spi-sim/{address}")
        control.sendall(line.encode() + b"\n")
        with control.makefile() as answers:
            status, _, answer = answers.readline().strip().partition(" ")
    if status != "ok":
        raise RuntimeError(f"{line}: {answer}")
    return answer


@contextmanager
def model(name: str, address: str, *options: str) -> Iterator[None]:
    """Runs a model, and unbinds its driver before it goes."""
    with Model(f"spi-model-{name}", address, *options):
        try:
            yield
        finally:
            unbind(address)


@contextmanager
def overlay(name: str) -> Iterator[None]:
    sh(f"spictl overlay add {name}")
    try:
        yield
    finally:
        sh(f"spictl overlay remove {name}")


def bus_of(node: str) -> int:
    [bus] = os.listdir(f"/sys/bus/platform/devices/{node}/spi_master")
    return int(bus.removeprefix("spi"))


def driver_of(address: str) -> str | None:
    link = Path(f"/sys/bus/spi/devices/spi{address}/driver")
    return link.resolve().name if link.exists() else None


def bind(address: str, driver: str) -> None:
    # A buffered file would repeat a failed write when it is closed, and so probe twice.
    with open(f"/sys/bus/spi/drivers/{driver}/bind", "wb", buffering=0) as file:
        file.write(f"spi{address}".encode())


def unbind(address: str) -> None:
    if driver := driver_of(address):
        Path(f"/sys/bus/spi/drivers/{driver}/unbind").write_text(f"spi{address}")


@contextmanager
def kernel_log() -> Iterator[list[str]]:
    """Gives a list that, after the block, holds what the kernel logged during it."""
    log = os.open("/dev/kmsg", os.O_RDONLY | os.O_NONBLOCK)
    os.lseek(log, 0, os.SEEK_END)
    lines: list[str] = []
    try:
        yield lines
        with suppress(BlockingIOError):
            while True:
                lines.append(os.read(log, 8192).decode().partition(";")[2].partition("\n")[0])
    finally:
        os.close(log)
