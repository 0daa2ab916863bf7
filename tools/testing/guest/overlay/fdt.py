# SPDX-License-Identifier: GPL-2.0
"""Builds flattened device trees, including those that dtc would not write.

A node is a dict. A dict in it is a child; a str, an int or bytes is a property. A trailing "~" is
dropped from a name, so that one name can occur twice.
"""

import struct
from typing import Any

Node = dict[str, Any]


def encode(value: str | int | bytes) -> bytes:
    if isinstance(value, str):
        return value.encode() + b"\0"
    return struct.pack(">I", value) if isinstance(value, int) else value


def padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def flatten(root: Node) -> bytes:
    names = bytearray()

    def emit(name: str, node: Node) -> bytes:
        out = encode(1) + padded(encode(name))
        for key, value in node.items():
            key = key.removesuffix("~")
            if isinstance(value, dict):
                out += emit(key, value)
            else:
                data = encode(value)
                out += struct.pack(">III", 3, len(data), len(names)) + padded(data)
                names.extend(encode(key))
        return out + encode(2)

    structure = emit("", root) + encode(9)
    start, end = 56, 56 + len(structure)
    header = (0xD00DFEED, end + len(names), start, end, 40, 17, 16, 0, len(names), len(structure))
    return struct.pack(">10I16x", *header) + structure + bytes(names)


def overlay(*fragments: tuple[str, Node], **tables: Node) -> bytes:
    """Each fragment is a target and its content. A target is a path, or else a label."""
    root: Node = {}
    for index, (target, content) in enumerate(fragments):
        name = f"fragment@{index}"
        if target.startswith("/"):
            root[name] = {"target-path": target, "__overlay__": content}
        else:
            root[name] = {"target": 0xFFFFFFFF, "__overlay__": content}
            fixups = tables.setdefault("fixups", {})
            fixups[target] = fixups.get(target, b"") + encode(f"/{name}:target:0")
    return flatten(root | {f"__{name}__": table for name, table in tables.items()})


def with_cell(blob: bytes, offset: int, value: int) -> bytes:
    return blob[:offset] + encode(value) + blob[offset + 4 :]
