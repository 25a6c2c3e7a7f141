"""Runs the Home Device in an emulator, and holds it to Python's results."""

import io
from dataclasses import dataclass
from pathlib import Path

from firmware import emulators, toolchain
from firmware.emulators.chip import Chip
from firmware.measure.paper_keys import Case
from ironwood_iot.authority import home_export
from ironwood_iot.core import braids, steps
from ironwood_iot.core.parameters import ALPHA_SYMBOLS
from ironwood_iot.core.steps import Ephemeral

METHODS = {"literal": "ironwood_home_respond_literally", "shortcut": "ironwood_home_respond"}


@dataclass(frozen=True)
class HomeCost:
    cycles: int
    fewest_cycles: int
    code: int
    tables: int
    stack: int
    ram: int  # with the device's public key and the response


def random_bytes(ephemeral: Ephemeral) -> bytes:
    """Those from which the C code draws this ephemeral."""
    walks = (braids.spell(walk, ALPHA_SYMBOLS) for walk in ephemeral[1:])
    return ephemeral.coefficients + b"".join(map(bytes, walks))


def expected(case: Case) -> bytes | None:
    """The ironwood_home_response, by Python's literal steps."""
    home, public, ephemeral = case
    c, c_prime = steps.ephemeral_matrices(home, ephemeral)
    response = steps.literal_response(
        home.field, home.t_values, public, c, c_prime, *steps.ephemeral_braids(home, ephemeral)
    )
    return b"".join(response) if response and steps.may_send(home, public, response) else None


def respond(chip: Chip, method: str, case: Case) -> tuple[int, bytes]:
    """The status, and the bytes of the ironwood_home_response."""
    home, public, ephemeral = case
    script, size = io.BytesIO(random_bytes(ephemeral)), home.strands * (home.strands + 2)

    def random(out: int, count: int) -> None:
        chip.write(out, script.read(count))

    platform, response = chip.platform([None, None, None, random]), chip.in_ram(bytes(size))
    key = chip.in_flash(home_export.flash_page(home))
    device = chip.in_ram(public.matrix + public.permutation)
    return chip.call(METHODS[method], platform, key, device, response), chip.read(response, size)


def measure(elf: Path, core: str, method: str, case: Case) -> HomeCost:
    with emulators.boot(elf, core) as chip:
        status, response = respond(chip, method, case)
        if (status, response) != (0, expected(case)):
            raise RuntimeError(f"the {method} response on the {core} is not Python's")
        sections = toolchain.sections(elf)
        callers = len(case.public.matrix + case.public.permutation + response)
        return HomeCost(
            cycles=chip.cycles,
            fewest_cycles=chip.fewest_cycles,
            code=len(sections[".text"]),
            tables=len(sections[".rodata"]),
            stack=chip.peak_stack,
            ram=chip.peak_stack + toolchain.variables(elf) + callers,
        )
