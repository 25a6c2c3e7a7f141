import json

import pytest

from tests.sim.runs import summary
from tests.tools import ironwood_sim


def test_the_demo_joins_200_nodes_and_delivers_their_readings():
    figures = json.loads(ironwood_sim("run", "--json").stdout)
    assert (figures["nodes"], figures["joined"]) == (200, 200)
    assert figures["readings_sent"] == figures["readings_delivered"] == 600
    assert 0 < figures["join_ms"]["p50"] <= figures["join_ms"]["p95"] <= figures["join_ms"]["p99"]
    assert {group["suite"] for group in figures["groups"].values()} == {"keyed", "x25519", "hybrid"}
    assert figures["datagrams_lost"]["link"] > 0


def test_one_seed_gives_one_result_whatever_the_hash_seed_or_kernel():
    def output(seed, **env):
        return ironwood_sim("run", "--json", "--nodes", 30, "--seed", seed, env=env).stdout

    first = output(7, PYTHONHASHSEED="1")
    assert output(7, PYTHONHASHSEED="2", IRONWOOD_KERNEL="numpy") == first
    assert json.loads(output(8))["trace_sha256"] != json.loads(first)["trace_sha256"]


def test_the_summary_is_short_and_readable():
    lines = ironwood_sim("run", "--nodes", 10, "--loss", 0.1).stdout.splitlines()
    assert any(line.split()[:4] == ["Joined", "10", "of", "10,"] for line in lines)
    assert len(lines) < 24


@pytest.mark.parametrize("suite", ["keyed", "hybrid"])
def test_halving_a_nodes_clock_doubles_its_compute_time(suite):
    fast, slow = (
        summary(mhz=mhz, readings=1, suite=suite)["groups"]["g"]["mean_first_join"]
        for mhz in (16, 8)
    )
    assert slow["cycles"] == fast["cycles"]
    assert fast["ms"]["computing"] == pytest.approx(fast["cycles"] / 16_000, rel=1e-4)
    assert slow["ms"]["computing"] == pytest.approx(2 * fast["ms"]["computing"], rel=1e-4)


def test_a_live_run_goes_over_loopback_through_faults():
    faults = [{"kind": "address_change", "at": 0.3}, {"kind": "gateway_restart", "at": 0.5}]
    table = {"faults": faults, "links": {"ethernet": {"ack_timeout": 0.2}}}
    figures = summary(table, live=True, interval=0.2, readings=5, suite="hybrid")
    assert figures["live"]
    assert (figures["joined"], figures["readings_delivered"]) == (5, 25)
