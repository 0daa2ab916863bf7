# SPDX-License-Identifier: GPL-2.0
"""What the module chardev_test_rs offers."""

from pathlib import Path

NAME = "chardev_test_rs"
PARAMETERS = Path("/sys/module", NAME, "parameters")
NODES = ("/dev/mailbox", "/dev/mailbox-1", "/dev/mailbox-major")
REMOVE_NODE = 0x7A00
