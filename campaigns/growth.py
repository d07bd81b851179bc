"""Measure how time and memory grow when a function or a unit is ten times as large."""

import argparse
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from .lockstep import Lockstep
from .process import Failure
from .table import print_table
from .targets import Compiler, first_compiler

TIMEOUT = 60.0


def repeated(template: str, count: int) -> str:
    """`#` stands for the number of each copy."""
    return "".join(template.replace("#", str(number + 1)) + "\n" for number in range(count))


def function(statement: str, around: str = "{}") -> Callable[[int], str]:
    head = "unsigned ask(unsigned);\nunsigned f(unsigned *p, unsigned x, unsigned y) {\n"
    return lambda count: head + around.replace("{}", repeated(statement, count)) + "return x;\n}\n"


def unit(declaration: str) -> Callable[[int], str]:
    return lambda count: "unsigned ask(unsigned);\n" + repeated(declaration, count)


SHAPES = {
    "arithmetic": function("x = (x >> 3) + (y ^ x) + #;"),
    "stores": function("p[#] = p[# + 1] + x;"),
    "calls": function("x += ask(x + #);"),
    "branches": function("if (p[#] > y) x = ask(x);"),
    "cases": function("case #: x = ask(p[#]) + #; break;", "switch (y) {{}}"),
    "loops": function("while (ask(#)) p[#] += x;"),
    "functions": unit("unsigned f#(unsigned *p, unsigned x) { *p += x; return ask(x) + #; }"),
    "globals": unit("unsigned g# = #; static unsigned s#; unsigned f#(unsigned x) { s# += x; return g# + s#; }"),
}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--shape", action="append", choices=SHAPES, help="only this one; may be repeated")
    parser.add_argument("--size", type=int, default=30, help="statements or functions in the smaller program")


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float
    verdicts: Counter[str]


def measure(lockstep: Lockstep, compiler: Compiler, text: str, folder: Path) -> Cost:
    """The least of three runs, or one long run."""
    source = folder / "grown.c"
    source.write_text(text)
    if (compiled := compiler.build(source, folder / "grown")).status != 0:
        raise Failure(compiled.stderr)
    runs = [lockstep.validate([folder / "grown.o"], compiler.flags, folder / "run.db")]
    while len(runs) < 3 and runs[0].ran.cpu_seconds < 1:
        runs.append(lockstep.validate([folder / "grown.o"], compiler.flags, folder / "run.db"))
    best = min(runs, key=lambda validation: validation.ran.cpu_seconds)
    return Cost(best.ran.cpu_seconds, best.ran.peak_megabytes, Counter(row.verdict for row in best.functions()))


def compare(lockstep: Lockstep, isa: str, shape: str, size: int, folder: Path) -> list[str]:
    compiler = first_compiler(isa).with_flags("-O2")
    empty, small, large = (measure(lockstep, compiler, SHAPES[shape](n), folder) for n in (1, size, 10 * size))
    # What a program of size one costs is the start of the process, which would hide the growth.
    ratio = (large.seconds - empty.seconds) / max(small.seconds - empty.seconds, 0.001)
    times = [f"{cost.seconds * 1000:,.0f} ms" for cost in (empty, small, large)]
    memory = [f"{cost.megabytes:.0f} MB" for cost in (small, large)]
    return [f"{shape}, {isa}", *times, f"{ratio:.0f}", *memory, ", ".join(small.verdicts | large.verdicts)]


def main(lockstep: Lockstep, options: argparse.Namespace, scratch: Path) -> bool:
    sizes = [str(options.size), str(10 * options.size)]
    print_table(
        ["Shape", "Time at 1", *sizes, "Growth", f"Memory at {sizes[0]}", sizes[1], "Verdicts"],
        (compare(lockstep, isa, s, options.size, scratch) for isa in options.isa for s in options.shape or SHAPES),
    )
    return True
