# SPDX-License-Identifier: GPL-2.0
"""Draws the manual's picture of a capture: draw.py eeprom.vcd >capture.svg"""

import subprocess
import sys
from pathlib import Path

LEFT, WIDTH, ROW, SWING = 50, 840, 52, 20


def read(path: Path) -> tuple[dict[str, list[tuple[int, int]]], int]:
    """Returns the times and levels of each signal, and the last time."""
    names: dict[str, str] = {}
    changes: dict[str, list[tuple[int, int]]] = {}
    now = 0
    for line in path.read_text().splitlines():
        if line.startswith("$var"):
            code, name = line.split()[3:5]
            names[code], changes[name] = name, []
        elif line.startswith("#"):
            now = int(line[1:])
        elif line[:1] in ("0", "1"):
            changes[names[line[1:]]].append((now, int(line[0])))
    return changes, now


def decode(path: Path, signal: str) -> list[tuple[float, str]]:
    """Returns the middle and the value of each byte."""
    command = ["sigrok-cli", "-i", str(path), "--protocol-decoder-samplenum"]
    command += ["-P", "spi:clk=sck:mosi=mosi:miso=miso:cs=cs0", "-A", f"spi={signal}-data"]
    lines = map(str.split, subprocess.check_output(command, text=True).splitlines())
    return [(sum(map(int, span.split("-"))) / 2, value) for span, _, value in lines]


def main(path: Path) -> None:
    changes, end = read(path)
    size = f'width="{LEFT + WIDTH + 10}" height="{ROW * len(changes) + 16}"'
    print("<!-- SPDX-License-Identifier: GPL-2.0 -->")
    print(f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="monospace" font-size="14">')
    print(f'<rect {size} fill="white"/>')
    for row, (name, levels) in enumerate(changes.items()):
        low = ROW * row + SWING + 16
        print(f'<text x="6" y="{low - 5}">{name}</text>')
        steps = (f"H{LEFT + t * WIDTH / end:.1f}V{low - level * SWING}" for t, level in levels)
        outline = f"M{LEFT} {low - levels[0][1] * SWING}{''.join(steps)}H{LEFT + WIDTH}"
        print(f'<path d="{outline}" fill="none" stroke="#14538c" stroke-width="1.5"/>')
        for time, value in decode(path, name) if name in ("mosi", "miso") else []:
            place = f'x="{LEFT + time * WIDTH / end:.0f}" y="{low + 18}"'
            print(f'<text {place} text-anchor="middle" fill="#a33b00">{value}</text>')
    print("</svg>")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
