"""The node's two tables: the handshake alone, and the whole node on the emulated board."""

from collections.abc import Callable, Sequence
from pathlib import Path

from firmware.board.profile import NodeCost, measure_node
from firmware.measure import handshake, sha256
from ironwood_iot.cli.terminal import print_table
from ironwood_sim.models.chips import Cycles
from ironwood_sim.scenario import format as scenario

CHIPS = {"m3": "lpc1768", "m0": "cortex-m0", "msp430": "msp430"}  # the simulator's, for each core


def prices(chip: str) -> Cycles:
    return (
        scenario.resolve(chip, {"groups": {"g": {"count": 1, "chip": chip}}}).groups[0].chip.cycles
    )


def handshake_column(core: str, strands: int, directory: Path) -> dict[str, str]:
    cost, published = handshake.measure(core, strands, directory), prices(CHIPS[core])
    block = (
        sha256.cycles_for_a_block(core, directory) if core == "msp430" else published.sha256_block
    )
    with_hashing = cost.cycles + block * cost.sha256_blocks
    numbers = {
        "ROM, bytes": cost.rom,
        "The key in flash, bytes": cost.key,
        "Peak stack, bytes": cost.stack,
        "RAM with structs and message, bytes": cost.ram,
        "Instructions": cost.instructions,
        "Of those, in step 8": cost.step_8_instructions,
        "Cycles": cost.cycles,
        "Of those cycles, in step 8": cost.step_8_cycles,
        "SHA-256 blocks": cost.sha256_blocks,
        "Cycles for a block": block,
        "Cycles with hashing": with_hashing,
        "One X25519, published cycles": published.x25519,
    }
    cheaper = {"Times cheaper than X25519": f"{published.x25519 / with_hashing:.1f}"}
    return {name: f"{number:,.0f}" for name, number in numbers.items()} | cheaper


def node_column(cost: NodeCost) -> dict[str, str]:
    numbers = {
        "ROM, bytes": cost.rom,
        "  of which sensor.c links": cost.sensor_rom,
        "  of which only for new keys": cost.rekeying_rom,
        "RAM, bytes": cost.ram,
        "  the ironwood_node": cost.node,
        "  one datagram": cost.datagram,
        "  peak stack": cost.stack,
        "More RAM to take new keys, bytes": cost.rekeying_ram,
    }
    steps = cost.steps.items()
    numbers |= {f"Instructions for a {step}": work.instructions for step, work in steps}
    numbers |= {f"Flash writes for a {step}": work.flash_writes for step, work in steps}
    numbers["The demo's primitives: ROM, bytes"] = cost.primitives_rom
    numbers["  more stack, bytes"] = max(w.stack_with_primitives for _, w in steps) - cost.stack
    numbers |= {f"  instructions for a {step}": work.primitive_instructions for step, work in steps}
    return {name: f"{number:,}" for name, number in numbers.items()}


def _print_builds(
    title: str, cores: Sequence[str], make_column: Callable[[str, int], dict[str, str]]
) -> None:
    columns = {
        f"{core.upper()}, N = {strands}": make_column(core, strands)
        for strands in (16, 32)
        for core in cores
    }
    names = next(iter(columns.values()))
    print_table(
        [title, *columns], ([name, *(each[name] for each in columns.values())] for name in names)
    )


def report(directory: Path) -> None:
    _print_builds(
        "The handshake", list(CHIPS), lambda core, n: handshake_column(core, n, directory)
    )
    print(
        "\nSHA-256 counts only from its own row on. A block's cycles are published ones for ARM.\n"
    )

    def whole(core: str, strands: int) -> dict[str, str]:
        (own := directory / f"board-{core}-{strands}").mkdir()
        return node_column(measure_node(core, strands, own))

    _print_builds("The whole node", ("m3", "m0"), whole)
    print("\nRun in QEMU against a real gateway. SHA-256 and AES-CCM count only in the last rows.")
