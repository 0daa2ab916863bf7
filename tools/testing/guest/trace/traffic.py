# SPDX-License-Identifier: GPL-2.0
"""Records each MODE,BITS argument's exchange between a host and a target in /tmp/MODE,BITS.vcd.

The words come from /tmp/mosi and /tmp/miso.
"""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from simulator import Bus, Spidev

mosi, miso = Path("/tmp/mosi").read_bytes(), Path("/tmp/miso").read_bytes()
with Bus("loopback", "target") as bus, ThreadPoolExecutor() as pool:
    bus.set("cs1/ready_timeout_ms", 20_000)
    host, target = bus.spidev(1), Spidev(bus.set_handler(1, "dh2228fv"))
    for case in sys.argv[1:]:
        mode, bits = map(int, case.split(","))
        host.set_mode(mode)
        target.set_mode(mode)
        command = ["spictl", "trace", str(bus.number), "--max-idle=5us", f"-o/tmp/{case}.vcd"]
        with subprocess.Popen(command, stderr=subprocess.PIPE) as trace:
            trace.stderr.readline()
            for part in slice(0, 12), slice(12, None):
                received = pool.submit(target.message, miso[part], bits=bits)
                host.message(mosi[part][:4], mosi[part][4:], bits=bits, hz=2_500_000)
                received.result()
            trace.send_signal(signal.SIGINT)
        assert trace.returncode == 0
