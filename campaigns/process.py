"""Running outside programs, and what they cost."""

import os
import resource
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

NOBODY = 65534


class Failure(Exception):
    """The campaign itself cannot go on."""


@dataclass(frozen=True)
class Ran:
    status: int
    stdout: str
    stderr: str
    cpu_seconds: float
    """Of the program and all that it started."""
    peak_megabytes: float
    """Of the largest of those processes."""


def attempt(*command: str | Path, folder: Path | None = None, unprivileged: bool = False) -> Ran:
    user = NOBODY if unprivileged and os.geteuid() == 0 else None
    with tempfile.TemporaryFile() as stdout, tempfile.TemporaryFile() as stderr:
        try:
            child = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr, cwd=folder, user=user, group=user
            )
        except OSError as cause:
            raise Failure(f"cannot run {command[0]}: {cause.strerror}") from cause
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        stdout.seek(0)
        stderr.seek(0)
        printed, complained = (stream.read().decode(errors="replace") for stream in (stdout, stderr))
    return Ran(child.returncode, printed, complained, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def run(*command: str | Path, folder: Path | None = None, unprivileged: bool = False) -> Ran:
    """As `attempt`, for a program that must succeed."""
    ran = attempt(*command, folder=folder, unprivileged=unprivileged)
    if ran.status != 0:
        raise Failure(f"`{' '.join(map(str, command))[:400]}` ended with {ran.status}:\n{ran.stderr[-2000:]}")
    return ran


def total_cpu_seconds() -> float:
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)
