"""The demo's SHA-256 in an emulator, for a chip that has no published figure."""

import hashlib
from pathlib import Path

from firmware import emulators, toolchain

_STATE_BYTES, _BLOCKS = 100, 4


def cycles_for_a_block(core: str, directory: Path) -> int:
    message = bytes(range(64 * _BLOCKS))
    with emulators.boot(toolchain.build("sha256", core, 16, directory), core) as chip:
        state, data = chip.in_ram(bytes(_STATE_BYTES)), chip.in_ram(message)
        chip.call("demo_sha256_start", state)
        before = chip.cycles
        chip.call("demo_sha256_update", state, data, len(message))
        cycles = chip.cycles - before
        chip.call("demo_sha256_finish", state, data)
        if chip.read(data, 32) != hashlib.sha256(message).digest():
            raise RuntimeError(f"SHA-256 on the {core} is wrong")
    return cycles // _BLOCKS
