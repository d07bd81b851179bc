"""As much of little-endian relocatable ELF as patching it in place needs."""

import struct
from dataclasses import dataclass

SHT_PROGBITS, SHT_SYMTAB, SHT_RELA, SHT_REL, SHT_ARM_ATTRIBUTES = 1, 2, 4, 9, 0x70000003
SHF_ALLOC, SHF_EXECINSTR = 2, 4


@dataclass(frozen=True)
class Section:
    header: int
    name: str
    type: int
    flags: int
    start: int
    size: int
    link: int
    info: int
    entry_size: int

    @property
    def is_code(self) -> bool:
        return bool(self.flags & SHF_EXECINSTR)

    @property
    def is_data(self) -> bool:
        is_loaded = self.type == SHT_PROGBITS and bool(self.flags & SHF_ALLOC)
        return is_loaded and self.name.startswith((".rodata", ".data")) and self.size > 0

    def entries(self) -> range:
        return range(self.start, self.start + self.size, self.entry_size)


@dataclass(frozen=True)
class Relocation:
    """Positions in the file, and the symbol's number."""

    place: int
    type_field: int
    symbol_field: int
    addend_field: int | None
    symbol: int


class Elf:
    def __init__(self, contents: bytes) -> None:
        self.contents = contents
        self.is_64 = contents[4] == 2
        table = self.number(0x28, 8) if self.is_64 else self.number(0x20, 4)
        stride, count, names = struct.unpack_from("<3H", contents, 0x3A if self.is_64 else 0x2E)
        layout = "<IIQQQQIIQQ" if self.is_64 else "<10I"
        headers = {at: struct.unpack_from(layout, contents, at) for at in range(table, table + stride * count, stride)}
        strings = headers[table + stride * names][4]
        self.sections = [
            Section(at, self.text(strings + name), kind, flags, start, size, link, info, entry_size)
            for at, (name, kind, flags, _, start, size, link, info, _, entry_size) in headers.items()
        ]

    def number(self, at: int, size: int) -> int:
        return int.from_bytes(self.contents[at : at + size], "little")

    def text(self, at: int) -> str:
        return self.contents[at : self.contents.index(0, at)].decode()

    def patched(self, at: int, size: int, value: int) -> bytes:
        return self.contents[:at] + (value % (1 << 8 * size)).to_bytes(size, "little") + self.contents[at + size :]

    def relocations(self) -> list[Relocation]:
        """Those of code and data."""
        found = []
        for table in (section for section in self.sections if section.type in (SHT_REL, SHT_RELA)):
            target = self.sections[table.info]
            for at in table.entries() if target.is_code or target.is_data else ():
                kind, symbol, addend = (at + 8, at + 12, at + 16) if self.is_64 else (at + 4, at + 5, None)
                place = target.start + self.number(at, 4)
                found.append(Relocation(place, kind, symbol, addend, self.number(symbol, 2)))
        return found

    def for_linking(self, old: str, new: str) -> bytes:
        """With a symbol renamed to one as long, and without the attributes that keep bare-metal code from Linux."""
        contents = bytearray(self.contents)
        for section in self.sections:
            if section.type == SHT_ARM_ATTRIBUTES:
                contents[section.header + 4 : section.header + 8] = bytes(4)
            for symbol in section.entries() if section.type == SHT_SYMTAB else ():
                name = self.sections[section.link].start + self.number(symbol, 4)
                if self.text(name) == old:
                    contents[name : name + len(old)] = new.encode()
        return bytes(contents)
