# SPDX-License-Identifier: GPL-2.0
"""Runs spictl as a user would."""

import shlex
import subprocess
from typing import Any

NOBODY = 65534


def run(arguments: str, status: int, **options: Any) -> subprocess.CompletedProcess[str]:
    command = ["spictl", *shlex.split(arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == status, done
    return done


def spictl(arguments: str, **options: Any) -> str:
    """What a command that has to succeed prints."""
    return run(arguments, 0, **options).stdout


def complaint(arguments: str, **options: Any) -> str:
    """The message of a command that has to fail."""
    return run(arguments, 1, **options).stderr
