"""The ways in which an object is damaged."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from random import Random

from ..process import run
from ..targets import Compiler
from .elf import Elf

NOPS = {("a64", 4): 0xD503201F, ("a32", 4): 0xE1A00000, ("t32", 2): 0x46C0, ("t32", 4): 0x46C046C0}
# Where registers usually stand in an instruction: the width of a field, and the lowest bit of each.
# The first half of a wide Thumb instruction is the low one.
REGISTER_FIELDS = {
    ("a64", 4): (5, (0, 5, 10, 16)),
    ("a32", 4): (4, (0, 8, 12, 16)),
    ("t32", 2): (3, (0, 3, 6, 8)),
    ("t32", 4): (4, (0, 16, 24, 28)),
}
CONDITIONS = "eq|ne|cs|cc|mi|pl|vs|vc|hi|ls|ge|lt|gt|le"
# The lowest bit and the width of the condition, for the mnemonics that match.
CONDITION_FIELDS = {
    ("a64", 4): ((r"b\..*", 0, 4), (r"f?c(sel|set|s?inc|s?inv|s?neg|cm[pn]).*", 12, 4), ("[ct]bn?z", 24, 1)),
    ("a32", 4): ((f"(b|...+)({CONDITIONS})", 28, 4), (".*", 28, 4)),
    ("t32", 2): ((rf"b({CONDITIONS})\.n", 8, 4), ("it[te]*", 4, 4), ("cbn?z", 11, 1)),
    ("t32", 4): ((rf"b({CONDITIONS})\.w", 6, 4),),
}


@dataclass(frozen=True)
class Instruction:
    at: int
    size: int
    mnemonic: str
    text: str


@dataclass(frozen=True)
class Mutant:
    kind: str
    description: str
    contents: bytes


Change = tuple[str, bytes] | None


def disassemble(compiler: Compiler, path: Path, elf: Elf) -> list[Instruction]:
    """Literal pools and jump tables are among the result, with mnemonics such as `.word`."""
    starts = {section.name: section.start for section in elf.sections}
    start, found = 0, []
    for line in run(compiler.platform.tool("objdump"), "-d", path).stdout.splitlines():
        if section := re.fullmatch("Disassembly of section (.*):", line):
            start = starts[section[1]]
        elif item := re.fullmatch(r" *(\w+):\t([0-9a-f ]+)\t(\S+)(.*)", line):
            text = " ".join(f"0x{item[1]} {item[3]} {item[4]}".split())
            found.append(Instruction(start + int(item[1], 16), len(item[2].replace(" ", "")) // 2, item[3], text))
    return found


class Mutator:
    def __init__(self, compiler: Compiler, path: Path, random: Random) -> None:
        self.isa, self.random, self.elf = compiler.isa, random, Elf(path.read_bytes())
        items = disassemble(compiler, path, self.elf)
        self.code = [item for item in items if not item.mnemonic.startswith(".")]
        self.data = [(item.text, item.at, item.size) for item in items if item.mnemonic.startswith(".")]
        self.data += [(section.name, section.start, section.size) for section in self.elf.sections if section.is_data]
        self.relocations = self.elf.relocations()

    def mutants(self, count: int) -> list[Mutant]:
        """Distinct ones, with the kinds in turn for as long as each has more to give."""
        found: dict[bytes, Mutant] = {}
        kinds = list(KINDS.items())
        self.random.shuffle(kinds)
        for kind, mutate in kinds * count:
            change = mutate(self)
            if change and change[1] != self.elf.contents and len(found) < count:
                found.setdefault(change[1], Mutant(kind, *change))
        return list(found.values())

    def word(self, instruction: Instruction) -> int:
        return self.elf.number(instruction.at, instruction.size)

    def rewrite(self, instruction: Instruction, word: int) -> Change:
        """Never into a system call, which QEMU would pass to the host."""
        is_system_call = {
            "a64": word >> 24 == 0xD4,
            "a32": word >> 24 & 0xF == 0xF,
            "t32": word >> 8 & 0xFF == 0xDF,
        }
        if is_system_call[self.isa]:
            return None
        return f"`{instruction.text}` becomes {word:#x}", self.elf.patched(instruction.at, instruction.size, word)

    def flip_bit(self) -> Change:
        victim = self.random.choice(self.code)
        return self.rewrite(victim, self.word(victim) ^ 1 << self.random.randrange(8 * victim.size))

    def change_condition(self) -> Change:
        fields = [
            (instruction, low, width)
            for instruction in self.code
            for pattern, low, width in CONDITION_FIELDS[self.isa, instruction.size]
            if re.fullmatch(pattern, instruction.mnemonic)
        ]
        if not fields:
            return None
        victim, low, width = self.random.choice(fields)
        condition = self.random.randrange(min(14, 1 << width))
        return self.rewrite(victim, self.word(victim) & ~((1 << width) - 1 << low) | condition << low)

    def swap_registers(self) -> Change:
        """Exchanges two fields of an instruction, or takes one from another instruction."""
        victim = self.random.choice(self.code)
        width, lows = REGISTER_FIELDS[self.isa, victim.size]
        word, mask = self.word(victim), (1 << width) - 1
        first, second = self.random.sample(lows, 2)
        if self.random.random() < 0.5:
            difference = (word >> first ^ word >> second) & mask
            return self.rewrite(victim, word ^ difference << first ^ difference << second)
        donor = self.word(self.random.choice([other for other in self.code if other.size == victim.size]))
        return self.rewrite(victim, word & ~(mask << first) | donor & mask << first)

    def drop_store(self) -> Change:
        stores = [item for item in self.code if item.mnemonic.startswith(("st", "vst", "push"))]
        if not stores:
            return None
        victim = self.random.choice(stores)
        return self.rewrite(victim, NOPS[self.isa, victim.size])

    def alter_relocation(self) -> Change:
        if not self.relocations:
            return None
        victim, donor = self.random.choices(self.relocations, k=2)
        name = f"the relocation of byte {victim.place:#x} of the file"
        if self.random.random() < 0.25:
            # Related types have numbers that are close, and differ in the lowest byte.
            low = self.elf.number(donor.type_field, 1) + self.random.randint(-3, 3)
            return f"{name} takes a type whose lowest byte is {low}", self.elf.patched(victim.type_field, 1, low)
        if donor.symbol != victim.symbol and self.random.random() < 0.6:
            return f"{name} takes symbol {donor.symbol}", self.elf.patched(victim.symbol_field, 2, donor.symbol)
        step = self.random.choice((1, 2, 4, 8, 16, -4, -8))
        if victim.addend_field is not None:
            at, size = victim.addend_field, 8
        else:
            # The addend is in the place itself. Its low bits are in the second half of a wide Thumb instruction.
            is_wide_thumb = self.isa == "t32" and any(item.at == victim.place for item in self.code)
            at, size = victim.place + 2 * is_wide_thumb, 1
        return f"{name} adds {step} to its addend", self.elf.patched(at, size, self.elf.number(at, size) + step)

    def alter_data(self) -> Change:
        if not self.data:
            return None
        name, start, size = self.random.choice(self.data)
        offset, bit = self.random.randrange(size), self.random.randrange(8)
        changed = self.elf.patched(start + offset, 1, self.elf.number(start + offset, 1) ^ 1 << bit)
        return f"bit {bit} of byte {offset} of `{name}` flips", changed


KINDS: dict[str, Callable[[Mutator], Change]] = {
    "bit": Mutator.flip_bit,
    "condition": Mutator.change_condition,
    "register": Mutator.swap_registers,
    "store": Mutator.drop_store,
    "relocation": Mutator.alter_relocation,
    "data": Mutator.alter_data,
}
