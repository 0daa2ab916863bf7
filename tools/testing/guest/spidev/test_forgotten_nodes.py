# SPDX-License-Identifier: GPL-2.0
"""A module that forgets its nodes. This pins spi_rs and leaks them, so it has its own guest."""

import os
import stat
import unittest

import stack
from abi import File, attempt
from mailboxes import NAME, NODES, PARAMETERS


class Unloading(unittest.TestCase):
    def test_forgotten_nodes_cannot_be_opened_after_unload(self):
        stack.run("modprobe", NAME, "leak")
        self.assertEqual((PARAMETERS / "leak").read_text(), "Y\n")
        for node in NODES:
            os.mknod(f"{node}-static", stat.S_IFCHR | 0o600, os.stat(node).st_rdev)
            File(f"{node}-static").close()
        stack.run("rmmod", NAME)
        results = [attempt(File, f"{node}-static") for node in NODES]
        self.assertEqual(results, ["ENODEV", "ENODEV", "ENXIO"])
