"""What the library costs on Cortex-M, in an emulator: make -C firmware measure"""

import os
import tempfile
from dataclasses import dataclass
from pathlib import Path

from firmware.emulator import HANDSHAKE_BYTES, SESSION_BYTES, EmulatedNode, Image
from ironwood_iot.authority.export import flash_page
from ironwood_iot.authority.root_key import AuthorityKey, Identity
from ironwood_iot.cli.terminal import print_table
from ironwood_iot.protocol import Responder
from ironwood_sim import scenario
from ironwood_sim.chips import Cycles

# An assumption. On these cores most instructions take one cycle, a load two, and a taken branch
# about three, with flash that has no wait states. So two is on the dear side.
CYCLES_PER_INSTRUCTION = 2
CHIPS = {"m0": "cortex-m0", "m3": "lpc1768"}  # whose published costs go with each core


@dataclass(frozen=True)
class Cost:
    rom: int
    key: int
    stack: int
    ram: int
    instructions: int
    step_8_instructions: int
    sha256_blocks: int


def measure(core: str, strands: int, directory: Path) -> Cost:
    network, image = AuthorityKey.generate(strands), Image.build(core, strands, directory)
    (key,) = network.make_devices([Identity(1, "sensor-1")])
    node, gateway = EmulatedNode(image, flash_page(key), os.urandom(16)), Responder(network.gateway)
    hello = node.hello()
    pending = gateway.reply(gateway.check(hello, now=0))
    status, session = node.finish(pending.reply)
    if status or session[:16] != pending.oscore.master_secret:
        raise RuntimeError(f"the handshake failed with status {status}")
    # The Hello and the Reply can share one buffer.
    callers = HANDSHAKE_BYTES + SESSION_BYTES + max(len(hello), len(pending.reply))
    return Cost(
        rom=len(image.rom),
        key=len(flash_page(key)),
        stack=node.peak_stack,
        ram=node.peak_stack + image.static_ram + callers,
        instructions=node.instructions,
        step_8_instructions=sum(node.executed[address] for address in image.functions["apply"]),
        sha256_blocks=node.sha256_blocks,
    )


def published(chip: str) -> Cycles:
    return (
        scenario.resolve(chip, {"groups": {"g": {"count": 1, "chip": chip}}}).groups[0].chip.cycles
    )


def column(cost: Cost, prices: Cycles) -> dict[str, str]:
    cycles = CYCLES_PER_INSTRUCTION * cost.instructions + prices.sha256_block * cost.sha256_blocks
    numbers = {
        "ROM, bytes": cost.rom,
        "The key in flash, bytes": cost.key,
        "Peak stack, bytes": cost.stack,
        "RAM with structs and message, bytes": cost.ram,
        "Instructions": cost.instructions,
        "  in step 8's products": cost.step_8_instructions,
        "SHA-256 blocks": cost.sha256_blocks,
        "Estimated cycles, hashing included": cycles,
        "One X25519, published cycles": prices.x25519,
    }
    cheaper = {"Times cheaper than X25519": f"{prices.x25519 / cycles:.1f}"}
    return {name: f"{number:,.0f}" for name, number in numbers.items()} | cheaper


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        columns = {
            f"{core.upper()}, N = {strands}": column(
                measure(core, strands, Path(scratch)), published(CHIPS[core])
            )
            for strands in (16, 32)
            for core in ("m3", "m0")
        }
    names = next(iter(columns.values()))
    print_table(
        ["", *columns], ([name, *(each[name] for each in columns.values())] for name in names)
    )
    print(
        "\nInstructions are not cycles, and no board was used. The estimate takes "
        f"{CYCLES_PER_INSTRUCTION} cycles\nfor an instruction and the published cost for a block. "
        "ROM, RAM and instructions leave out SHA-256."
    )


if __name__ == "__main__":
    main()
