# SPDX-License-Identifier: GPL-2.0
"""Fails each allocation and each user copy of a call in turn, through /proc/PID/fail-nth."""

import errno
import functools
import itertools
import os
import unittest
from pathlib import Path

from pace import report

DEBUGFS = Path("/sys/kernel/debug")

# The debugging code has reserves, and to a driver every file of a sysfs group fails alike.
SPARED_CACHES = (
    "debug_objects_cache",
    "kernfs_node_cache",
    "kmemleak_object",
    "kmemleak_scan_area",
    "radix_tree_node",
)

# What the driver core says of a device for whose name there was no memory.
NAMELESS = "EINVAL"

# Above any order that the page allocator has.
NO_ORDER = 64


def set_injector(injector, name, value):
    (DEBUGFS / injector / name).write_text(str(value))


@functools.cache
def configure():
    for injector, settings in {
        "failslab": {"cache-filter": 1},
        "fail_page_alloc": {"ignore-gfp-wait": 0, "ignore-gfp-highmem": 0},
        "fail_usercopy": {},
    }.items():
        for name, value in (settings | {"verbose": 0}).items():
            set_injector(injector, name, value)
    for cache in Path("/sys/kernel/slab").iterdir():
        if cache.name not in SPARED_CACHES:
            (cache / "failslab").write_text("1")


def choose_victims(pages):
    """Either slab objects or pages. User copies cannot be spared."""
    set_injector("failslab", "ignore-gfp-wait", int(pages))
    set_injector("fail_page_alloc", "min-order", 0 if pages else NO_ORDER)


def outcome(call):
    """What a call returns, or the name of its errno, which some helpers return themselves."""
    try:
        return call()
    except OSError as error:
        return errno.errorcode[error.errno]


def is_error(result):
    return isinstance(result, str) and result in errno.errorcode.values()


class Sweep(unittest.TestCase):
    def setUp(self):
        self.control = os.open("/proc/thread-self/fail-nth", os.O_RDWR)
        self.addCleanup(os.close, self.control)

    def sweep(self, name, scenario):
        """Runs `scenario` for n = 1, 2, ... until none of its attempts has n things to fail."""
        configure()
        Path("/dev/kmsg").write_text("<6>lab: failing allocations\n")
        self.refusals = 0
        # Page faults and new slabs come and go. In one count with the objects, they would shift it
        # from round to round, and an object could be passed over.
        objects = self.one_pass(name, scenario, pages=False)
        self.assertGreater(self.refusals, 0, f"nothing in {name} ever failed")
        pages = self.one_pass(name, scenario, pages=True)
        report(f"{name}: {objects} and {pages} rounds, {self.refusals} refusals")

    def one_pass(self, name, scenario, pages):
        choose_victims(pages)
        for self.nth in itertools.count(1):
            self.struck = False
            try:
                scenario()
            except Exception as error:
                error.add_note(f"in {name}, failing {'page' if pages else 'object'} {self.nth}")
                raise
            if not self.struck:
                return self.nth - 1

    def injected(self, call, *also):
        """Makes a call with its nth allocation or copy failing. It may do without that one."""
        os.pwrite(self.control, b"%d" % self.nth, 0)
        result = outcome(call)
        # The calls that read and clear the count use it up too.
        struck = outcome(lambda: os.pread(self.control, 16, 0)) == b"0\n"
        while is_error(outcome(lambda: os.pwrite(self.control, b"0", 0))):
            pass
        self.struck |= struck
        if is_error(result):
            self.assertTrue(struck, f"{result} with nothing injected")
            self.assertIn(result, ("ENOMEM", "EFAULT", *also))
            self.refusals += 1
        return result

    def attempt(self, call, *also):
        """Returns the result of `call`, or if the injection made it fail, that of the next one."""
        if is_error(result := self.injected(call, *also)):
            result = outcome(call)
            self.assertFalse(is_error(result), f"the next call gave {result}")
        return result


def swept(scenario):
    """Makes a test of a method that uses `attempt`."""

    @functools.wraps(scenario)
    def test(self):
        self.sweep(scenario.__name__.removeprefix("test_"), lambda: scenario(self))

    return test
