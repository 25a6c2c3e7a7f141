import json

import pytest

from ironwood_iot.core import kernel
from tests.tools import ironwood


def test_bench_sets_every_path_beside_its_yardstick():
    results = json.loads(ironwood("bench", "--json", "--rounds", 1).stdout)
    agreement, responder = results["agreement"], results["responder"]
    yardstick = agreement["X25519, key generation and exchange"]["us"]
    for path in kernel.AVAILABLE:
        assert agreement[path]["ratio"] == pytest.approx(
            agreement[path]["us"] / yardstick, rel=0.05
        )
    assert {"keyed, first contact", "hybrid, repeat", "EDHOC (lakers)"} <= responder.keys()
    assert [len(results[section]) for section in ("node", "braid_length", "strands")] == [4, 4, 4]
