# SPDX-License-Identifier: GPL-2.0
"""Turns a description into test classes, one for each driver."""

import re
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path

sys.path += [str(Path(__file__).resolve().parents[1] / folder) for folder in ("", "spidev")]

import driver_cases
import wire_cases  # noqa: F401 (it registers its cases)
from case import CASES, Method, Rig
from description import EQUIPMENT, Invalid, Table, load
from pace import SOAK

# A busy machine can make a driver that ignores a delay seem to honour it.
TRIES_FOR_A_KNOWN_FAULT = 10


@dataclass
class Plan:
    name: str
    settings: Table
    tests: dict[str, Method]
    # Each case that is left out, and why.
    unplanned: dict[str, str]

    def test_class(self) -> type[Rig]:
        return type(self.name, (Rig,), {"settings": self.settings, **self.tests})


def must_fail(method: Method, fault: Table) -> Method:
    def test(rig: Rig) -> None:
        for _ in range(TRIES_FOR_A_KNOWN_FAULT):
            try:
                method(rig)
            except AssertionError as failure:
                if re.search(fault["shows"], str(failure)):
                    return
                raise
            rig.doCleanups()
        rig.fail(f"the known fault does not show: {fault['why']}")

    return test


def for_driver(name: str, settings: Table) -> Plan:
    cannot, known = settings["cannot"], settings["known_faults"]
    cases = dict(CASES)
    for fault in settings.get("faults", {}):
        method = partial(driver_cases.fault, name=fault)
        cases[f"fault_{fault}"] = (lambda rig, method=method: method(rig)), ()
    if unknown := set(cannot) - {*cases, *EQUIPMENT} | set(known) - set(cases):
        raise Invalid(f"{name}: there is no case {min(unknown)}; there are {', '.join(cases)}")

    plan = Plan(name, settings, {}, {"faults": cannot["faults"]} if "faults" in cannot else {})
    for case, (method, obstacles) in cases.items():
        if case.startswith("fault_") and "faults" in cannot:
            continue
        reasons = [cannot.get(case), *(obstacle(settings) for obstacle in obstacles)]
        if reason := next(filter(None, reasons), None):
            if case in known:
                raise Invalid(f"{name}: {case} has a known fault but would not run: {reason}")
            plan.unplanned[case] = reason
        elif case in known:
            plan.tests[f"test_{case}_shows_a_known_fault"] = must_fail(method, known[case])
        else:
            plan.tests[f"test_{case}"] = method
    return plan


def for_file(path: Path) -> list[Plan]:
    return [for_driver(name, settings) for name, settings in load(path, SOAK).items()]
