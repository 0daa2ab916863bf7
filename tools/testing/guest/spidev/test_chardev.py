# SPDX-License-Identifier: GPL-2.0
"""The character devices and module parameters of `ext`, through the module chardev_test_rs."""

import os
import select
import stat
import threading
import unittest

import stack
from abi import File, attempt
from mailboxes import NAME, NODES, PARAMETERS, REMOVE_NODE


class Mailboxes(unittest.TestCase):
    def setUp(self):
        stack.run("modprobe", NAME)
        self.addCleanup(stack.run, "rmmod", NAME)

    def test_each_node_has_its_own_data(self):
        for index, node in enumerate(NODES):
            with File(node) as file:
                self.assertEqual(file.write(bytes([index])), 1)
        for index, node in enumerate(NODES):
            with File(node, os.O_RDONLY | os.O_NONBLOCK) as file:
                self.assertEqual([file.read(1), file.read(1)], [bytes([index]), "EAGAIN"])

    def test_a_misc_node_has_its_mode(self):
        self.assertEqual(os.stat(NODES[0]).st_mode, stat.S_IFCHR | 0o640)

    def test_poll_wakes_and_outlives_the_node(self):
        for node in NODES:
            with File(node) as file, select.epoll() as epoll:
                epoll.register(file.fd, select.EPOLLIN)
                poll = select.poll()
                poll.register(file.fd, select.POLLIN)
                self.assertEqual(poll.poll(0), [])
                threading.Timer(0.05, file.write, [b"x"]).start()
                self.assertEqual(poll.poll(60_000), [(file.fd, select.POLLIN)])
                self.assertEqual(file.read(1), b"x")

                remove = threading.Timer(0.05, file.ioctl, [REMOVE_NODE])
                remove.start()
                self.assertEqual(epoll.poll(60), [(file.fd, select.EPOLLHUP)])
                remove.join()
                self.assertFalse(os.path.exists(node))
                self.assertEqual([file.write(b"y"), file.read(1)], [1, b"y"])

    def test_a_parameter_changes_within_its_range(self):
        offset = PARAMETERS / "offset"
        offset.write_text("-3\n")
        with stack.KernelLog() as log:
            for bad in ("4", "-4", "three", "\n"):
                self.assertEqual(attempt(offset.write_text, bad), "EINVAL")
        self.assertTrue(log.containing("parameter offset must be from -3 to 3, not 4"))
        self.assertEqual(offset.read_text(), "-3\n")
        with File(NODES[0]) as file:
            file.write(b"\x10")
            self.assertEqual(file.read(1), b"\x0d")

    def test_a_flag_reads_back(self):
        flag = PARAMETERS / "leak"
        for written, shown in (("1", "Y\n"), ("n\n", "N\n")):
            flag.write_text(written)
            self.assertEqual(flag.read_text(), shown)
