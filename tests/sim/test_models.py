import itertools
import json

import pytest

from ironwood_sim.scenario import format as scenario
from ironwood_sim.studies import paper
from ironwood_sim.virtual_time import VirtualLoop
from tests.sim.runs import simulate, summary
from tests.tools import ironwood_sim


def priced(**cycles):
    """A chip on which only these operations cost anything."""
    return {"chips": {"x": {"mhz": 1, "cycles": cycles}}}


@pytest.mark.parametrize(
    ("operation", "suite", "count"),
    [
        ("field_multiply", "keyed", 3 * 256),
        # TH1 takes 2 and TH2 6. The handshake's seven HMACs and OSCORE's six take 4 each.
        ("sha256_block", "keyed", 2 + 6 + 13 * 4),
        # CCM on a Finish of 30 bytes, and on its answer of one.
        ("aes_block", "keyed", (2 + 2 + 4) + (2 + 2 + 2)),
        ("x25519", "keyed", 0),
        ("x25519", "x25519", 2),
        ("mlkem_keygen", "hybrid", 1),
        ("mlkem_decapsulate", "hybrid", 1),
    ],
)
def test_a_node_is_charged_for_the_operations_that_it_performed(operation, suite, count):
    figures = summary(priced(**{operation: 1}), chip="x", suite=suite, count=1, readings=0)
    assert figures["groups"]["g"]["mean_first_join"]["cycles"] == count


def test_the_gateway_is_a_queue_whose_service_follows_each_braids_length():
    table = priced(artin_generator=100) | {"gateway": {"chip": "x", "state": False}}
    table["links"] = {"ethernet": {"ack_timeout": 100}}
    run = simulate(table, count=10, arrival="burst", readings=0)
    joined = sorted(node.first_join.at for node in run.nodes)
    lengths = [round((b - a) * 1e4) for a, b in itertools.pairwise(joined)]
    assert all(6400 < length < 7600 for length in lengths)
    assert len(set(lengths)) > 4
    assert run.env.gateway_processor.busy_seconds == pytest.approx(joined[-1], abs=0.05)
    assert max(peak for _, peak in run.env.at_gateway.peaks()) == 10


def test_a_joins_phases_add_up_to_its_time():
    for node in simulate({"loss": 0.2}, count=10, link="wifi", readings=0).nodes:
        assert sum(node.first_join.phases.values()) == pytest.approx(node.join_seconds[0])


def test_drift_stretches_the_interval():
    nodes = simulate(count=8, drift_ppm=1000, interval=1000, readings=2).nodes
    intervals = [node.sent_at[1] - node.sent_at[0] for node in nodes]
    assert all(999 < interval < 1001.01 for interval in intervals)
    assert max(intervals) - min(intervals) > 0.5


def test_idle_time_is_free(monkeypatch):
    turns, turn = [], VirtualLoop._run_once
    monkeypatch.setattr(VirtualLoop, "_run_once", lambda loop: turns.append(0) or turn(loop))
    counts = []
    for interval in ("1 min", "1 year"):
        table = {"duration": "5 years", "gateway": {"settings": {"max_session_age": "10 years"}}}
        assert summary(table, interval=interval, readings=3)["readings_delivered"] == 15
        counts.append(len(turns) - sum(counts))
    assert counts[1] < 1.2 * counts[0]


def test_the_papers_tables():
    results = json.loads(ironwood_sim("paper", "--json").stdout)
    assert len(results["cells"]) == 60
    for cell in results["cells"]:
        if cell["platform"].startswith("CC2650"):
            assert cell["predicted"] == pytest.approx(cell["paper"], abs=0.7)  # its timer's error
        elif (cell["table"], cell["row"], cell["platform"]) == (2, 6, "LPC1768"):
            assert cell["predicted"] == pytest.approx(2000312 / 48e3, rel=0.001)  # misprinted
        else:
            assert cell["predicted"] == pytest.approx(cell["paper"], rel=0.01)
    lengths = results["mean_lengths"]
    assert lengths["ours"] == pytest.approx(lengths["paper"], rel=0.1)


def test_a_left_out_row_does_not_shape_its_own_prediction(monkeypatch):
    honest = paper.fit(2, leaving_out=0)
    monkeypatch.setattr(paper, "ROWS", ((2626, 5272, 1, 1), *paper.ROWS[1:]))
    assert paper.fit(2, leaving_out=0) == honest != paper.fit(2)


@pytest.mark.parametrize(("chip", "column"), [("msp430", 2), ("lpc1768", 3), ("cc2650", 3)])
def test_the_profiles_use_the_fit_to_the_papers_table(chip, column):
    table = {"groups": {"g": {"count": 1}}, "gateway": {"chip": chip}}
    cycles, fit = scenario.resolve("t", table).gateway_chip.cycles, paper.fit(column)
    assert (cycles.agreement, cycles.artin_generator) == pytest.approx(
        (fit.agreement, fit.artin_generator), rel=1e-4
    )


@pytest.mark.parametrize("chip", ["msp430", "lpc1768", "cc2650", "cortex-m0"])
def test_our_home_device_joins_a_node_sooner_by_the_cycles_that_it_saves(chip):
    def join_seconds(gateway):
        table = {"groups": {"g": {"count": 1, "link": "ethernet"}}, "gateway": {"chip": gateway}}
        return summary(table)["join_ms"]["p50"] / 1000, scenario.resolve("t", table).gateway_chip

    (slow, theirs), (quick, ours) = join_seconds(chip), join_seconds(f"{chip}-shortcut")
    literal = theirs.cycles.agreement + 7000 * theirs.cycles.artin_generator
    saved = (literal - ours.cycles.agreement) / (ours.mhz * 1e6)
    assert slow - quick == pytest.approx(saved, rel=0.1)


@pytest.mark.parametrize(
    ("profile", "chip", "own", "warned"),
    [
        ("b32f256", "msp430-shortcut", {}, True),
        ("b32f256", "cc2650", {"mhz": 8}, True),
        ("b32f256", "cc2650", {"cycles": {"agreement": 10**7}}, False),
        ("b32f256", "host", {}, False),
        ("b16f256", "msp430-shortcut", {}, False),
    ],
)
def test_a_cost_for_16_strands_is_not_passed_off_for_32(profile, chip, own, warned):
    table = {"profile": profile, "gateway": {"chip": chip}, "chips": {chip: own}}
    warnings = scenario.resolve("t", table | {"groups": {"g": {"count": 1}}}).warnings
    assert ["too fast for b32f256" in warning for warning in warnings] == [True] * warned
