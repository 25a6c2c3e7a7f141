"""The node on emulated chips, and the figures that the manual and simulator take from it."""

import pytest

from firmware import emulators, toolchain
from firmware.board.profile import measure_node
from firmware.measure import handshake, node, sha256
from firmware.measure.handshake import EmulatedNode
from ironwood_iot import Suite
from ironwood_iot.authority.export import flash_page
from tests import keys
from tests.firmware import builds
from tests.firmware.builds import need_core, stated
from tests.protocol.vectors import CASES, device_key
from tests.tools import ROOT, need

VECTOR = CASES[Suite.KEYED]
MANUAL = (ROOT / "docs/firmware.md").read_text()


@pytest.fixture(scope="module", params=list(node.CHIPS))
def image(request, tmp_path_factory):
    need_core(core := request.param)
    return toolchain.build("handshake", core, 16, tmp_path_factory.mktemp(core)), core


def test_the_vector_in_the_emulator_leaves_no_secret_on_the_stack(image):
    with emulators.boot(*image) as chip:
        emulated = EmulatedNode(chip, flash_page(device_key(VECTOR)), VECTOR["node_nonce"])
        assert emulated.hello() == VECTOR["hello"]
        assert emulated.finish(VECTOR["reply"]) == (builds.OK, builds.expected_session(VECTOR))
        stack = chip.dead_stack
    assert toolchain.variables(image[0]) == 0
    mac_keys = (VECTOR["pairing_key"], VECTOR["prk"])
    padded = [bytes(byte ^ pad for byte in key) for key in mac_keys for pad in (0, 0x36, 0x5C)]
    secrets = [*padded, VECTOR["s_prime"], VECTOR["master_secret"], VECTOR["private_matrix"][:-16]]
    assert any(stack)
    assert not [
        s[at : at + 4] for s in secrets for at in range(len(s) - 3) if s[at : at + 4] in stack
    ]


def test_every_key_takes_the_same_time(image):
    times = set()
    for name in "abc":
        key, gateway = keys.device(name, serial=1), keys.responder()
        with emulators.boot(*image) as chip:
            emulated = EmulatedNode(chip, flash_page(key), bytes(16))
            reply = gateway.reply(gateway.check(emulated.hello(), now=0)).reply
            assert emulated.finish(reply)[0] == builds.OK
            ways = frozenset(getattr(chip, "ways", {}).items())  # mspdebug does not show them
            times.add((chip.instructions, chip.cycles, ways))
    assert len(times) == 1


def test_the_manual_and_the_simulator_have_these_counts(image):
    directory, core = image[0].parent, image[1]
    cost = handshake.measure(core, 16, directory)
    table, column = MANUAL.partition("| The handshake |")[2], list(node.CHIPS).index(core)
    measured = {"ROM, bytes": cost.rom, "RAM with structs and message, bytes": cost.ram}
    measured |= {"Cycles": cost.cycles, "Of those cycles, in step 8": cost.step_8_cycles}
    # Another compiler release moves the counts a little.
    assert {row: stated(table, row)[column] for row in measured} == pytest.approx(measured, rel=0.1)
    for chip in [node.CHIPS[core], *["cc2650", "cortex-m4"] * (core == "m3")]:
        prices = node.prices(chip)
        assert [768 * prices.field_multiply, prices.node_handshake] == pytest.approx(
            [cost.step_8_cycles, cost.cycles - cost.step_8_cycles], rel=0.1
        )
    if core == "msp430":
        block = sha256.cycles_for_a_block(core, directory)
        assert prices.sha256_block == pytest.approx(block, rel=0.1)


@pytest.mark.slow
def test_the_manuals_figures_for_the_whole_node_are_these(tmp_path):
    need("arm-none-eabi-gcc")
    need("qemu-system-arm")
    cost = measure_node("m3", 16, tmp_path)
    table = MANUAL.partition("| The whole node |")[2]
    measured = {"ROM, bytes": cost.rom, "RAM, bytes": cost.ram}
    measured["Of that, only for new keys"] = cost.rekeying_rom
    measured["More RAM to take new keys, bytes"] = cost.rekeying_ram
    measured |= {f"Instructions for a {step}": w.instructions for step, w in cost.steps.items()}
    assert {row: stated(table, row)[0] for row in measured} == pytest.approx(measured, rel=0.1)


def test_make_cortex_links_the_handshake_with_nothing(tmp_path):
    need_core("m3")
    toolchain.tool("make", "-C", builds.FIRMWARE, f"BUILD={tmp_path}", "cortex")
    assert ["ironwood_finish" in toolchain.symbols(elf) for elf in tmp_path.iterdir()] == [True] * 2


@pytest.mark.parametrize("core", ["m3", "m0"])
def test_the_whole_library_has_no_variables(tmp_path, core):
    need("arm-none-eabi-gcc")
    toolchain.build("sensor", core, 16, tmp_path)
    objects = list(tmp_path.glob("*/src/*.o"))
    assert len(objects) > 1
    for sections in map(toolchain.sections, objects):
        assert not [
            name for name in sections if name.startswith((".data", ".bss")) and sections[name]
        ]
