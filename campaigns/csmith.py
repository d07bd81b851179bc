"""Validate Csmith programs across compilers, levels and instruction sets, and put each refutation to QEMU."""

import argparse
import re
import shutil
from collections import Counter, defaultdict
from pathlib import Path
from random import Random

from . import programs
from .lockstep import VERDICTS, Lockstep, Row, verdict_cells
from .process import attempt, total_cpu_seconds
from .table import print_table
from .targets import Compiler, configurations, first_compiler

TIMEOUT = 0.2
# What keeps reasons of one kind from being equal.
PARTICULARS = r"`[^`]*`|\S*\d\S*"


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--programs", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=1, help="that of the first program")
    parser.add_argument("--keep", type=Path, default=Path("target/findings"), help="where findings are saved")


def doubt(lockstep: Lockstep, compiler: Compiler, row: Row, folder: Path) -> str | None:
    """Why a refutation is not confirmed. Under QEMU, the reproducer must fail with the object, and pass with a build
    by GCC that is not optimised and traps on undefined behaviour."""
    reproducer = folder / f"reproducer-{row.function}"
    explained = attempt(lockstep.binary, "explain", row.function, "--db", folder / "run.db", "--reproducer", reproducer)
    (folder / f"{row.function}.txt").write_text(explained.stdout + explained.stderr)
    if explained.status != 0:
        return "it has no reproducer"
    script = ("timeout", "60", "sh", reproducer / "run.sh")
    if (status := attempt(*script).status) != 1:
        return "QEMU shows no difference" if status == 0 else "its reproducer does not run"
    reference = first_compiler(compiler.isa).with_flags(
        f"{programs.CSMITH_FLAGS} -O0 -fsanitize=undefined -fsanitize-undefined-trap-on-error"
    )
    reference.build(row.object.with_suffix(".c"), folder / "reference")
    if attempt(*script, folder / "reference.o").status != 0:
        return "an unoptimised build also departs from what Lockstep expects"
    return None


def main(lockstep: Lockstep, options: argparse.Namespace, scratch: Path) -> bool:
    verdicts: defaultdict[str, Counter[str]] = defaultdict(Counter)
    counts: Counter[str] = Counter()
    reasons: Counter[str] = Counter()
    for seed in range(options.seed, options.seed + options.programs):
        folder = scratch / f"csmith-{seed}"
        folder.mkdir()
        random = Random(seed)
        compiler = random.choice(configurations([random.choice(options.isa)])).with_flags(programs.CSMITH_FLAGS)
        source = programs.csmith(seed, folder)
        if compiler.build(source, source.with_suffix("")).status != 0:
            counts["programs that the compiler refused"] += 1
            continue
        counts["programs validated"] += 1
        rows = lockstep.validate([source.with_suffix(".o")], compiler.flags, folder / "run.db").rows
        findings = []
        for row in rows:
            groups = ["whole programs" if row.function == "main" else compiler.isa, "all functions"]
            for group in ["globals"] if row.kind == "data" else groups:
                verdicts[group][row.verdict] += 1
            if row.verdict in ("unknown", "unsupported"):
                reasons[f"{row.verdict}: {re.sub(PARTICULARS, '_', row.reason)}"] += 1
            elif row.verdict == "error":
                counts["faults"] += 1
                findings.append(f"{row.function}: error: {row.reason}")
            elif row.verdict == "refuted":
                why = doubt(lockstep, compiler, row, folder)
                counts["faults" if why else "miscompilations"] += 1
                findings.append(f"{row.function}: refuted, {f'but {why}' if why else 'and confirmed'}: {row.reason}")
        if findings:
            text = "\n  ".join([compiler.command, *findings])
            (folder / "finding.txt").write_text(text + "\n")
            print(f"{shutil.copytree(folder, options.keep / folder.name, dirs_exist_ok=True)}: {text}", flush=True)
        shutil.rmtree(folder)
    groups = [*options.isa, "whole programs", "all functions", "globals"]
    print_table(["Csmith", "Rows", *VERDICTS], ([group, *verdict_cells(verdicts[group])] for group in groups))
    print_table(["Commonest reasons", "Rows"], ([reason, str(count)] for reason, count in reasons.most_common(12)))
    print()
    for name, count in sorted(counts.items()):
        print(f"{count:6} {name}")
    print(f"{counts['faults']} faults in {total_cpu_seconds():.0f} s of processor time")
    return counts["faults"] == 0 and counts["programs validated"] > 0
