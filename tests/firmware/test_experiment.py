"""The Home Device on the paper's chips, and the manual's and the simulator's figures for it."""

import statistics

import pytest

from firmware import emulators, toolchain
from firmware.measure import experiment, home_device
from firmware.measure.node import prices
from firmware.measure.paper_keys import paper_case
from ironwood_iot.core import steps
from ironwood_sim.studies.paper import ROWS
from tests.firmware.builds import OK, need_core, stated
from tests.tools import ROOT


def test_the_ten_keys_have_just_the_papers_braid_lengths():
    cases = list(map(paper_case, range(10)))
    words = [steps.ephemeral_braids(case.home, case.ephemeral) for case in cases]
    assert [tuple(map(len, pair)) for pair in words] == [row[:2] for row in ROWS]
    assert len({case.home.t_values.tobytes() for case in cases}) == 10


@pytest.mark.parametrize("core", ["msp430", "m3"])
def test_it_equals_python_on_the_chip_and_wipes_its_stack(tmp_path, core):
    need_core(core)
    case = paper_case(0)
    c, c_prime = steps.ephemeral_matrices(case.home, case.ephemeral)
    for method in home_device.METHODS:
        elf = toolchain.build(method, core, 16, tmp_path)
        with emulators.boot(elf, core) as chip:
            status, response = home_device.respond(chip, method, case)
            stack = chip.dead_stack
        assert (status, response, toolchain.variables(elf)) == (OK, home_device.expected(case), 0)
        secrets = home_device.random_bytes(case.ephemeral), response[-16:]
        secrets += tuple(matrix[:15, :15].T.tobytes() for matrix in (c, c_prime))
        assert len(stack) > 256
        assert not [s for s in secrets for at in range(len(s) - 4) if s[at : at + 5] in stack]


@pytest.mark.slow
def test_the_manual_and_the_simulator_have_these_figures(tmp_path):
    for core in experiment.CORES:
        need_core(core)
    results = {core: experiment.run(core, tmp_path) for core in experiment.CORES}
    table = (ROOT / "docs/paper.md").read_text().partition("| Steps 2 to 7 |")[2]
    # Another compiler release moves the counts a little.
    for row, figures in experiment.summary(results).items():
        measured = [float(figure.replace(",", "")) for figure in figures.values() if figure]
        assert stated(table, row) == pytest.approx(measured, rel=0.05), row
    table = table.partition("| Step 8 |")[2]
    for row, cells in experiment.step_8_rows(results, tmp_path).items():
        measured = [float(cell.replace(",", "")) for cell in cells]
        assert stated(table, row) == pytest.approx(measured, rel=0.1), row

    chips = {"msp430": ["msp430"], "m3": ["lpc1768", "cc2650"], "m0": ["cortex-m0"]}
    for core, names in chips.items():
        mean = experiment.mean_cycles(results[core]["shortcut"])
        for name in names:
            ours = prices(f"{name}-shortcut")
            assert (ours.agreement, ours.artin_generator) == pytest.approx((mean, 0), rel=0.05)
    literal = [cost.cycles for cost in results["m0"]["literal"]]
    lengths = [row[0] + row[1] for row in ROWS]
    line, m0 = statistics.linear_regression(lengths, literal), prices("cortex-m0")
    assert (m0.artin_generator, m0.agreement) == pytest.approx(tuple(line), rel=0.05)
