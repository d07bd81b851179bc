"""Whether a mutant behaves differently, as the linker and QEMU have it. Lockstep plays no part in this."""

import re
from dataclasses import dataclass
from pathlib import Path

from ..process import Failure, attempt, run
from ..targets import Platform
from .elf import Elf

HERE = Path(__file__).parent
TRIALS = 600
COMMON_FLAGS = (f"-DTRIALS={TRIALS}", f"-I{HERE}", "-funsigned-char", "-w")
SANITIZERS = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all")


@dataclass(frozen=True)
class Subject:
    name: str
    call: str
    definition: str

    def source(self) -> str:
        return (HERE / "world.h").read_text() + self.definition

    def caller(self, callee: str) -> str:
        return f"""{self.source()}
            #include "inputs.h"
            __typeof__(subject) enter;
            u64 call_subject(void) {{
                u32 a = any(), b = any(), c = any(), n = below(LENGTH - 4);
                u64 wide = any_wide();
                return {self.call.replace("subject", callee)};
            }}"""


def subjects() -> list[Subject]:
    parts = re.split(r"^== (\w+): (.*)\n", (HERE / "subjects.txt").read_text(), flags=re.MULTILINE)[1:]
    return [Subject(*parts[at : at + 3]) for at in range(0, len(parts), 3)]


@dataclass(frozen=True)
class Behaviour:
    outcome: str
    """`same`, `differs`, `traps`, `hangs` or `does not link`."""

    @property
    def is_different(self) -> bool:
        return self.outcome in ("differs", "traps", "hangs")


class Oracle:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.program = folder / "runner"
        self.digests: dict[tuple[Subject, bool], str] = {}

    def compiled(self, compiler: str, name: str, source: str, *flags: str) -> Path:
        """Each is made once."""
        path = self.folder / f"{compiler}-{name}"
        if not path.with_suffix(".o").exists():
            path.write_text(source)
            run(compiler, "-O1", *COMMON_FLAGS, *flags, "-c", path, "-o", path.with_suffix(".o"))
        return path.with_suffix(".o")

    def harness(self, compiler: str, names: tuple[str, ...], *flags: str) -> list[Path]:
        return [self.compiled(compiler, name, (HERE / name).read_text(), *flags) for name in names]

    def source_digest(self, subject: Subject, gated: bool) -> str:
        """Fails unless the source is defined in every trial."""
        if (subject, gated) not in self.digests:
            flags = (*SANITIZERS, "-O0", "-DGATED" if gated else "-UGATED")
            caller = self.compiled("gcc", f"{subject.name}-{gated}.c", subject.caller("subject"), *flags)
            harness = self.harness("gcc", ("world.c", "host.c"), *SANITIZERS)
            run("gcc", *SANITIZERS, caller, *harness, "-o", self.folder / "host")
            ran = run("env", "ASAN_OPTIONS=detect_leaks=0", self.folder / "host")
            self.digests[subject, gated] = ran.stdout.strip()
        return self.digests[subject, gated]

    def link(self, platform: Platform, subject: Subject, objects: dict[int, bytes]) -> list[int]:
        """Makes one program of the objects that the linker accepts, and returns their numbers."""
        gcc = platform.tool("gcc")
        harness = self.harness(gcc, ("world.c", "runner.c", "enter.S"))
        harness.append(self.compiled(gcc, f"{subject.name}.c", subject.caller("enter"), "-Dsubject=unused"))
        names = {number: f"v{number:06}" for number in objects}
        for number, name in names.items():
            (self.folder / f"{name}.o").write_bytes(Elf(objects[number]).for_linking("subject", name))
        while True:
            table = f".data\n.balign 8\n.global variants\nvariants: .dc.a {', '.join(names.values())}, 0\n"
            (self.folder / "table.s").write_text(table)
            inputs = ["table.s", *(f"{name}.o" for name in names.values())]
            options = ["-static", "-Wl,-z,noexecstack,--no-warn-mismatch", "-o", str(self.program)]
            ran = attempt(gcc, *harness, *inputs, *options, folder=self.folder)
            if ran.status == 0:
                return list(names)
            blamed = {int(number) for number in re.findall(r"\bv(\d{6})\.o", ran.stderr)} - {0}
            if not blamed:
                raise Failure(f"cannot link the mutants of {subject.name}:\n{ran.stderr}")
            names = {number: name for number, name in names.items() if number not in blamed}

    def behaviours(
        self, platform: Platform, subject: Subject, gated: bool, original: bytes, mutants: list[bytes]
    ) -> list[Behaviour]:
        linked = self.link(platform, subject, dict(enumerate([original, *mutants])))
        emulate = ("timeout", "--signal=KILL", "120", platform.qemu, "-cpu", "max", str(self.program))
        digest, *lines = run(*emulate, unprivileged=True).stdout.splitlines()
        if digest != self.source_digest(subject, gated):
            raise Failure(f"{subject.name}: the original object under QEMU differs from the source on this machine")
        found = [Behaviour("does not link")] * len(mutants)
        for number, line in zip(linked[1:], lines, strict=True):
            outcome = line.partition(" ")[0]
            found[number - 1] = Behaviour(outcome)
        return found
