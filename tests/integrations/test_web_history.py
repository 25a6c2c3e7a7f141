import asyncio
import csv
import io
import shutil
import time

import pytest

from ironwood_iot import Reading, Record
from ironwood_iot.authority.root_key import Identity
from ironwood_iot.integrations.web import WebSettings
from ironwood_iot.integrations.web import history as history_module
from ironwood_iot.integrations.web.history import History
from ironwood_iot.integrations.web.history_file import CHART_POINTS, HistoryFile
from tests import keys
from tests.integrations.served import node_of, serving
from tests.tools import PATIENCE, ROOT

DAY = 86400
NOW = 1_800_000_000.0


async def exported(ask, device="kitchen"):
    status, text = await ask(f"/api/history.csv?device={device}")
    assert status == 200, text
    return list(csv.DictReader(io.StringIO(text.removeprefix("\ufeff"), newline="")))


async def until_exported(ask, expected):
    async with asyncio.timeout(PATIENCE):
        while [(row["name"], row["value"]) for row in await exported(ask)] != expected:
            await asyncio.sleep(0.01)


def reading(id, *records, time=NOW):
    return Reading(device="d", time=time, id=id, records=records)


def rows(values, start=NOW):
    return [("d", "n", start + n, value, None, None, None, 0) for n, value in enumerate(values)]


def values(file):
    return [row[3] for row in file.values_after("d", ("", 1e999, 0), 10**6)]


async def test_values_and_events_outlive_a_restart(tmp_path):
    async with serving(state=tmp_path) as (gateway, ask), node_of(gateway) as node:
        await node.report([Record("temp", 19, time=-7200), Record("temp", 21.5, "Cel")])
    async with serving(state=tmp_path) as (gateway, ask):
        for seconds, means in ((DAY, [19, 21.5]), (3600, [21.5])):
            _, chart = await ask(f"/api/history?device=kitchen&name=temp&seconds={seconds}")
            assert [point[1] for point in chart["points"]] == means
        _, answer = await ask("/api/events?device=kitchen")
        assert [event["event"] for event in answer["events"]] == ["joined"]
        for query, status in {"device=x&name=n": 404, "device=kitchen": 400}.items():
            assert (await ask(f"/api/history?{query}"))[0] == status


async def test_csv_is_whole_and_holds_no_formula():
    (key,) = keys.authority().make_devices([Identity(1, '=é"; x.bat')])
    async with serving() as (gateway, ask), node_of(gateway, key) as node:
        await node.report([Record("n", -n) for n in range(600)])
        await node.report([Record("t", '=1+1\n"°'), Record("u", 10**300, "@A1", sum=2)])
        found = await exported(ask, "%3Dé%22%3B%20x.bat")
    assert ask.headers["Content-Disposition"] == 'attachment; filename="history-_x_bat.csv"'
    texts = ["'=1+1\n\"°", "1e+300", "2"]
    assert [row["value"] for row in found] == [*map(str, range(0, -600, -1)), *texts]
    assert [found[-1][key] for key in ("device", "name", "unit")] == [
        "'=é\"; x.bat",
        "u sum",
        "'@A1",
    ]


async def test_forgetting_takes_the_history_too(tmp_path):
    async with serving(state=tmp_path) as (gateway, ask):
        async with node_of(gateway) as node:
            await node.report([Record("temp", 1), Record("tmep", 2, sum=3)])
        await until_exported(ask, [("temp", "1"), ("tmep", "2"), ("tmep sum", "3")])
        await gateway.forget("kitchen", "tmep")
        await until_exported(ask, [("temp", "1")])
        await gateway.forget("kitchen")
        assert (await ask("/api/devices"))[1]["devices"] == []
        async with node_of(gateway) as node:
            await node.report({"new": 4})
        await until_exported(ask, [("new", "4")])


async def test_a_repeat_is_stored_once_and_an_absurd_time_gives_way_to_ours():
    history = History(WebSettings(), None)
    history.take(reading("a", Record("n", 1, time=NOW - 5), Record("n", 2, time=NOW - 5)))
    history.take(reading("a", Record("n", 1, time=NOW - 4), Record("n", 2, time=NOW - 4)))
    history.take(reading("b", Record("n", 3, time=1e18), Record("n", "x" * 2000, time=3e8)))
    history.take(reading("a", Record("n", 1, time=NOW - 5), Record("n", 2, time=NOW - 5)))
    found = await history.read(lambda file: file.values_after("d", ("", 0, 0), 9))
    await history.close()
    assert [(row[1], row[3], row[5]) for row in found] == [
        (NOW - 5, 1, None),
        (NOW - 5, 2, None),
        (NOW, 3, 1e18),
        (NOW, "x" * 1000 + "…", 3e8),
    ]


def test_age_is_running_time_whatever_the_wall_clock_says(tmp_path, monkeypatch):
    steady = 0
    monkeypatch.setattr(time, "monotonic", lambda: steady)
    monkeypatch.setattr(time, "time", lambda: NOW + 3650 * DAY)
    for value, expected in enumerate(([0], [0, 1], [1, 2])):
        steady = 0  # the machine has restarted
        file = HistoryFile(tmp_path, 3 * DAY, 10**6)
        steady = 2 * DAY
        file.add(rows([value], start=NOW + value * 3650 * DAY))
        assert values(file) == expected
        file.close()


@pytest.mark.slow
def test_the_oldest_make_room_and_a_chart_has_few_points(tmp_path):
    for limit in (2 * 10**6, 10**6):
        file = HistoryFile(tmp_path, DAY, limit)
        if limit > 10**6:
            file.add(rows(range(60_000)))
        kept, points = values(file), file.chart("d", "n", NOW + 50_000, NOW + 60_000)
        file.close()
        assert kept == list(range(kept[0], 60_000))
        assert 0.8 * limit < (tmp_path / "history.db").stat().st_size < 1.05 * limit
        assert (len(points), points[0][2], points[-1][3]) == (CHART_POINTS, 50_000, 59_999)


async def test_a_corrupt_file_costs_only_the_history(tmp_path, monkeypatch):
    monkeypatch.setattr(history_module, "_REOPEN_SECONDS", 0)
    (tmp_path / "history.db").write_bytes(b"not a database" * 999)
    async with serving(state=tmp_path) as (gateway, ask), node_of(gateway) as node:
        await node.report({"n": 1})
        assert (await ask("/api/events?device=kitchen"))[0] == 503
        page = (await ask("/api/devices"))[1]
        assert "corrupt" in page["history_problem"]
        assert page["devices"][0]["last_reading"][0]["v"] == 1
        assert (await ask("/healthz"))[0] == 200
        (tmp_path / "history.db").rename(tmp_path / "away")
        await node.report({"n": 2})
        async with asyncio.timeout(PATIENCE):
            while not (await exported(ask))[-1:]:
                await asyncio.sleep(0.01)
        assert (await ask("/api/devices"))[1]["history_problem"] is None


async def test_a_full_disk_costs_only_what_came_meanwhile(tmp_path):
    history = History(WebSettings(), tmp_path)

    async def allow(pages):
        pragma = f"PRAGMA max_page_count = {pages}"
        await history.read(lambda file: file._database.connection.execute(pragma).fetchall())

    history.take(reading("a", Record("n", 1)))
    await allow(1)
    history.take(reading("b", *[Record("n", "x" * 999)] * 50))
    assert await history.read(values) == [1]
    assert "disk is full" in history.problem
    await allow(10**6)
    history.take(reading("c", Record("n", 3)))
    assert (await history.read(values), history.problem) == ([1, 3], None)
    await history.close()


async def test_what_waits_for_a_slow_disk_is_bounded(monkeypatch):
    monkeypatch.setattr(history_module, "MAX_WAITING", 10)
    history = History(WebSettings(), None)
    history.take(reading("a", *(Record("n", n) for n in range(20))))
    assert "keep up" in history.problem
    assert await history.read(values) == list(range(10))
    await history.close()


@pytest.mark.parametrize(("history", "status"), [(True, 200), (False, 404)])
async def test_history_can_be_turned_off(tmp_path, history, status):
    async with serving(state=tmp_path, history=history) as (gateway, ask), node_of(gateway):
        assert (await ask("/api/events?device=kitchen"))[0] == status
    assert (tmp_path / "history.db").exists() == history


def test_the_released_file_opens_whole(tmp_path):
    shutil.copy(ROOT / "tests/released/1/state/history.db", tmp_path)
    file = HistoryFile(tmp_path, 30 * DAY, 10**6)
    found = file.values_after("kitchen", ("", 0, 0), 9)
    file.close()
    assert [(name, when, *rest) for name, when, _, *rest in found] == [
        ("", NOW, '{"event": "offline", "device": "kitchen", "time": 1800000000.0}', None, None),
        ("door", NOW, 1, None, None),
        ("note", NOW, "café", None, 4e9),
        ("power", NOW, 5, "W", None),
        ("power sum", NOW, 60, "W", None),
        ("temp", NOW - 5, 21.5, "Cel", None),
    ]
