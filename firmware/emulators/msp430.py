"""An MSP430 in mspdebug's simulator, whose tracer counts the cycles."""

import os
import re
import select
import subprocess
from pathlib import Path

from firmware import toolchain
from firmware.emulators.chip import Chip, HostFunction

_PC, _SP, _ARGUMENTS = 0, 1, (12, 13, 14, 15)
_PROMPT = b"(mspdebug) "
_MOST_SECONDS = 60
_BYTES_IN_A_COMMAND = 256


class Msp430(Chip):
    pointer_bytes, _stubs, _flash, _ram = 2, 0x300, 0xC000, 0x1000

    def __init__(self, elf: Path) -> None:
        # Its --embedded mode now and then loses a command, so this talks to the prompt.
        command, pipe = ["mspdebug", "-n", "-q", "sim"], subprocess.PIPE
        plain = os.environ | {"TERM": "dumb", "COLUMNS": "2000", "INPUTRC": os.devnull}
        self._process = subprocess.Popen(
            command, bufsize=0, stdin=pipe, stdout=pipe, stderr=pipe, env=plain
        )
        self._answer()
        self._ask("reset")
        self._ask("simio add tracer counter")
        self._ask(f"setbreak {self._stubs:#x}")
        for address, data in toolchain.contents(elf).items():
            self.write(address, data)
        super().__init__(elf)

    def __exit__(self, *_: object) -> None:
        with self._process:
            self._process.kill()

    @property
    def cycles(self) -> int:
        return self._count("MCLK")

    @property
    def instructions(self) -> int:
        return self._count("Instruction count")

    def read(self, address: int, size: int) -> bytes:
        rows = re.findall(r": ([0-9a-f ]+)\|", self._ask(f"md {address:#x} {size:#x}"))
        return bytes.fromhex("".join(rows))

    def write(self, address: int, data: bytes) -> None:
        for at in range(0, len(data), _BYTES_IN_A_COMMAND):  # load_raw would reset the chip
            self._ask(f"mw {address + at:#x} {data[at : at + _BYTES_IN_A_COMMAND].hex(' ')}")

    def call(self, function: str, *registers: int, stacked: bytes = b"") -> int:
        frame = self.word(self._stubs) + stacked
        self.write(self._stack_top - len(frame), frame)
        start = {_PC: self.functions[function].start, _SP: self._stack_top - len(frame)}
        now = self._run(start | dict(zip(_ARGUMENTS, registers, strict=False)))
        while now[_PC] in self._hosted:
            self._serve(now[_PC], now[_SP], now[_ARGUMENTS[1]], now[_ARGUMENTS[2]])
            caller = int.from_bytes(self.read(now[_SP], 2), "little")
            now = self._run({_PC: caller, _SP: now[_SP] + 2, _ARGUMENTS[0]: 0})
        if now[_PC] != self._stubs:
            raise RuntimeError(f"{function} stopped at {now[_PC]:#x}")
        return now[_ARGUMENTS[0]]

    def _host(self, function: HostFunction) -> int:
        address = super()._host(function)
        self._ask(f"setbreak {address:#x}")
        return address

    def _run(self, registers: dict[int, int]) -> dict[int, int]:
        """From these registers to the next breakpoint."""
        for number, value in registers.items():
            self._ask(f"set {number} {value:#x}")
        shown = self._ask("run")
        names = {"PC": _PC, "SP": _SP} | {f"R{number}": number for number in _ARGUMENTS}
        found = re.findall(r"\( ?(\w+): ([0-9a-f]+)\)", shown)
        return {names[name]: int(value, 16) for name, value in found if name in names}

    def _count(self, name: str) -> int:
        return int(self._ask("simio info counter").partition(f"{name}:")[2].split()[0])

    def _ask(self, command: str) -> str:
        assert self._process.stdin
        self._process.stdin.write(f"{command}\n".encode())
        return self._answer()

    def _answer(self) -> str:
        output, errors, text = self._process.stdout, self._process.stderr, b""
        assert output
        assert errors
        while not text.endswith(_PROMPT):
            ready, _, _ = select.select([output, errors], [], [], _MOST_SECONDS)
            if not ready or errors in ready:
                cause = errors.read(1000).decode() if ready else "the program never stopped"
                self.__exit__()
                raise RuntimeError(f"mspdebug: {cause.strip() or 'it ended'}")
            text += output.read(2**16)
        return text.decode()
