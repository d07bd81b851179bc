"""The compilers and instruction sets, as Debian 12 names them."""

from dataclasses import dataclass
from pathlib import Path

from .process import Ran, attempt, run

ISAS = ("a64", "a32", "t32")
LEVELS = ("-O0", "-O1", "-O2", "-Os", "-O3")


@dataclass(frozen=True)
class Platform:
    """Where the code of a compiler can be linked and run."""

    triple: str
    qemu: str

    def tool(self, name: str) -> str:
        return f"{self.triple}-{name}"


AARCH64 = Platform("aarch64-linux-gnu", "qemu-aarch64")
AARCH32 = Platform("arm-linux-gnueabihf", "qemu-arm")


@dataclass(frozen=True)
class Compiler:
    isa: str
    command: str

    @property
    def platform(self) -> Platform:
        return AARCH64 if self.isa == "a64" else AARCH32

    @property
    def flags(self) -> list[str]:
        return self.command.split()[1:]

    def with_flags(self, flags: str) -> "Compiler":
        return Compiler(self.isa, f"{self.command} {flags}")

    def build(self, source: Path, stem: Path) -> Ran:
        """Makes STEM.o and, if that works, STEM.i. The result is that of compiling alone."""
        ran = attempt(*self.command.split(), "-w", "-c", source, "-o", f"{stem}.o")
        if ran.status == 0:
            run(*self.command.split(), "-w", "-E", source, "-o", f"{stem}.i")
        return ran


CLANG = "clang-19 -isystem /usr/include/newlib --target="
COMPILERS = (
    Compiler("a64", "aarch64-linux-gnu-gcc"),
    Compiler("a64", CLANG + "aarch64-none-elf"),
    Compiler("a32", "arm-none-eabi-gcc -marm -march=armv7-a"),
    Compiler("a32", CLANG + "armv7a-none-eabi"),
    Compiler("t32", "arm-none-eabi-gcc -mthumb -mcpu=cortex-m4"),
    Compiler("t32", CLANG + "thumbv7em-none-eabi"),
    Compiler("t32", "arm-none-eabi-gcc -mthumb -mcpu=cortex-m0"),
    Compiler("t32", "arm-linux-gnueabihf-gcc -mthumb"),
)


def first_compiler(isa: str) -> Compiler:
    """GCC."""
    return next(compiler for compiler in COMPILERS if compiler.isa == isa)


def configurations(isas: list[str]) -> list[Compiler]:
    """Each compiler at each level."""
    return [compiler.with_flags(level) for level in LEVELS for compiler in COMPILERS if compiler.isa in isas]
