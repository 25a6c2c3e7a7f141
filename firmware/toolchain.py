"""Building images with the Makefile, and reading what is in them."""

import re
import subprocess
from pathlib import Path

_SECTION = re.compile(r"\] (\S+) +(PROGBITS|NOBITS) +(\w+) (\w+) (\w+) \w+ +W?A")


def tool(name: str, *arguments: object) -> str:
    command = [name, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def build(program: str, core: str, strands: int, directory: Path) -> Path:
    """`program` is one of board/board.mk's or measure/measure.mk's."""
    elf = directory / f"{program}-{core}-{strands}.elf"
    tool("make", "-j2", "-C", Path(__file__).parent, f"N={strands}", f"BUILD={directory}", elf)
    return elf


def symbols(elf: Path) -> dict[str, range]:
    found = {}
    for row in map(str.split, tool("readelf", "--wide", "--syms", elf).splitlines()):
        if len(row) == 8 and row[3] in ("FUNC", "OBJECT"):
            start = int(row[1], 16) & (~1 if row[3] == "FUNC" else ~0)  # Thumb sets the low bit
            found[row[7]] = range(start, start + int(row[2], 0))
    return found


def _loaded_sections(elf: Path) -> list[tuple[str, bool, range, int]]:
    """Each with its name, whether the file has its bytes, its addresses, and its offset."""
    rows = _SECTION.findall(tool("readelf", "--wide", "--section-headers", elf))
    return [
        (name, kind == "PROGBITS", range(int(at, 16), int(at, 16) + int(size, 16)), int(offset, 16))
        for name, kind, at, offset, size in rows
    ]


def sections(elf: Path) -> dict[str, range]:
    return {name: addresses for name, _, addresses, _ in _loaded_sections(elf)}


def contents(elf: Path) -> dict[int, bytes]:
    """What goes in flash, by address."""
    data = elf.read_bytes()
    return {
        addresses.start: data[offset : offset + len(addresses)]
        for _, stored, addresses, offset in _loaded_sections(elf)
        if stored and addresses
    }


def variables(elf: Path) -> int:
    """The bytes of RAM that are not stack."""
    return sum(len(at) for name, at in sections(elf).items() if name.startswith((".data", ".bss")))
