# SPDX-License-Identifier: GPL-2.0
"""A bare io_uring for spidev's commands."""

import ctypes
import errno
import itertools
import mmap
import os
import struct
import time

from abi import address, libc
from ext import URING_CANCEL, URING_MESSAGE

SETUP, ENTER = 425, 426
URING_CMD = 46
GETEVENTS = 1
SQES_OFFSET = 0x10000000
SQPOLL, DEFER_TASKRUN = 1 << 1, 1 << 12 | 1 << 13
LINK, ASYNC = 1 << 2, 1 << 4
SQ_WAKEUP = 2
ENTRIES = 512
PATIENCE_S = 60


def syscall(*arguments):
    return libc.syscall(*map(ctypes.c_long, arguments))


class Ring:
    """Each command gets a ticket, under which `wait` gives its result or its errno's name."""

    def __init__(self, file, flags=0):
        params = bytearray(struct.pack("8xI108x", flags))
        self.fd = syscall(SETUP, ENTRIES, address(params))
        assert self.fd >= 0, os.strerror(ctypes.get_errno())
        sq_head, sq_tail, *_, array = struct.unpack_from("7I", params, 40)
        cq_head, cq_tail, *_, self.cqes = struct.unpack_from("6I", params, 80)
        self.sq_head, self.sq_tail = sq_head // 4, sq_tail // 4
        self.cq_head, self.cq_tail = cq_head // 4, cq_tail // 4
        self.rings = mmap.mmap(self.fd, array + 4 * ENTRIES)
        self.sqes = mmap.mmap(self.fd, 64 * ENTRIES, offset=SQES_OFFSET)
        struct.pack_into(f"{ENTRIES}I", self.rings, array, *range(ENTRIES))
        self.words = memoryview(self.rings).cast("I")
        self.file, self.tickets = file, itertools.count()
        self.messages, self.results = [], {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        if not self.rings.closed:
            self.words.release()
            self.rings.close()
            self.sqes.close()
            os.close(self.fd)

    def command(self, operation, first, second, flags=0, command_flags=0):
        ticket = next(self.tickets)
        fields = (URING_CMD, flags, self.file.fd, operation, command_flags, ticket, first, second)
        struct.pack_into("=BB2xiI16xIQ8xQQ", self.sqes, 64 * (ticket % ENTRIES), *fields)
        self.words[self.sq_tail] = ticket + 1
        return ticket

    def push(self, message, tag=0, **options):
        self.messages.append(message)
        return self.command(URING_MESSAGE, message.address, tag, **options)

    def submit(self, *messages):
        tickets = [self.push(message) for message in messages]
        count = self.words[self.sq_tail] - self.words[self.sq_head]
        syscall(ENTER, self.fd, count, 0, GETEVENTS | SQ_WAKEUP, 0, 0)
        while (head := self.words[self.cq_head]) != self.words[self.cq_tail]:
            at = self.cqes + 16 * (head % (2 * ENTRIES))
            ticket, result = struct.unpack_from("Qi", self.rings, at)
            assert ticket not in self.results, "completed twice"
            self.results[ticket] = errno.errorcode[-result] if result < 0 else result
            self.words[self.cq_head] = head + 1
        return tickets

    def wait(self, *tickets):
        deadline = time.monotonic() + PATIENCE_S
        self.submit()
        while not self.results.keys() >= set(tickets):
            assert time.monotonic() < deadline, f"no completion; there are {self.results}"
            time.sleep(0.002)
            self.submit()
        return [self.results[ticket] for ticket in tickets]

    def run(self, *messages):
        return self.wait(*self.submit(*messages))

    def cancel(self, tag=0, flags=0):
        return self.wait(self.command(URING_CANCEL, tag, flags))[0]
