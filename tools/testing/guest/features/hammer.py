# SPDX-License-Identifier: GPL-2.0
"""Sends messages to a loopback, such as 0.1, and checks them, until it is killed.

Beside its blocking calls it keeps one message in an io_uring.
"""

import itertools
import sys

from simulator import Spidev
from support import Ring, ext

loopback = Spidev(sys.argv[1])
ring, ticket = Ring(ext.File(f"/dev/spidev{sys.argv[1]}")), None
for count in itertools.count():
    data = b"H%d" % count
    assert loopback.message(data) == data
    if ticket in ring.results:
        assert (ring.results.pop(ticket), ring.messages.pop().received) == (4, b"Hrng")
        ticket = None
    if ticket is None:
        ticket = ring.push(ext.echo(b"Hrng"))
    ring.submit()
    if count == 0:
        print("running", flush=True)
