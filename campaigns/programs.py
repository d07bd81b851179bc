"""Programs that others wrote or generate: newlib's and Csmith's."""

import re
import tarfile
from pathlib import Path

from .process import Failure, run

NEWLIB_FLAGS = "-ffreestanding -isystem /usr/include/newlib"
CSMITH_FLAGS = "-I/usr/include/csmith"
CSMITH_OPTIONS = (
    "--max-funcs 3 --max-block-depth 2 --max-block-size 3 --max-expr-complexity 4 --max-array-dim 2 "
    "--max-array-len-per-dim 4 --max-struct-fields 4 --max-union-fields 3 --no-argc --no-checksum --concise"
)


def newlib(scratch: Path) -> list[Path]:
    """The files of `string`, `ctype` and `stdlib`, from Debian's newlib-source."""
    archive = next(Path("/usr/src/newlib").glob("newlib-*.tar.xz"), None)
    if archive is None:
        raise Failure("the package newlib-source is not installed")
    root = scratch / "newlib"
    with tarfile.open(archive, "r|xz") as members:
        for member in members:
            _, found, member.name = member.name.partition("/newlib/libc/")
            if found and member.isfile() and ".." not in member.name:
                members.extract(member, root)
    return sorted(path for part in ("string", "ctype", "stdlib") for path in (root / part).glob("*.c"))


def csmith(seed: int, folder: Path) -> Path:
    """One program in four is whole, as Csmith writes it. The others export their functions and globals and have no
    `main`, so that each function is checked from every state."""
    is_whole = seed % 4 == 0
    options = [*CSMITH_OPTIONS.split(), "--main" if is_whole else "--nomain"]
    # Csmith leaves a file in the folder in which it runs.
    text = run("csmith", "--seed", str(seed), *options, folder=folder).stdout
    path = folder / f"csmith{seed}.c"
    path.write_text(text if is_whole else re.sub(r"^static ", "", text, flags=re.MULTILINE))
    return path
