"""Change one bit of a linked image at a time, and see whether the gate notices."""

import argparse
import json
import random
import re
import sqlite3
from collections import Counter
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .lockstep import Lockstep
from .process import Failure, attempt, run
from .table import print_table

TIMEOUT = 2.0
# Of a waived function only the hash matters, which takes no proof.
NO_TIME = 0.001

Row = dict[str, Any]


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("commands", type=Path, help="the build's compile_commands.json")
    parser.add_argument("image", type=Path)
    parser.add_argument("--flips", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1)


@dataclass(frozen=True)
class Range:
    address: int
    size: int
    symbol: str | None
    kind: str
    verdict: str | None
    origin: str | None

    @property
    def group(self) -> str:
        return (
            self.kind if self.verdict is None else f"{self.kind}, {'proved' if self.verdict == 'proved' else 'waived'}"
        )


@dataclass(frozen=True)
class Result:
    rows: dict[tuple[str, str], Row]
    """By source and name."""
    ranges: list[Range]

    def class_at(self, address: int) -> str:
        return next(it.kind for it in self.ranges if 0 <= address - it.address < it.size)


@dataclass(frozen=True)
class Checker:
    """Checks only the source that a byte belongs to. With all else waived, that decides a gate at 100%."""

    lockstep: Lockstep
    entries: list[Row]
    image: Path

    def check(self, source: str | None, *options: str, timeout: float | None = None) -> Result:
        chosen = [it for it in self.entries if source in (None, source_of(it)) or not it["file"].endswith(".c")]
        commands, database = self.image.with_name("compile_commands.json"), self.image.with_name("run.db")
        commands.write_text(json.dumps(chosen))
        database.unlink(missing_ok=True)
        budget = f"--timeout={timeout or self.lockstep.timeout}"
        ran = attempt(
            self.lockstep.binary, "validate", commands, self.image, budget, "--json", "-j1", "--db", database, *options
        )
        if f" in {database}, " not in ran.stderr:
            raise Failure(f"validating ended with {ran.status}:\n{ran.stderr[-2000:]}")
        with closing(sqlite3.connect(database)) as store:
            ranges = store.execute("SELECT address, size, symbol, class, verdict, origin FROM ranges").fetchall()
        rows = {(row["source"], row["function"]): row for row in map(json.loads, ran.stdout.splitlines())}
        return Result(rows, [Range(*it) for it in ranges])

    def notices(self, intact: Result, place: Range, address: int) -> bool:
        row = intact.rows.get((place.origin or "", place.symbol or ""))
        if row and place.verdict != "proved":
            after = self.check(row["source"], "--function", row["function"], timeout=NO_TIME)
            return bool(after.rows[row["source"], row["function"]]["hash"] != row["hash"])
        if row:
            after = self.check(row["source"], "--function", row["function"])
            return bool(after.rows[row["source"], row["function"]]["own"] != "proved")
        if place.kind != "data":
            smallest = Counter(source for source, _ in intact.rows if source).most_common()[-1][0]
            return self.check(smallest, timeout=NO_TIME).class_at(address) == "unexplained"
        after = self.check(place.origin)
        lost = [key for key, row in after.rows.items() if key[0] and is_lost(intact.rows[key], row)]
        return bool(lost) or after.class_at(address) == "unexplained"


def is_lost(before: Row, after: Row) -> bool:
    return bool(after["own"] != "proved" if before["own"] == "proved" else after["hash"] != before["hash"])


def source_of(entry: Row) -> str:
    return str(Path(entry["directory"], entry["file"]))


def file_offsets(image: Path) -> dict[int, int]:
    """Of each loadable byte, by its run-time address."""
    loads = re.findall(r"^ +LOAD +(\S+) (\S+) \S+ (\S+)", run("readelf", "-lW", image).stdout, re.MULTILINE)
    segments = [[int(field, 16) for field in load] for load in loads]
    return {address + at: offset + at for offset, address, size in segments for at in range(size)}


def main(lockstep: Lockstep, options: argparse.Namespace, scratch: Path) -> bool:
    checker = Checker(lockstep, json.loads(options.commands.read_text()), scratch / "image.elf")
    contents, offsets = options.image.read_bytes(), file_offsets(options.image)
    checker.image.write_bytes(contents)
    intact = checker.check(None)
    if any(it.kind == "unexplained" for it in intact.ranges):
        raise Failure(f"{options.image} has unexplained bytes, so its gate fails as it is")
    chance = random.Random(options.seed)
    tried: Counter[str] = Counter()
    missed: Counter[str] = Counter()
    for address in sorted(chance.sample(sorted(offsets), options.flips)):
        place = next(it for it in intact.ranges if 0 <= address - it.address < it.size)
        damaged, bit = bytearray(contents), chance.randrange(8)
        damaged[offsets[address]] ^= 1 << bit
        checker.image.write_bytes(damaged)
        tried[place.group] += 1
        if not checker.notices(intact, place, address):
            missed[place.group] += 1
            print(
                f"not noticed: bit {bit} at {address:#x}, in {place.symbol or place.origin} ({place.group})", flush=True
            )
    print_table(
        ["Bytes", "Changes", "Gate stays green"], ([it, str(tried[it]), str(missed[it])] for it in sorted(tried))
    )
    print("A change that is not noticed may leave the meaning as it was: read each in a disassembly.")
    return True
