"""The paper's experiment again: its Home Device's ten keys, on its two chips and a Cortex-M0."""

import statistics
from dataclasses import dataclass
from pathlib import Path

from firmware import emulators, toolchain
from firmware.emulators.cortex import Cortex
from firmware.measure import handshake, home_device
from firmware.measure.home_device import METHODS, HomeCost
from firmware.measure.paper_keys import paper_case
from ironwood_iot.authority import home_export
from ironwood_iot.cli.terminal import print_table
from ironwood_sim.studies.paper import ROWS


@dataclass(frozen=True)
class Published:
    cycles: list[int]
    rom: int
    ram: int


CORES = ("msp430", "m3", "m0")
PAPER = {
    "msp430": Published([int(row[2]) for row in ROWS], rom=3126, ram=354),
    "m3": Published([int(row[3]) for row in ROWS], rom=2578, ram=1192),
}
_STEP_8 = {"step8": "constant-time", "step8tables": "by tables"}

Costs = dict[str, list[HomeCost]]  # by method, and then by key


def run(core: str, directory: Path) -> Costs:
    cases = list(map(paper_case, range(len(ROWS))))
    images = {method: toolchain.build(method, core, 16, directory) for method in METHODS}
    return {
        method: [home_device.measure(elf, core, method, case) for case in cases]
        for method, elf in images.items()
    }


def mean_cycles(costs: list[HomeCost]) -> int:
    return round(statistics.fmean(cost.cycles for cost in costs))


def by_key(results: dict[str, Costs]) -> dict[str, list[int]]:
    columns = {"β": [int(row[0]) for row in ROWS], "β′": [int(row[1]) for row in ROWS]}
    for core, paper in PAPER.items():
        columns[f"{core.upper()}, paper"] = paper.cycles
        columns |= {
            f"{core.upper()}, {method}": [cost.cycles for cost in costs]
            for method, costs in results[core].items()
        }
    return columns


def summary(results: dict[str, Costs]) -> dict[str, dict[str, str]]:
    """Each row's figures, by column."""
    rows = {}
    for core, methods in results.items():
        if paper := PAPER.get(core):
            theirs = statistics.fmean(paper.cycles)
            rows[f"{core.upper()}, paper"] = {
                "Mean cycles": f"{theirs:,.0f}",
                "Code, bytes": f"{paper.rom:,}",
                "RAM, bytes": f"{paper.ram:,}",
            }
        for method, costs in methods.items():
            fewest = statistics.fmean(cost.fewest_cycles for cost in costs)
            rows[f"{core.upper()}, {method}"] = {
                "Mean cycles": f"{mean_cycles(costs):,}",
                "Share of the paper's": f"{mean_cycles(costs) / theirs:.2f}" if paper else "",
                "At ARM's fastest": "" if core == "msp430" else f"{fewest:,.0f}",
                "Code, bytes": f"{costs[0].code:,}",
                "Tables, bytes": f"{costs[0].tables:,}",
                "RAM, bytes": f"{max(cost.ram for cost in costs):,}",
                "Of that, stack": f"{max(cost.stack for cost in costs):,}",
            }
    return rows


def _print_profile(directory: Path) -> None:
    with emulators.boot(toolchain.build("shortcut", "m3", 16, directory), "m3") as chip:
        assert isinstance(chip, Cortex)
        home_device.respond(chip, "shortcut", paper_case(0))
        total, profile = chip.cycles, chip.profile()
        shares = ((name, f"{cycles / total:.0%}") for name, cycles in profile.most_common(4))
        print_table(["The shortcut on the M3, first key", "Cycles"], shares)


def step_8_rows(results: dict[str, Costs], directory: Path) -> dict[str, list[str]]:
    """Its cycles, and how many times that the paper's Home Device and each of ours take."""
    rows = {}
    for core, paper in PAPER.items():
        means = statistics.fmean(paper.cycles), *map(mean_cycles, results[core].values())
        for program, way in _STEP_8.items():
            _, cycles = handshake.step_8(program, core, 16, directory)
            ratios = (f"{mean / cycles:.1f}" for mean in means)
            rows[f"{core.upper()}, {way}"] = [f"{cycles:,}", *ratios]
    return rows


def report(directory: Path) -> None:
    results = {core: run(core, directory) for core in CORES}
    columns = by_key(results)
    print("The Home Device, steps 2 to 7, in cycles. Every result equals Python's.\n")
    rows = zip(*columns.values(), strict=True)
    print_table(list(columns), ([f"{number:,}" for number in row] for row in rows))
    print()
    figures = summary(results)
    names = list(figures["M3, shortcut"])
    print_table(
        ["", *names],
        ([title, *(each.get(n, "") for n in names)] for title, each in figures.items()),
    )
    key = len(home_export.flash_page(paper_case(0).home))
    print(
        f"\nThe key takes another {key:,} bytes of flash. RAM is the stack, the device's public "
        "key and the response.\nThese are simulators, not boards, and the paper used other "
        "compilers. Cortex-M cycles are ARM's\nslowest for each instruction, with no wait "
        "states.\n"
    )
    _print_profile(directory)
    print()
    steps = ([title, *row] for title, row in step_8_rows(results, directory).items())
    print_table(["Step 8", "Cycles", "Times faster than: paper", *METHODS], steps)
