import csv
import json
import sys

import pytest

from ironwood_sim.studies.sweep_table import estimate
from tests import browser
from tests.sim.cluster import dask_cluster
from tests.tools import Process, error_line, ironwood_sim, wait_for
from tests.wireshark import Capture

HOSTILE = "=1+$x$<script>alert(1)</script>台"
SCENARIO = f"""
description = "<img src=x onerror=alert(1)>"
[groups."{HOSTILE}"]
count = 3
link = "lorawan"
readings = 2
battery_mah = 1000
[groups._locks]
count = 2
suite = "hybrid"
readings = 2
"""


@pytest.mark.slow
def test_out_holds_json_csv_a_report_and_a_capture(tmp_path):
    (tmp_path / "s.toml").write_text(SCENARIO)
    out = tmp_path / "out"
    printed = json.loads(
        ironwood_sim("run", tmp_path / "s.toml", "--out", out, "--pcap", "--json").stdout
    )
    assert json.loads((out / "summary.json").read_text()) == printed
    rows = list(csv.DictReader((out / "nodes.csv").read_text("utf-8-sig").splitlines()))
    assert [row["name"] for row in rows[::3]] == [f"'{HOSTILE}-1", "_locks-1"]
    assert (
        sum(int(row["readings_delivered"]) for row in rows) == printed["readings_delivered"] == 10
    )

    with browser.page() as page:
        page.goto((out / "report.html").as_uri())
        assert (
            page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 7
        )
        assert [url for url in page.requested if not url.startswith("data:")] == [page.url]
        text = page.inner_text("body")
        assert HOSTILE in text
        assert "modelled from published figures" in text
        assert page.locator("td mark").count() >= 4

    capture = Capture(out / "capture.pcap", out / "wireshark", "-o", "udp.check_checksum:TRUE")
    assert capture.complaints() == set()
    assert set(capture.fields("udp.checksum.status")) == {"1"}
    assert capture.fields("oscore.opt.uri_path").count("t") >= 10


SWEEP = ("sweep", "demo", "--nodes", 6, "--vary", "loss=0,0.3", "--seeds", 3, "--json")


@pytest.mark.slow
def test_a_sweep_resumes_and_gives_the_same_on_processes_and_on_dask(tmp_path):
    local, cluster = tmp_path / "local", tmp_path / "cluster"
    with Process(sys.executable, "-m", "ironwood_sim", *SWEEP, "--out", local):
        wait_for(lambda: list(local.glob("runs/*.json")))
    resumed = json.loads(ironwood_sim(*SWEEP, "--out", local).stdout)
    assert resumed["resumed"] > 0

    with dask_cluster() as address:
        remote = json.loads(ironwood_sim(*SWEEP, "--out", cluster, "--scheduler", address).stdout)
    assert remote == resumed | {"resumed": 0}
    assert (local / "sweep.csv").read_bytes() == (cluster / "sweep.csv").read_bytes()
    assert b"join_p95_ms" in (local / "sweep.svg").read_bytes()
    clean, lossy = (point["metrics"]["join_p95_ms"] for point in remote["points"])
    assert clean["mean"] + clean["margin"] < lossy["mean"]
    assert len({trace for point in remote["points"] for trace in point["traces"]}) == 6


@pytest.mark.parametrize(
    ("vary", "complaint"),
    [
        ("groups.sensor.count=1", "did you mean 'sensors'"),
        ("loss=0,2", "most is 1"),
        ("loss", "KEY=A,B,C"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_starts(tmp_path, vary, complaint):
    assert complaint in error_line(
        "sweep", "demo", "--vary", vary, command=ironwood_sim, cwd=tmp_path
    )
    assert not list(tmp_path.iterdir())


def test_a_sweep_gives_a_warning_that_only_one_point_has(tmp_path):
    vary = "--vary", "profile=b16f256,b32f256", "--vary", "gateway.chip=msp430-shortcut"
    done = ironwood_sim("sweep", "demo", "--nodes", 2, "--seeds", 1, *vary, cwd=tmp_path)
    (line,) = (line for line in done.stderr.splitlines() if "too fast" in line)
    assert "with profile=b32f256 gateway.chip=msp430-shortcut, gateway.chip has" in line


def test_confidence_intervals_use_students_t():
    assert estimate([1, 2, 3]) == pytest.approx((2, 4.303 / 3**0.5))
    assert estimate([0] * 5 + [1] + [2] * 5) == pytest.approx((1, 2.228 / 11**0.5), rel=0.002)
    assert estimate([5]) == (5, None)
    assert estimate([5, None]) == (None, None)
