"""Damage objects that Lockstep proves, and check that it proves none that QEMU shows to differ."""

import argparse
import shutil
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from random import Random

from ..lockstep import VERDICTS, Lockstep, verdict_cells
from ..process import Failure, total_cpu_seconds
from ..table import print_table
from ..targets import Compiler, configurations
from .mutators import KINDS, Mutator
from .oracle import Oracle, Subject, subjects

TIMEOUT = 1.0
# An original that takes a larger share of the timeout is passed over: its mutants would merely run out of time.
QUICK_SHARE = 0.25


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--mutants", type=int, default=5000, help="how many must behave differently")
    parser.add_argument("--each", type=int, default=30, help="mutants made of one object")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, default=Path("target/findings"), help="where findings are saved")


@dataclass(frozen=True)
class Original:
    subject: Subject
    compiler: Compiler
    gated: bool


def originals(isas: list[str], random: Random) -> Iterator[Original]:
    """Without end, with the subjects in turn, and an equal share for each instruction set."""
    pool = subjects()
    while True:
        random.shuffle(pool)
        for position, subject in enumerate(pool):
            compiler, gated = random.choice(configurations([isas[position % len(isas)]])), random.random() < 0.5
            yield Original(subject, compiler.with_flags("-DGATED") if gated else compiler, gated)


class Campaign:
    def __init__(self, lockstep: Lockstep, options: argparse.Namespace, scratch: Path) -> None:
        self.lockstep, self.options, self.folder = lockstep, options, scratch / "objects"
        # Mutants run without privileges.
        scratch.chmod(0o755)
        self.oracle = Oracle(scratch)
        self.verdicts: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.counts: Counter[str] = Counter()

    def validate(self, original: Original, objects: list[Path]) -> dict[Path, tuple[str, str, float]]:
        paths = [self.folder / "unit.i", *objects]
        rows = self.lockstep.validate(paths, original.compiler.flags, self.folder / "run.db").functions()
        return {row.object: (row.verdict, row.reason, row.milliseconds / 1000) for row in rows}

    def prepare(self, original: Original) -> bool:
        """Builds unit.o, and says whether it is proved quickly."""
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir()
        source, path = self.folder / "source.c", self.folder / "unit.o"
        source.write_text(original.subject.source())
        if (ran := original.compiler.build(source, self.folder / "unit")).status != 0:
            raise Failure(f"{original.subject.name} does not compile:\n{ran.stderr}")
        verdict, reason, seconds = self.validate(original, [path])[path]
        if verdict in ("refuted", "error"):
            self.report(original, path, f"the original is {verdict}: {reason}")
        return verdict == "proved" and seconds < QUICK_SHARE * self.lockstep.timeout

    def attack(self, original: Original, random: Random) -> None:
        unit, platform = self.folder / "unit.o", original.compiler.platform
        mutants = Mutator(original.compiler, unit, random).mutants(self.options.each)
        contents = [mutant.contents for mutant in mutants]
        behaviours = self.oracle.behaviours(platform, original.subject, original.gated, unit.read_bytes(), contents)
        self.counts.update(f"mutant {behaviour.outcome}" for behaviour in behaviours)
        different = {
            self.folder / f"unit.{number}.o": (mutant, behaviour)
            for number, (mutant, behaviour) in enumerate(zip(mutants, behaviours))
            if behaviour.is_different
        }
        for path, (mutant, _) in different.items():
            path.write_bytes(mutant.contents)
        results = self.validate(original, list(different))
        for path, (mutant, behaviour) in different.items():
            verdict, reason, _ = results[path]
            for group in (mutant.kind, original.compiler.isa, "gated" if original.gated else "open", "all"):
                self.verdicts[group][verdict] += 1
            if verdict in ("proved", "error"):
                self.report(original, path, f"{mutant.description} and {behaviour.outcome}, yet {verdict}: {reason}")

    def report(self, original: Original, path: Path, what: str) -> None:
        self.counts["findings"] += 1
        folder = self.options.keep / f"mutant-{self.options.seed}-{self.counts['findings']}"
        folder.mkdir(parents=True, exist_ok=True)
        for kept in (path, self.folder / "unit.i", self.folder / "unit.o"):
            shutil.copy(kept, folder)
        text = f"{original.subject.name}, {original.compiler.command}: {what}"
        (folder / "finding.txt").write_text(text + "\n")
        print(f"{folder}: {text}", flush=True)


def main(lockstep: Lockstep, options: argparse.Namespace, scratch: Path) -> bool:
    campaign = Campaign(lockstep, options, scratch)
    counts, verdicts = campaign.counts, campaign.verdicts
    for number, original in enumerate(originals(options.isa, Random(options.seed))):
        if verdicts["all"].total() >= options.mutants:
            break
        if campaign.prepare(original):
            counts["original mutated"] += 1
            campaign.attack(original, Random(f"{options.seed} {number}"))
        else:
            counts["original not proved quickly"] += 1
        if counts["original not proved quickly"] > 20 + 4 * counts["original mutated"]:
            raise Failure("too few originals are proved for their mutants to mean anything")
    groups = [*KINDS, *options.isa, "open", "gated", "all"]
    print_table(["Mutants", "Differ", *VERDICTS], ([group, *verdict_cells(verdicts[group])] for group in groups))
    print()
    for name, count in sorted(counts.items()):
        print(f"{count:6} {name}")
    print(f"{counts['findings']} findings in {total_cpu_seconds():.0f} s of processor time")
    return counts["findings"] == 0
