# SPDX-License-Identifier: GPL-2.0
"""/dev/of-overlay on a Raspberry Pi whose tree is unmodified."""

import ctypes
import os
import subprocess
import threading
import unittest
from errno import EBUSY, EEXIST, EFAULT, EFBIG, EINVAL, ENODEV, ENOENT, ENOEXEC, EPERM

from fdt import encode, flatten, overlay, with_cell
from loader import DEVICE, LIBRARY, TREE, add, applied, command, remove, snapshot

CONTENT = "/fragment@0/__overlay__"
SANDBOX = overlay(
    ("/", {"sandbox": {"#address-cells": 1, "colour": "red", "old": {"phandle": 1}}}),
    symbols={"old": f"{CONTENT}/sandbox/old"},
)
PLAIN = overlay(("/sandbox", {"new": {"value": 1}}))


def setUpModule():
    subprocess.run(["modprobe", "of_overlay_rs"], check=True)


def nested(depth):
    return {"n": nested(depth - 1)} if depth else {}


class Case(unittest.TestCase):
    """Works under /sandbox. The remains of a failed overlay would block its removal."""

    def setUp(self):
        add("sandbox", SANDBOX)
        self.before = snapshot("sandbox")

    def tearDown(self):
        self.assertEqual(applied(), ["sandbox"])
        self.assertEqual(snapshot("sandbox"), self.before)
        remove("sandbox")
        self.assertFalse((TREE / "sandbox").exists())

    def refused(self, errno, reason, call, *arguments):
        with self.subTest(reason):
            with self.assertRaises(OSError) as caught:
                call(*arguments)
            self.assertIn(reason, caught.exception.strerror)
            self.assertEqual(caught.exception.errno, errno)

    def bad(self, errno, reason, blob):
        self.refused(errno, reason, add, "bad", blob)


class Commands(Case):
    def test_add_list_remove(self):
        add("blue", overlay(("/sandbox", {"colour": "blue", "new": {"value": 7}})))
        self.assertEqual(applied(), ["sandbox", "blue"])
        self.assertEqual((TREE / "sandbox/colour").read_bytes(), b"blue\0")
        self.assertEqual((TREE / "sandbox/new/value").read_bytes(), encode(7))
        remove("blue")

    def test_bad_commands(self):
        for text in [b"\n", b"list", b"add", b"remove sandbox\nmore", PLAIN]:
            self.refused(EINVAL, "write 'add NAME'", command, text)
        for name in ["", "a b", "a/b", "a\0", "é", "n" * 65]:
            self.refused(EINVAL, "1 to 64", add, name, PLAIN)
        self.refused(EEXIST, "applied already", add, "sandbox", PLAIN)
        self.refused(ENOENT, "no overlay of that name", remove, "other")
        add("n" * 64, PLAIN)
        self.refused(EINVAL, "write 'add NAME'", remove, "n" * 65)
        remove("n" * 64)

    def test_bad_address(self):
        libc = ctypes.CDLL(None, use_errno=True)
        with open(DEVICE, "r+b", buffering=0) as device:
            for call in libc.read, libc.write:
                self.assertEqual(call(device.fileno(), None, 16), -1)
                self.assertEqual(ctypes.get_errno(), EFAULT)

    def test_size_limit(self):
        def sized(size):
            empty = len(overlay(("/sandbox", {"pad": b""})))
            return overlay(("/sandbox", {"pad": bytes((size - empty) & ~3)})).ljust(size, b"\0")

        self.bad(EFBIG, "262144", sized(262145))
        add("largest", sized(262144))
        remove("largest")

    def test_needs_cap_sys_admin(self):
        self.assertEqual(os.stat(DEVICE).st_mode & 0o777, 0o600)
        os.chmod(DEVICE, 0o666)
        self.addCleanup(os.chmod, DEVICE, 0o600)
        with open(DEVICE, "r+b", buffering=0) as inherited:
            os.seteuid(65534)
            try:
                self.refused(EPERM, "", open, DEVICE)
                self.refused(EPERM, "", inherited.write, b"remove sandbox")
            finally:
                os.seteuid(0)
            self.assertIn(b"CAP_SYS_ADMIN", inherited.read())

    def test_concurrent_clients(self):
        finished = []

        def churn(name):
            for _ in range(25):
                add(name, overlay(("/sandbox", {name: {"value": 1}})))
                remove(name)
            finished.append(name)

        threads = [threading.Thread(target=churn, args=(name,)) for name in "abc"]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        self.assertCountEqual(finished, "abc")


class Order(Case):
    def test_overlap_blocks_removal(self):
        add("later", PLAIN)
        self.refused(EBUSY, "remove 'later' first", remove, "sandbox")
        self.assertEqual(applied(), ["sandbox", "later"])
        self.assertTrue((TREE / "sandbox/new").exists())
        remove("later")

    def test_reference_blocks_removal(self):
        user = ("/chosen", {"user": {"link": 0xFFFFFFFF}})
        add("later", overlay(user, fixups={"old": f"{CONTENT}/user:link:0"}))
        link, phandle = TREE / "chosen/user/link", TREE / "sandbox/old/phandle"
        self.assertEqual(link.read_bytes(), phandle.read_bytes())
        self.refused(EBUSY, "'later' refers to it", remove, "sandbox")
        remove("later")

    def test_independent_overlays_go_in_any_order(self):
        add("first", PLAIN)
        add("second", overlay(("/sandbox", {"other": {}})))
        remove("first")
        self.assertEqual(applied(), ["sandbox", "second"])
        remove("second")


class Damage(Case):
    def test_not_an_overlay(self):
        for blob in b"", b"/dts-v1/;\n/plugin/;\n", bytes(4096):
            self.bad(ENOEXEC, "not a compiled overlay", blob)
        self.bad(ENOEXEC, "/plugin/", flatten({"model": "a board", "soc": {}}))

    def test_truncated(self):
        for length in range(4, len(PLAIN)):
            self.bad(EINVAL, "cut short", PLAIN[:length])

    def test_header(self):
        self.bad(EINVAL, "version 16", with_cell(PLAIN, 20, 16))
        for offset, value in (8, 0), (8, 58), (8, 1 << 31), (12, 56), (32, 9999), (36, 0xFFFFFFFF):
            self.bad(EINVAL, "header is damaged", with_cell(PLAIN, offset, value))

    def test_structure(self):
        for content, reason in [
            ({"a": 1, "a~": 2}, "'a' twice"),
            ({"a": {}, "A": {}}, "'a' twice"),
            ({"a": {}, "late": 1}, "damaged at byte"),
            ({"a/b": {}}, "damaged at byte"),
            ({"": {}}, "damaged at byte"),
            (nested(31), "32 deep"),
            ({"a": {"phandle": b"\1"}}, "invalid 'phandle'"),
            ({"a": {"name": b"a"}}, "invalid 'name'"),
            ({"__overlay__@1": {}}, "reserved name"),
        ]:
            self.bad(EINVAL, reason, overlay(("/sandbox", content)))
        add("deepest", overlay(("/sandbox", nested(30))))
        remove("deepest")

    def test_fixups(self):
        fragment = ("/sandbox", {"link": 0})
        for place in [
            f"{CONTENT}:link:0".encode(),
            f"{CONTENT}:link:1",
            f"{CONTENT}:link:-4",
            f"{CONTENT}:link",
            f"{CONTENT}:other:0",
            "/nowhere:link:0",
            "/__fixups__:old:0",
            "/fragment@0:target-path:0",
        ]:
            self.bad(EINVAL, "label 'old' is damaged", overlay(fragment, fixups={"old": place}))
        for content in {"link": 4}, {"link": 0xFFFFFFFC}, {"link": b"\0"}, {"x": 0}, {"x": {}}:
            table = {"fragment@0": {"__overlay__": content}}
            self.bad(EINVAL, "local fixups", overlay(fragment, local_fixups=table))

    def test_every_byte_changed(self):
        blob = overlay(
            ("old", {"a": {"phandle": 1, "far": 0xFFFFFFFF}, "b": {"near": 1}}),
            ("/sandbox", {"colour": "blue"}),
            fixups={"gpio": f"{CONTENT}/a:far:0"},
            local_fixups={"fragment@0": {"__overlay__": {"b": {"near": 0}}}},
            symbols={"a": f"{CONTENT}/a"},
        )
        outcomes = set()
        for at, byte in enumerate(blob):
            for changed in byte ^ 1, byte ^ 0x20, 0xFF:
                try:
                    add("changed", blob[:at] + bytes([changed]) + blob[at + 1 :])
                except OSError as error:
                    outcomes.add(error.errno)
                else:
                    outcomes.add(0)
                    remove("changed")
        self.assertEqual(outcomes - {EEXIST}, {0, EINVAL, ENODEV, ENOEXEC})


class Fit(Case):
    def test_missing_targets(self):
        self.bad(ENODEV, "no label 'ecspi2'", overlay(("ecspi2", {"a": 1})))
        self.bad(ENODEV, "no node '/nowhere'", overlay(("/nowhere", {"a": 1})))
        self.bad(ENODEV, "no phandle 0x9999", flatten({"f": {"target": 0x9999, "__overlay__": {}}}))
        self.bad(EINVAL, "no target", flatten({"f": {"__overlay__": {}}}))

    def test_conflicts_that_the_kernel_cannot_undo(self):
        first = ("/sandbox", {"new": {"phandle": 1}})
        by_label, by_path = ("old", {"a": 1}), ("/sandbox", {"old": {"a": 2}})
        self.bad(EINVAL, "two fragments set 'a'", overlay(by_label, by_path))
        self.bad(EINVAL, "two fragments set 'NEW'", overlay(first, ("/sandbox", {"NEW": {}})))
        self.bad(EINVAL, "cannot change", overlay(first, ("/sandbox", {"#address-cells": 2})))
        self.bad(EEXIST, "node 'old'", overlay(first, ("/sandbox", {"old": {"phandle": 2}})))
        self.bad(EEXIST, "label 'old'", overlay(first, symbols={"old": f"{CONTENT}/new"}))
        self.bad(EINVAL, "without -@", overlay(first, symbols={"frag": "/fragment@0"}))

    def test_target_in_the_same_overlay(self):
        blob = flatten(
            {
                "f": {"target-path": "/sandbox", "__overlay__": {"new": {"phandle": 1}}},
                "g": {"target": 1, "__overlay__": {"a": 1}},
                "__local_fixups__": {"g": {"target": 0}},
            }
        )
        self.bad(EINVAL, "same overlay", blob)

    def test_partly_applied_overlay_is_undone(self):
        def chip(select):
            return {"compatible": "rohm,dh2228fv", "reg": select, "spi-max-frequency": 1000000}

        add("bus", (LIBRARY / "rpi-spi0-1cs.dtbo").read_bytes())
        blob = overlay(("spi", {"good@1": chip(1), "clash@0": chip(0)}), ("/sandbox", {"a": 1}))
        self.bad(EBUSY, "was undone", blob)
        self.assertEqual(os.listdir("/sys/bus/spi/devices"), ["spi0.0"])
        remove("bus")
