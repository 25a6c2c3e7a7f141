"""What the emulators share: calling an image's functions, with the host as their platform."""

import abc
import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import ClassVar

from firmware import toolchain

HostFunction = Callable[[int, int], None]  # of the two arguments after the context; it returns 0

_STACK_BYTES = 4096
_PAINT = b"\xa5"


class Chip(contextlib.AbstractContextManager["Chip"]):
    """One image in one chip's memory. Host functions cost the chip only their call."""

    pointer_bytes: ClassVar[int]
    _stubs: ClassVar[int]  # where the host's functions are, two bytes apart
    _flash: ClassVar[int]
    _ram: ClassVar[int]

    def __init__(self, elf: Path) -> None:
        self.functions = toolchain.symbols(elf)
        self._stack_top = self._free_ram = self._ram + _STACK_BYTES
        self._lowest_at_host = self._stack_top
        self._free_flash = self._flash
        self._hosted: dict[int, HostFunction] = {}
        self.write(self._ram, _PAINT * _STACK_BYTES)

    @property
    @abc.abstractmethod
    def cycles(self) -> int: ...

    @property
    def fewest_cycles(self) -> int:
        """At the fast end of the maker's ranges, where `cycles` is at the slow end."""
        return self.cycles

    @property
    @abc.abstractmethod
    def instructions(self) -> int: ...

    @abc.abstractmethod
    def read(self, address: int, size: int) -> bytes: ...

    @abc.abstractmethod
    def write(self, address: int, data: bytes) -> None: ...

    @abc.abstractmethod
    def call(self, function: str, *registers: int, stacked: bytes = b"") -> int:
        """`stacked` has the arguments that the chip's calling convention puts on the stack."""

    def in_flash(self, data: bytes) -> int:
        address, self._free_flash = self._free_flash, self._free_flash + _aligned(len(data))
        self.write(address, data)
        return address

    def in_ram(self, data: bytes) -> int:
        address, self._free_ram = self._free_ram, self._free_ram + _aligned(len(data))
        self.write(address, data)
        return address

    def word(self, value: int) -> bytes:
        return value.to_bytes(self.pointer_bytes, "little")

    def platform(self, functions: Sequence[HostFunction | None]) -> int:
        """An ironwood_platform with no context."""
        pointers = [self._host(function) if function else 0 for function in functions]
        return self.in_flash(b"".join(map(self.word, [0, *pointers])))

    @property
    def dead_stack(self) -> bytes:
        """From the deepest byte that was written."""
        return self.read(self._ram, _STACK_BYTES).lstrip(_PAINT)

    @property
    def peak_stack(self) -> int:
        return max(_aligned(len(self.dead_stack), 2), self._stack_top - self._lowest_at_host)

    def _host(self, function: HostFunction) -> int:
        address = self._stubs + 2 * (1 + len(self._hosted))  # calls return to the first stub
        self._hosted[address] = function
        return address

    def _serve(self, address: int, stack_pointer: int, first: int, second: int) -> None:
        self._lowest_at_host = min(self._lowest_at_host, stack_pointer)
        self._hosted[address](first, second)


def _aligned(size: int, to: int = 4) -> int:
    return -(-size // to) * to
