"""How the time for a linked image grows with the number of its sources."""

import argparse
from pathlib import Path

from .lockstep import Lockstep
from .process import Failure, run
from .table import print_table

TIMEOUT = 10.0
FLAGS = ["-mcpu=cortex-m4", "-mthumb", "-O1", "-g"]
FUNCTIONS = 8


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--sources", type=int, default=100, help="of the smaller image; the larger has ten times as many"
    )


def source(number: int, count: int) -> str:
    """Small functions, a static that every source has, and a call into the next source."""
    callee = f"mix{(number + 1) % count}_0"
    lines = [f"static unsigned calls = {number + 1};", f"unsigned {callee}(unsigned);"]
    lines.append(f"unsigned step{number}(unsigned x) {{ return {callee}(x) + calls++; }}")
    lines += [f"unsigned mix{number}_{it}(unsigned x) {{ return (x ^ {number}) + {it}; }}" for it in range(FUNCTIONS)]
    return "\n".join(lines) + "\n"


def seconds_for(lockstep: Lockstep, count: int, folder: Path) -> float:
    folder.mkdir()
    names = [f"unit{number}.i" for number in range(count)]
    for number, name in enumerate(names):
        (folder / name).write_text(source(number, count))
    run("arm-none-eabi-gcc", *FLAGS, "-nostdlib", "-Wl,-e,step0", *names, "-o", "all.elf", folder=folder)
    validation = lockstep.validate([folder], FLAGS, folder.with_suffix(".db"))
    proved = sum(row.verdict == "proved" for row in validation.functions())
    if proved != count * (FUNCTIONS + 1):
        raise Failure(f"only {proved} functions of {count} sources were proved")
    return validation.ran.cpu_seconds


def main(lockstep: Lockstep, options: argparse.Namespace, scratch: Path) -> bool:
    counts = [options.sources, 10 * options.sources]
    small, large = (seconds_for(lockstep, count, scratch / str(count)) for count in counts)
    print_table(
        [*(f"{count} sources" for count in counts), "Growth"],
        [[f"{small:.2f} s", f"{large:.2f} s", f"{large / small:.1f}"]],
    )
    return True
