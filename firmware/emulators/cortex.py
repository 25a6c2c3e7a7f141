"""A Cortex-M0 or M3 in the Unicorn emulator, which counts the ways that a program takes."""

import itertools
from collections import Counter
from pathlib import Path

import unicorn
from unicorn import arm_const as arm

from firmware import toolchain
from firmware.emulators import cortex_timing
from firmware.emulators.chip import Chip, HostFunction
from firmware.emulators.cortex_timing import Instruction

_MODELS = {"m0": arm.UC_CPU_ARM_CORTEX_M0, "m3": arm.UC_CPU_ARM_CORTEX_M3}
_ARGUMENTS = (arm.UC_ARM_REG_R0, arm.UC_ARM_REG_R1, arm.UC_ARM_REG_R2, arm.UC_ARM_REG_R3)
_CODE, _PAGE, _THUMB, _BX_LR = 0x1000, 0x10000, 1, b"\x70\x47"
_MOST_MICROSECONDS = 120_000_000

Block = tuple[int, int]  # the address and size of a run of instructions with no branch in it


class Cortex(Chip):
    pointer_bytes, _stubs, _flash, _ram = 4, 0x100, _PAGE, 0x20000000

    def __init__(self, elf: Path, core: str) -> None:
        cpu = self._cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
        cpu.ctl_set_cpu_model(_MODELS[core])
        cpu.mem_map(0, self._flash + _PAGE, unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC)
        cpu.mem_map(self._ram, _PAGE)
        cpu.mem_write(self._stubs, _BX_LR * 16)
        for address, data in toolchain.contents(elf).items():
            cpu.mem_write(address, data)
        cpu.hook_add(unicorn.UC_HOOK_BLOCK, self._enter)
        self._code = cortex_timing.disassemble(elf)
        self._timing = cortex_timing.TIMINGS[core]
        self._block: Block = (self._stubs, 2)
        self.ways: Counter[tuple[Block, Block]] = Counter()  # from one block to the next
        super().__init__(elf)

    def __exit__(self, *_: object) -> None:
        pass

    @property
    def instructions(self) -> int:
        return sum(times * len(self._inside(block)) for (block, _), times in self.ways.items())

    @property
    def cycles(self) -> int:
        return sum(self._cycles_at(slowest=True).values())

    @property
    def fewest_cycles(self) -> int:
        return sum(self._cycles_at(slowest=False).values())

    def profile(self) -> Counter[str]:
        """Cycles by function."""
        cycles = self._cycles_at(slowest=True)
        return +Counter({name: sum(cycles[a] for a in at) for name, at in self.functions.items()})

    def read(self, address: int, size: int) -> bytes:
        return bytes(self._cpu.mem_read(address, size))

    def write(self, address: int, data: bytes) -> None:
        self._cpu.mem_write(address, data)

    def call(self, function: str, *registers: int, stacked: bytes = b"") -> int:
        cpu, stack_pointer = self._cpu, self._stack_top - len(stacked)
        for register, value in zip(_ARGUMENTS, registers, strict=False):
            cpu.reg_write(register, value)
        cpu.mem_write(stack_pointer, stacked)
        cpu.reg_write(arm.UC_ARM_REG_SP, stack_pointer)
        cpu.reg_write(arm.UC_ARM_REG_LR, self._stubs | _THUMB)
        cpu.emu_start(self.functions[function].start | _THUMB, self._stubs, _MOST_MICROSECONDS)
        if cpu.reg_read(arm.UC_ARM_REG_PC) != self._stubs:
            raise RuntimeError(f"{function} did not return")
        self._enter(cpu, self._stubs, 2)
        return int(cpu.reg_read(arm.UC_ARM_REG_R0))

    def _host(self, function: HostFunction) -> int:
        return super()._host(function) | _THUMB

    def _enter(self, cpu: unicorn.Uc, address: int, size: int, *_: object) -> None:
        block = address, size
        self.ways[self._block, block] += 1
        self._block = block
        if address in self._hosted:
            self._serve(address, *map(cpu.reg_read, (arm.UC_ARM_REG_SP, *_ARGUMENTS[1:3])))
            cpu.reg_write(arm.UC_ARM_REG_R0, 0)

    def _inside(self, block: Block) -> list[Instruction]:
        address, size = block
        halves = range(address, address + size, 2) if address >= _CODE else ()
        return [self._code[at] for at in halves if at in self._code]

    def _cycles_at(self, slowest: bool) -> Counter[int]:
        """By address. An instruction's time depends on the one before, and on where it leads."""
        cycles: Counter[int] = Counter()
        for (last, block), times in self.ways.items():
            ran, branched = self._inside(last), block[0] != sum(last)
            if ran and branched:
                cycles[ran[-1].address] += times * self._timing.refill(ran[-1], slowest)
            before = None if branched or not ran else ran[-1]
            for previous, each in itertools.pairwise([before, *self._inside(block)]):
                assert each
                cycles[each.address] += times * self._timing.execute(each, previous, slowest)
        return cycles
