# SPDX-License-Identifier: GPL-2.0
"""The guest's side of tools/models/hardware/src/ssp/panel.rs."""

import mmap
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

STALL, MUTE, OVERRUN_IN, POWER_CUT = 0x10, 0x14, 0x18, 0x1C
RECORD, EVENT_MOSI, EVENT_MISO, EVENT_HZ = 0x20, 0x24, 0x28, 0x2C
WORDS, OVERRUN_LASTS, ACCESSES, VIOLATIONS = 0x30, 0x34, 0x38, 0x3C
READY_PULSES, HOST_WORD, HOST_SEND = 0x40, 0x44, 0x48


class Word(NamedTuple):
    mosi: int
    miso: int
    bits: int
    mode: int
    lsb_first: bool
    hz: int


class Registers:
    """A page of 32-bit registers, by byte offset."""

    def __init__(self, address: int) -> None:
        memory = os.open("/dev/mem", os.O_RDWR | os.O_SYNC)
        self.words = memoryview(mmap.mmap(memory, mmap.PAGESIZE, offset=address)).cast("I")
        os.close(memory)

    def __getitem__(self, offset: int) -> int:
        return self.words[offset // 4]

    def __setitem__(self, offset: int, value: int) -> None:
        self.words[offset // 4] = value


class Panel(Registers):
    def clear_counters(self) -> None:
        self[RECORD] = 0

    @contextmanager
    def fault(self, register: int, value: int = 1) -> Iterator[None]:
        self[register] = value
        try:
            yield
        finally:
            self[register] = 0

    @contextmanager
    def record(self) -> Iterator[list[Word | str]]:
        """Gives a list that, after the block, holds words and events such as "select 1"."""
        events: list[Word | str] = []
        self[RECORD] = 1
        yield events
        while event := self[RECORD]:
            kind, number, mode, lsb_first = event.to_bytes(4, "little")
            if kind == 3:
                mosi, miso, hz = self[EVENT_MOSI], self[EVENT_MISO], self[EVENT_HZ]
                events.append(Word(mosi, miso, number, mode, bool(lsb_first), hz))
            else:
                events.append(f"{'select' if kind == 1 else 'deselect'} {number}")

    def send_as_host(self, words: list[int], bits: int, mode: int, patient: bool = False) -> None:
        for word in words:
            self[HOST_WORD] = word
        self[HOST_SEND] = bits | mode << 8 | patient << 16
