"""The binary under test."""

import json
import shlex
import sqlite3
from collections import Counter
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from .process import Failure, Ran, attempt

VERDICTS = ("proved", "bounded", "refuted", "unknown", "unsupported", "error")


@dataclass(frozen=True)
class Row:
    object: Path
    function: str
    kind: str
    verdict: str
    reason: str
    milliseconds: float


@dataclass(frozen=True)
class Validation:
    rows: list[Row]
    ran: Ran
    database: Path

    def functions(self) -> list[Row]:
        return [row for row in self.rows if row.kind not in ("data", "static")]

    def stage_seconds(self) -> dict[str, float]:
        with closing(sqlite3.connect(self.database)) as connection:
            return dict(connection.execute("SELECT stage, sum(milliseconds) / 1000.0 FROM stages GROUP BY 1"))


@dataclass(frozen=True)
class Lockstep:
    binary: Path
    timeout: float

    def validate(self, paths: list[Path], flags: list[str], database: Path) -> Validation:
        """A cold run with one worker."""
        database.unlink(missing_ok=True)
        options = ["--json", "--jobs=1", f"--timeout={self.timeout}", f"--cflags={shlex.join(flags)}"]
        ran = attempt(self.binary, "validate", *paths, *options, "--db", database)
        lines = [json.loads(line) for line in ran.stdout.splitlines()]
        # A run that ends in order says so last, whatever its verdicts.
        if f" in {database}, " not in ran.stderr:
            raise Failure(f"validating {paths[0]} ended with {ran.status}:\n{ran.stderr[-2000:]}")
        rows = [
            Row(Path(r["object"]), r["function"], r["kind"], r["verdict"], r["reason"] or "", r["milliseconds"])
            for r in lines
        ]
        return Validation(rows, ran, database)


def verdict_cells(counts: Counter[str]) -> list[str]:
    """The total, and each of `VERDICTS` with its share."""
    total = counts.total()
    return [f"{total:,}", *(f"{counts[v]:,} ({counts[v] / total:.1%})" if counts[v] else "0" for v in VERDICTS)]
