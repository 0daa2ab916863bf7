# SPDX-License-Identifier: GPL-2.0
"""usage: throwaway_root.py [--network] BASE LAYER COMMAND...

Runs a command as root in a view of the Debian system BASE whose changes all go to LAYER/changes.
The command has user and mount namespaces of its own, so it can neither change the host nor load a
module. It has a network only with --network, which is for apt. The lab's cache is visible, and
changes to that are discarded too.
"""

import ctypes
import os
import sys
from pathlib import Path

MS_BIND = 0x1000
MS_REC = 0x4000


def mount(source: str, target: Path, kind: str = "", flags: int = 0, options: str = "") -> None:
    libc = ctypes.CDLL(None, use_errno=True)
    target.mkdir(parents=True, exist_ok=True)
    if libc.mount(source.encode(), bytes(target), kind.encode(), flags, options.encode()):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), str(target))


def overlay(base: str, changes: Path, target: Path) -> None:
    work = changes.with_suffix(".work")
    for directory in changes, work:
        directory.mkdir(exist_ok=True)
    options = f"userxattr,lowerdir={base},upperdir={changes},workdir={work}"
    mount("overlay", target, "overlay", options=options)


def main(*arguments: str) -> None:
    has_network = arguments[0] == "--network"
    base, layer, *command = arguments[has_network:]
    user, group = os.getuid(), os.getgid()
    os.unshare(os.CLONE_NEWUSER | os.CLONE_NEWNS | (0 if has_network else os.CLONE_NEWNET))
    Path("/proc/self/setgroups").write_text("deny")
    Path("/proc/self/uid_map").write_text(f"0 {user} 1")
    Path("/proc/self/gid_map").write_text(f"0 {group} 1")

    root = Path(layer, "root")
    cache = os.environ["SPI_RS_CACHE"]
    overlay(base, Path(layer, "changes"), root)
    overlay(cache, Path(layer, "cache"), root / cache.lstrip("/"))
    for name in "dev", "proc":
        mount(f"/{name}", root / name, flags=MS_BIND | MS_REC)
    os.chroot(root)
    os.chdir("/")
    variables = {name: value for name, value in os.environ.items() if name.endswith("_proxy")}
    variables |= {"PATH": "/usr/bin:/usr/sbin", "LANG": "C.UTF-8"}
    os.execvpe(command[0], command, variables)


if __name__ == "__main__":
    main(*sys.argv[1:])
