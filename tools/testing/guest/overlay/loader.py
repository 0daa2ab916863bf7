# SPDX-License-Identifier: GPL-2.0
"""A client of /dev/of-overlay."""

import os
from pathlib import Path

DEVICE = "/dev/of-overlay"
TREE = Path("/sys/firmware/devicetree/base")
LIBRARY = Path("/lib/firmware/spi-rs")


def command(data: bytes) -> None:
    """Raises an OSError whose strerror is the loader's reason."""
    with open(DEVICE, "r+b", buffering=0) as device:
        try:
            os.write(device.fileno(), data)
        except OSError as error:
            raise OSError(error.errno, device.readall().decode()) from None


def add(name: str, blob: bytes) -> None:
    command(f"add {name}\n".encode() + blob)


def remove(name: str) -> None:
    command(f"remove {name}\n".encode())


def applied() -> list[str]:
    return Path(DEVICE).read_text().splitlines()


def snapshot(path: str) -> dict[Path, bytes | None]:
    """Every node and property of the live tree under a path."""
    return {p: p.read_bytes() if p.is_file() else None for p in (TREE / path).rglob("*")}
