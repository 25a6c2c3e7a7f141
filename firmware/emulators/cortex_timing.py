"""ARM's cycles for each kind of instruction, from memory with no wait states.

The sources are the Technical Reference Manuals: table 3-1 and section 3.3.2 of the Cortex-M3's
(100165, r2p1), and table 3.1 of the Cortex-M0's (DDI 0432C). Where they give a range, `slowest`
picks its end. An instruction that fails its condition in an IT block is charged as if it ran, and
an unaligned access as if it were aligned.
"""

import enum
import functools
import re
from dataclasses import dataclass
from pathlib import Path

from firmware.toolchain import tool


class Kind(enum.Enum):
    """Each with its mnemonics, less any condition."""

    SIMPLE = (
        r"(mov|mvn|add|adc|sub|sbc|rsb|neg|and|eor|orr|orn|bic|lsl|lsr|asr|ror|rrx)s?|movw|movt|"
        r"addw|subw|adr|cmp|cmn|tst|teq|[su]xt[bh]|[su]bfx|bf[ci]|rev|rev16|revsh|rbit|clz|nop"
    )
    MULTIPLY = r"muls?"
    MULTIPLY_ADD = r"ml[as]"
    LOAD = r"ldr(s?[bh])?"
    STORE = r"str[bh]?"
    PAIR = r"ldrd|strd"
    MANY = r"push|pop|(ldm|stm)(ia|db)?"
    BRANCH = r"b|bx|blx|cbn?z"
    CALL = r"bl"
    IF_THEN = r"it[te]{0,3}"


_CONDITION = r"(eq|ne|cs|cc|mi|pl|vs|vc|hi|ls|ge|lt|gt|le)?(\.[nw])?"
_REGISTER = re.compile(r"\b(?:r\d+|s[lp]|fp|ip|lr|pc)\b")
_LINE = re.compile(r"^ *([0-9a-f]+):\t([0-9a-f ]+)\t([a-z]\S*)\t?([^@;<\n]*)", re.MULTILINE)
_COMPARISONS = ("cmp", "cmn", "tst", "teq")
_COMPUTING = (Kind.SIMPLE, Kind.MULTIPLY, Kind.MULTIPLY_ADD)


@dataclass(frozen=True)
class Instruction:
    address: int
    size: int
    mnemonic: str
    operands: str

    @functools.cached_property
    def kind(self) -> Kind:
        for kind in Kind:
            if re.fullmatch(f"({kind.value}){_CONDITION}", self.mnemonic):
                return kind
        raise ValueError(f"{self.mnemonic}, at {self.address:#x}, has no timing here")

    @property
    def result(self) -> str | None:
        """The register that a computation or a load writes."""
        return None if self.mnemonic.startswith(_COMPARISONS) else self.operands.split(",")[0]

    @property
    def addressing(self) -> list[str]:
        return _REGISTER.findall(self.operands.partition("[")[2])

    @property
    def listed(self) -> int:
        return len(_REGISTER.findall(self.operands.partition("{")[2]))


@functools.cache
def _parse(listing: str) -> dict[int, Instruction]:
    return {
        int(at, 16): Instruction(int(at, 16), 2 * len(halves.split()), mnemonic, operands)
        for at, halves, mnemonic, operands in _LINE.findall(listing)
    }


def disassemble(elf: Path) -> dict[int, Instruction]:
    return _parse(tool("arm-none-eabi-objdump", "--disassemble", elf))


class M0:
    def execute(self, each: Instruction, previous: Instruction | None, slowest: bool) -> int:
        match each.kind:
            case Kind.LOAD | Kind.STORE | Kind.CALL:
                return 2
            case Kind.MANY:
                return 1 + each.listed
            case Kind.MULTIPLY:  # the chip's maker chooses the multiplier
                return 32 if slowest else 1
        return 1

    def refill(self, branch: Instruction, slowest: bool) -> int:
        """The further cycles of an instruction that branches."""
        return 3 if branch.kind is Kind.MANY else 2


class M3:
    def execute(self, each: Instruction, previous: Instruction | None, slowest: bool) -> int:
        match each.kind:
            case Kind.LOAD | Kind.STORE:
                return self._access(each, previous, slowest)
            case Kind.PAIR:
                return 3 + self._waits(each, previous)
            case Kind.MANY:
                return 1 + each.listed
            case Kind.MULTIPLY_ADD:
                return 2
            case Kind.IF_THEN:  # it can fold onto a 16-bit instruction
                return int(slowest or previous is None or previous.size > 2)
        return 1

    def refill(self, branch: Instruction, slowest: bool) -> int:
        return 3 if slowest or branch.kind is Kind.LOAD else 1

    def _access(self, each: Instruction, previous: Instruction | None, slowest: bool) -> int:
        waits = self._waits(each, previous)
        if slowest:  # a literal may contend with the fetch unit
            return 2 + waits + ("pc" in each.addressing)
        buffered = each.kind is Kind.STORE and len(each.addressing) == 1
        pipelined = (
            previous is not None
            and previous.kind is Kind.LOAD
            and previous.result not in each.addressing
        )
        return waits + (1 if buffered or pipelined else 2)

    def _waits(self, each: Instruction, previous: Instruction | None) -> bool:
        """An address that was computed just before stalls the pipeline for a cycle."""
        return bool(previous and previous.kind in _COMPUTING and previous.result in each.addressing)


TIMINGS: dict[str, M0 | M3] = {"m0": M0(), "m3": M3()}
