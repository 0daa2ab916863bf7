# SPDX-License-Identifier: GPL-2.0
"""Sends one transfer again and again, in each way that reuses a message."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import drivers  # noqa: F401
import abi
from ext import File, Message, Transfer
from ring import Ring

WAYS = "classic", "extended", "batch", "uring"

# Gives the length or an errno's name, and what was received.
Send = Callable[[bytes], tuple[int | str, bytes]]


@contextmanager
def sender(way: str, file: File, length: int, receives: bool = True) -> Iterator[Send]:
    rx = length if receives else None

    def classic(data: bytes) -> tuple[int | str, bytes]:
        transfer = abi.Transfer(data, rx)
        return file.message(transfer), transfer.received if receives else b""

    def extended(data: bytes) -> tuple[int | str, bytes]:
        message = Message(Transfer(data, rx))
        return ring.run(message)[0] if way == "uring" else file.run(message), message.received

    def batch(data: bytes) -> tuple[int | str, bytes]:
        error, _, received = file.batch([prepared], data, rx or 0)
        return error or length, received

    prepared = file.prepare(Message(Transfer(bytes(length), rx)))
    with Ring(file) as ring:
        yield {"classic": classic, "batch": batch}.get(way, extended)
    file.unprepare(prepared)
