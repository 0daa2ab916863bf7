# SPDX-License-Identifier: GPL-2.0
"""Reads the description of a controller. Documentation/conformance.rst explains each key."""

import re
import tomllib
from pathlib import Path
from typing import Any

type Table = dict[str, Any]

MODES = {"CPHA": 1, "CPOL": 2, "CS_HIGH": 4, "LSB_FIRST": 8, "3WIRE": 16, "LOOP": 32}

# A key with "?" may be left out, "*" stands for any name, and [T] is a list of T.
_SETTINGS: Table = {
    "device": str,
    "modules": [str],
    "word_sizes": str,
    "modes": [str],
    "speeds_hz": [int],
    "fifo_bytes?": [int],
    "longest?": int,
    "message_limit?": int,
    "timed?": bool,
    "slowest?": {"hz": int, "bytes": int},
    "highest_hz?": str,
    "free_chip_select?": int,
    "setup?": str,
    "teardown?": str,
    "after_bind?": str,
    "before_unload?": str,
    "stale_word?": str,
    "rounds?": int,
    "rebinds?": int,
    "lab?": {"board": str, "overlays?": [str], "hardware?": [str], "icount?": bool},
    "memory?": {
        "kind": str,
        "chip_select": int,
        "address_bytes": int,
        "preloaded": bool,
        "scratch": [int],
    },
    "thermometer?": {"chip_select": int, "celsius": float},
    "loopback?": {"chip_select": int, "internal?": bool, "lengths?": [int]},
    "faults?": {"*": {"inject": str, "clear?": str, "errno": str, "length": int}},
    "cannot?": {"*": str},
    "known_faults?": {"*": {"why": str, "shows": str}},
}

_DEFAULTS: Table = {
    "fifo_bytes": [],
    "longest": 4096,
    "timed": True,
    "rounds": 5,
    "cannot": {},
    "known_faults": {},
}

# What a rig either has, or explains under [cannot].
EQUIPMENT = ("memory", "loopback", "faults", "stale_word", "slowest")


class Invalid(Exception):
    """A description that cannot be used."""


def _check(value: Any, schema: Any, where: str) -> None:
    kind = schema if isinstance(schema, type) else type(schema)
    if type(value) is not kind:
        raise Invalid(f"{where} must be of type {kind.__name__}, not {value!r}")
    if isinstance(schema, list):
        for item in value:
            _check(item, schema[0], f"each of {where}")
    elif isinstance(schema, dict):
        for key, item in value.items():
            inner = schema.get(key) or schema.get(f"{key}?") or schema.get("*")
            path = f"{where}.{key}".lstrip(".")
            if not inner:
                raise Invalid(f"there is no key {path}")
            _check(item, inner, path)
        for key in schema:
            if key[-1] not in "?*" and key not in value:
                raise Invalid(f"{where}.{key} is missing".lstrip("."))


def _merge(base: Table, changes: Table) -> Table:
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merge(base[key], value) if nested else value
    return merged


def _sizes(text: str) -> set[int]:
    sizes: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r" *([0-9]+)(?:-([0-9]+))? *", part)
        if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]) <= 32:
            raise Invalid(f'word_sizes must be like "8,16" or "4-32", not "{text}"')
        sizes.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    return sizes


def _check_values(settings: Table) -> None:
    memory, cannot = settings.get("memory"), settings["cannot"]
    for name in EQUIPMENT:
        if not settings.get(name) and not cannot.get(name):
            raise Invalid(f"give {name}, or say under [cannot] why the rig has none")
    if not any(name in settings for name in ("memory", "thermometer", "loopback")):
        raise Invalid("nothing answers: give memory, thermometer or loopback")
    if unknown := set(settings["modes"]) - set(MODES):
        raise Invalid(f"modes has {min(unknown)}; the flags are {', '.join(MODES)}")
    if memory and memory["kind"] not in ("at25", "at45", "nor"):
        raise Invalid("memory.kind must be at25, at45 or nor")
    if memory and (len(memory["scratch"]) != 2 or memory["scratch"][1] < 1):
        raise Invalid("memory.scratch must be an offset and a length")
    if memory and memory["scratch"][0] < pattern_bytes(settings):
        raise Invalid(f"memory.scratch must start at {pattern_bytes(settings)} or later")
    if memory and settings["longest"] < 16:
        raise Invalid("longest must be at least 16")
    for key in ("speeds_hz", "modules", "rounds", "rebinds"):
        if not settings[key] or isinstance(settings[key], int) and settings[key] < 0:
            raise Invalid(f"{key} leaves nothing to test")
    if settings.get("loopback", {}).get("lengths") == []:
        raise Invalid("loopback.lengths leaves nothing to test")
    for name, fault in settings["known_faults"].items():
        try:
            re.compile(fault["shows"])
        except re.error as error:
            raise Invalid(f"known_faults.{name}.shows: {error}") from None


def pattern_bytes(settings: Table) -> int:
    """How much of the memory the cases read."""
    return max(settings["longest"], settings.get("slowest", {}).get("bytes", 0)) + 64


def load(path: Path, soak: bool = False) -> dict[str, Table]:
    """The settings for each driver of a controller, by a name such as "gpio_rust"."""
    try:
        shared = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise Invalid(f"{path}: {error}") from None
    drivers, longer = shared.pop("drivers", None), shared.pop("soak", {})
    tables = [longer, *drivers.values()] if isinstance(drivers, dict) else []
    if len(tables) < 2 or not all(isinstance(table, dict) for table in tables):
        raise Invalid(f"{path}: each driver needs a table [drivers.NAME], and soak must be a table")
    result = {}
    for driver, own in drivers.items():
        settings = _merge(_merge(_merge(_DEFAULTS, shared), own), longer if soak else {})
        try:
            _check(settings, _SETTINGS, "")
            settings.setdefault("rebinds", settings["rounds"])
            settings["word_sizes"] = _sizes(settings["word_sizes"])
            _check_values(settings)
        except Invalid as error:
            raise Invalid(f"{path}, driver {driver}: {error}") from None
        result[re.sub(r"\W", "_", f"{path.stem}_{driver}")] = settings
    return result
