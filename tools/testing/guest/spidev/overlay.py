# SPDX-License-Identifier: GPL-2.0
"""Makes overlays in the guest, where the controller's path is known and dtc is missing."""

import struct

BEGIN_NODE, END_NODE, PROPERTY, END = 1, 2, 3, 9


def cells(*values):
    return struct.pack(f">{len(values)}I", *values)


def strings(*values):
    return b"".join(value.encode() + b"\0" for value in values)


def padded(data):
    return data + bytes(-len(data) % 4)


def flatten(tree):
    """The blob of a tree of dicts, whose properties are bytes and come before the children."""
    names = bytearray()

    def node(name, content):
        data = cells(BEGIN_NODE) + padded(strings(name))
        for key, value in content.items():
            if isinstance(value, dict):
                data += node(key, value)
            else:
                data += cells(PROPERTY, len(value), len(names)) + padded(value)
                names.extend(strings(key))
        return data + cells(END_NODE)

    body = node("", tree) + cells(END)
    reservations_at, body_at = 40, 56
    names_at = body_at + len(body)
    layout = cells(names_at + len(names), body_at, names_at, reservations_at)
    header = cells(0xD00DFEED) + layout + cells(17, 16, 0, len(names), len(body))
    return header + bytes(16) + body + names


def chip(controller_path, chip_select, compatible):
    """An overlay that adds one chip to a controller."""
    properties = {
        "compatible": strings(*compatible),
        "reg": cells(chip_select),
        "spi-max-frequency": cells(1_000_000),
    }
    fragment = {
        "target-path": strings(controller_path),
        "__overlay__": {f"chip@{chip_select}": properties},
    }
    return flatten({"fragment@0": fragment})
