"""The command line: python3 -m campaigns COMMAND LOCKSTEP [OPTIONS]."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from . import benchmark, csmith, flips, growth, linking, mutation
from .lockstep import Lockstep
from .process import Failure
from .targets import ISAS

COMMANDS = {
    "mutate": mutation,
    "csmith": csmith,
    "benchmark": benchmark,
    "growth": growth,
    "linking": linking,
    "flips": flips,
}


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python3 -m campaigns")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in COMMANDS.items():
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        command.add_argument("lockstep", help="the binary under test")
        command.add_argument("--isa", action="append", choices=ISAS, help="only this one; may be repeated")
        command.add_argument("--timeout", type=float, default=module.TIMEOUT, help="seconds for each function")
        module.add_options(command)
    return parser.parse_args()


def main() -> int:
    options = parse()
    options.isa = options.isa or ISAS
    binary = shutil.which(options.lockstep)
    try:
        if binary is None:
            raise Failure(f"{options.lockstep}: no such program")
        with tempfile.TemporaryDirectory(prefix="lockstep-campaign-") as scratch:
            # A copy, so that a build during a long run does not change what is measured.
            lockstep = Lockstep(Path(shutil.copy(binary, scratch)), options.timeout)
            return 0 if COMMANDS[options.command].main(lockstep, options, Path(scratch)) else 1
    except Failure as failure:
        print(f"error: {failure}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
