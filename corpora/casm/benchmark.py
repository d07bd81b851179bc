#!/usr/bin/env python3
"""Times `lockstep run` on two of casmi's benchmarks against transcriptions of them, and its start against --version.

usage: benchmark.py LOCKSTEP FOLDER

FOLDER holds bubblesort_large.casm and gray_large.casm of fhahn/casmi. The transcriptions use plain variables and no
update sets, and Python's own start is not counted. Each figure is the least processor time of several alternating runs.
"""

import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path


def bubblesort() -> list[str]:
    array = {j: 200 - j for j in range(201)}
    lines: list[str] = []
    i, changes, steps, running = -1, False, 1, True
    while running:
        steps += 1
        if i == -1:
            changes, i = False, 0
        elif i == 200:
            if not changes:
                lines += [f"{j}={array[j]}" for j in range(201)]
                running = False
            i = -1
        else:
            if array[i] > array[i + 1] and not changes:
                changes, array[i], array[i + 1] = True, array[i + 1], array[i]
            i += 1
    return [*lines, f"{steps} steps later..."]


def gray() -> list[str]:
    bits, number = 16, 0
    binary: dict[int, bool] = {}
    by_xor: dict[int, bool] = {}
    by_cycle: dict[int, bool] = {}

    def xor_digit(digit: int) -> None:
        by_xor[digit] = binary[digit] != binary[digit + 1] if digit < bits - 1 else binary[digit]

    def cycle_digit(digit: int) -> None:
        by_cycle[digit] = (number // 2**digit) % 4 in (1, 2)

    lines = []
    while number < 2**bits:
        for i in range(16):
            binary[i] = (number // 2**i) % 2 != 0
        for i in range(16):
            xor_digit(i)
            cycle_digit(i)
        number += 1
        first, second = ("".join(["1" if digits[i] else "0" for i in range(16)]) for digits in (by_xor, by_cycle))
        lines.append(f"{number}={first}, {second}")
        for i in range(16):
            assert by_xor[i] == by_cycle[i]
    return [*lines, f"{number + 2} steps later..."]


def child(*command: str) -> tuple[float, list[str]]:
    """The processor time of a command, and the lines that it prints."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, output.splitlines()


def speedup(lockstep: str, program: Path, transcription: Callable[[], list[str]]) -> float:
    ours, theirs = [], []
    for _ in range(5):
        seconds, printed = child(lockstep, "run", str(program), "--dialect", "2014")
        start = time.process_time()
        expected = transcription()
        theirs.append(time.process_time() - start)
        ours.append(seconds)
        if printed != expected:
            sys.exit(f"{program}: the transcription prints something else")
    ratio = min(theirs) / min(ours)
    print(f"{program.name}: {min(ours):.3f} s, CPython {min(theirs):.3f} s, {ratio:.1f} times as fast")
    return ratio


def start_ratio(lockstep: str) -> float:
    hello = str(Path(__file__).with_name("hello.casm"))
    pairs = [(child(lockstep, "run", hello)[0], child(lockstep, "--version")[0]) for _ in range(100)]
    run, version = (min(times) for times in zip(*pairs))
    print(f"hello.casm: {run * 1000:.2f} ms, --version {version * 1000:.2f} ms, {run / version:.1f} times as long")
    return float(run / version)


def main() -> int:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    lockstep, folder = sys.argv[1], Path(sys.argv[2])
    speedups = [speedup(lockstep, folder / f"{program.__name__}_large.casm", program) for program in (bubblesort, gray)]
    return 0 if start_ratio(lockstep) <= 2 and min(speedups) >= 2 else 1


if __name__ == "__main__":
    sys.exit(main())
