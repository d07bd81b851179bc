"""Measure verdicts, time and memory on newlib and Csmith programs, against the compiler and against z3."""

import argparse
import json
import shutil
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

from . import programs
from .lockstep import VERDICTS, Lockstep, Validation, verdict_cells
from .process import Failure, attempt, run
from .table import print_table
from .targets import Compiler, first_compiler

TIMEOUT = 10.0
CORPORA = {"newlib": programs.NEWLIB_FLAGS, "csmith": programs.CSMITH_FLAGS}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--corpus", action="append", choices=CORPORA, help="only this one; may be repeated")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth file")
    parser.add_argument("--programs", type=int, default=100, help="the size of the Csmith corpus")
    parser.add_argument("--z3-every", type=int, default=1, metavar="N", help="ask z3 about every Nth of those; 0: none")
    parser.add_argument("--z3-timeout", type=float, default=10, help="seconds for each obligation")
    parser.add_argument("--slowest", type=int, default=0, metavar="N", help="list the N slowest functions")


@dataclass
class Solvers:
    """Both solvers on the obligations of proved functions."""

    embedded_seconds: float = 0
    z3_seconds: float = 0
    z3_answers: Counter[str] = field(default_factory=Counter)

    def add(self, lockstep: Lockstep, validation: Validation, limit: float) -> None:
        proved = [f"--function={row.function}" for row in validation.functions() if row.verdict == "proved"]
        if not proved:
            return
        folder = validation.database.with_name("problems")
        stored = ("--jobs=1", f"--db={validation.database}", *proved)
        self.embedded_seconds += run(lockstep.binary, "recheck", *stored).cpu_seconds
        run(lockstep.binary, "export", "--format=smtlib", "--out", folder, *stored)
        files = [folder / json.loads(line)["file"] for line in (folder / "index.jsonl").read_text().splitlines()]
        # One process for a file's obligations, as for Lockstep, so that z3 is not charged for starting.
        script = folder / "all.smt2"
        script.write_text("(reset)\n".join(file.read_text().replace("(exit)", "") for file in files))
        ran = attempt("z3", f"-t:{limit * 1000:.0f}", f"-T:{limit * len(files) + 1:.0f}", "-memory:4000", script)
        answers = Counter(line for line in ran.stdout.splitlines() if line in ("sat", "unsat"))
        self.z3_answers += answers + Counter(open=len(files) - answers.total())
        self.z3_seconds += ran.cpu_seconds
        shutil.rmtree(folder)


@dataclass
class Suite:
    """One corpus under one compiler. Each file is validated by a process of its own, with a new database."""

    name: str
    compiling: list[float] = field(default_factory=list)
    validating: list[float] = field(default_factory=list)
    peak_megabytes: float = 0
    verdicts: Counter[str] = field(default_factory=Counter)
    stages: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    solvers: Solvers = field(default_factory=Solvers)
    functions: list[tuple[float, str]] = field(default_factory=list)

    def add(self, compile_seconds: float, validation: Validation) -> None:
        self.compiling.append(compile_seconds)
        self.validating.append(validation.ran.cpu_seconds)
        self.peak_megabytes = max(self.peak_megabytes, validation.ran.peak_megabytes)
        for stage, seconds in validation.stage_seconds().items():
            self.stages[stage] += seconds
        for row in validation.functions():
            self.verdicts[row.verdict] += 1
            self.functions.append((row.milliseconds / 1000, f"{row.object.stem}: {row.function}, {row.verdict}"))

    def cost_cells(self) -> list[str]:
        ours, theirs = sum(self.validating), sum(self.compiling)
        typical = median(a / b for a, b in zip(self.validating, self.compiling))
        times = [f"{theirs:.1f} s", f"{ours:.1f} s", f"{ours / theirs:.2f}", f"{typical:.2f}"]
        return [str(len(self.compiling)), *times, f"{self.peak_megabytes:.0f} MB"]

    def solver_cells(self) -> list[str]:
        ours, theirs, answers = self.solvers.embedded_seconds, self.solvers.z3_seconds, self.solvers.z3_answers
        counts = [f"{count:,}" for count in (answers.total(), answers["open"], answers["sat"])]
        return [*counts, f"{ours:.2f} s", f"{theirs:.2f} s", f"{theirs / ours:.1f}"]


def measure(
    suite: Suite, lockstep: Lockstep, compiler: Compiler, sources: list[Path], options: argparse.Namespace, folder: Path
) -> None:
    for number, source in enumerate(sources):
        stem = folder / source.stem
        if (compiled := compiler.build(source, stem)).status != 0:
            continue
        validation = lockstep.validate([Path(f"{stem}.i"), Path(f"{stem}.o")], compiler.flags, folder / "run.db")
        # A file that exports no function would flatter the median.
        if validation.functions():
            suite.add(compiled.cpu_seconds, validation)
        if options.z3_every and number % options.z3_every == 0:
            suite.solvers.add(lockstep, validation, options.z3_timeout)
    if not suite.compiling:
        raise Failure(f"no function was compiled by `{compiler.command}`")


def show(suites: list[Suite], slowest: int) -> None:
    print_table(["Suite", "Functions", *VERDICTS], ([suite.name, *verdict_cells(suite.verdicts)] for suite in suites))
    print_table(
        ["Processor time", "Files", "Compiler", "Lockstep", "Ratio", "Median file's ratio", "Peak memory"],
        ([suite.name, *suite.cost_cells()] for suite in suites),
    )
    stages = sorted({stage for suite in suites for stage in suite.stages})
    print_table(
        ["Seconds by the clock", *stages],
        ([suite.name, *(f"{suite.stages[stage]:.2f}" for stage in stages)] for suite in suites),
    )
    if compared := [suite for suite in suites if suite.solvers.z3_answers]:
        print_table(
            ["Solvers", "Obligations", "z3 leaves open", "z3 contradicts", "`recheck`", "z3", "Times as fast"],
            ([suite.name, *suite.solver_cells()] for suite in compared),
        )
    for suite in suites if slowest else ():
        ranked = sorted(suite.functions, reverse=True)[:slowest]
        print_table([suite.name, "Seconds"], ([name, f"{seconds:.2f}"] for seconds, name in ranked))


def main(lockstep: Lockstep, options: argparse.Namespace, scratch: Path) -> bool:
    suites = []
    for corpus in options.corpus or CORPORA:
        if corpus == "newlib":
            sources = programs.newlib(scratch)[:: options.every]
        else:
            sources = [programs.csmith(seed, scratch) for seed in range(1, options.programs + 1, options.every)]
        for isa in options.isa:
            suites.append(Suite(f"{corpus}, {isa}"))
            compiler = first_compiler(isa).with_flags(f"-O2 {CORPORA[corpus]}")
            measure(suites[-1], lockstep, compiler, sources, options, scratch)
    show(suites, options.slowest)
    return not any(suite.solvers.z3_answers["sat"] for suite in suites)
