"""Runs the node's handshake in an emulator, with SHA-256 and randomness done by the host."""

import functools
import hashlib
from dataclasses import dataclass
from pathlib import Path
from random import Random

from firmware import emulators, toolchain
from firmware.emulators.chip import Chip
from ironwood_iot.authority.export import flash_page
from ironwood_iot.authority.root_key import AuthorityKey, Identity
from ironwood_iot.protocol import Responder
from ironwood_iot.protocol.credentials import DeviceCredentials

_SESSION_BYTES, _MESSAGE_ROOM = 61, 2000


class EmulatedNode:
    def __init__(self, chip: Chip, key_page: bytes, nonce: bytes) -> None:
        self.sha256_blocks = 0
        self.struct_bytes = 2 * chip.pointer_bytes + 64 + _SESSION_BYTES
        self._chip, self._nonce, self._hashed = chip, nonce, b""
        self._platform = chip.platform([self._start, self._update, self._digest, self._random])
        self._key = chip.in_flash(key_page)
        self._handshake = chip.in_ram(bytes(self.struct_bytes - _SESSION_BYTES))
        self._message = chip.in_ram(bytes(_MESSAGE_ROOM))

    def hello(self) -> bytes:
        chip = self._chip
        size = chip.in_ram(chip.word(_MESSAGE_ROOM))
        status = chip.call("ironwood_begin", self._handshake, self._platform, self._key)
        if status or chip.call("ironwood_hello", self._handshake, 0, self._message, size):
            raise RuntimeError("the library made no Hello")
        return chip.read(self._message, int.from_bytes(chip.read(size, 2), "little"))

    def finish(self, reply: bytes) -> tuple[int, bytes]:
        """The status, and the bytes of the ironwood_session. The ironwood_info is all zeros."""
        chip = self._chip
        chip.write(self._message, reply)
        session = chip.in_ram(bytes(_SESSION_BYTES))
        # ARM splits that struct between a register and the stack. The MSP430 stacks all of it.
        fourth, stacked = (
            (0, bytes(4) + chip.word(session)) if chip.pointer_bytes == 4 else (session, bytes(6))
        )
        arguments = self._handshake, self._message, len(reply), fourth
        status = chip.call("ironwood_finish", *arguments, stacked=stacked)
        return status, chip.read(session, _SESSION_BYTES)

    def _start(self, *_: int) -> None:
        self._hashed = b""

    def _update(self, data: int, size: int) -> None:
        self._hashed += self._chip.read(data, size)

    def _digest(self, out: int, _: int) -> None:
        self._chip.write(out, hashlib.sha256(self._hashed).digest())
        self.sha256_blocks += (len(self._hashed) + 72) // 64

    def _random(self, out: int, size: int) -> None:
        self._chip.write(out, self._nonce[:size])


@dataclass(frozen=True)
class HandshakeCost:
    rom: int
    key: int
    stack: int
    ram: int
    instructions: int
    cycles: int
    step_8_instructions: int
    step_8_cycles: int
    sha256_blocks: int


@functools.cache
def _device(strands: int) -> tuple[AuthorityKey, DeviceCredentials]:
    random = Random("handshake").randbytes
    network = AuthorityKey.generate(strands, random=random)
    (key,) = network.make_devices([Identity(1, "sensor-1")], random)
    return network, key


def step_8(program: str, core: str, strands: int, directory: Path) -> tuple[int, int]:
    """Its instructions and cycles. `program` is step8, the node's own, or step8tables."""
    (_, key), random = _device(strands), Random("step 8").randbytes
    k, s = random(strands**2), random(strands)
    with emulators.boot(toolchain.build(program, core, strands, directory), core) as chip:
        page, out = chip.in_flash(flash_page(key)), chip.in_ram(bytes(strands))
        went_on = chip.call("step_8", page, chip.in_ram(k), chip.in_ram(s), out)
        if not went_on or chip.read(out, strands) != key.private_key.shared_secret(k, s):
            raise RuntimeError(f"step 8 on the {core} is not Python's")
        return chip.instructions, chip.cycles


def measure(core: str, strands: int, directory: Path) -> HandshakeCost:
    network, key = _device(strands)
    step_8_instructions, step_8_cycles = step_8("step8", core, strands, directory)
    whole = toolchain.build("handshake", core, strands, directory)
    with emulators.boot(whole, core) as chip:
        node, gateway = EmulatedNode(chip, flash_page(key), bytes(16)), Responder(network.gateway)
        hello = node.hello()
        pending = gateway.reply(gateway.check(hello, now=0))
        status, session = node.finish(pending.reply)
        if status or session[:16] != pending.oscore.master_secret:
            raise RuntimeError(f"the handshake failed with status {status}")
        # The Hello and the Reply can share one buffer.
        callers = node.struct_bytes + max(len(hello), len(pending.reply))
        return HandshakeCost(
            rom=sum(map(len, toolchain.contents(whole).values())),
            key=len(flash_page(key)),
            stack=chip.peak_stack,
            ram=chip.peak_stack + toolchain.variables(whole) + callers,
            instructions=chip.instructions,
            cycles=chip.cycles,
            step_8_instructions=step_8_instructions,
            step_8_cycles=step_8_cycles,
            sha256_blocks=node.sha256_blocks,
        )
