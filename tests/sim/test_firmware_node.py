"""Groups that run the C node."""

import ctypes
import shutil

import pytest

from ironwood_iot import InputError
from ironwood_sim.firmware import board, build, costs
from ironwood_sim.firmware.board import Board
from ironwood_sim.report import results
from ironwood_sim.run.invariants.checker import InvariantError
from tests.sim import runs
from tests.sim.schedules import fault, random_scenario_with_new_keys
from tests.tools import ROOT, need

ONE = {"count": 1, "interval": 10, "arrival": "burst"}


@pytest.fixture(scope="module", autouse=True)
def cache(tmp_path_factory):
    need("cc")
    home = tmp_path_factory.mktemp("cache")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(home))
        patch.delenv("CC", raising=False)
        board.library.cache_clear()
        board.library(16, 160)
        yield home / "ironwood-sim"


def simulate(table=None, **group):
    return runs.simulate({"duration": 60} | (table or {}), **{"runs": "c"} | group)


@pytest.mark.parametrize("sleeps", [False, True])
def test_it_joins_reports_obeys_and_takes_a_new_key_over_a_lossy_link(sleeps):
    table = {"duration": 200, "loss": 0.2, "faults": [fault("rotation", 60, 3)]}
    table["commands"] = [{"at": 40, "count": 3, "timeout": 500}]
    run = simulate(table, count=3, interval=20, records=3, sleeps=sleeps, stores_context=True)
    figures = results.summarise(run)
    assert run.env.network.losses
    assert figures["readings_delivered"] == figures["readings_sent"] > 15
    assert figures["commands"] == {"done": 9}
    assert run.checked["commands_run"] == 9
    assert run.checked["sessions_compared"] >= 6
    assert run.env.invariants.new_keys_joined == 3


def test_a_seed_gives_one_trace():
    def trace(seed, **group):
        run = simulate({"seed": seed, "loss": 0.2}, count=2, readings=2, **group)
        return run.env.network.trace.digest()

    assert trace(1) == trace(1)
    assert len({trace(1), trace(2), trace(1, runs="python")}) == 3


@pytest.mark.parametrize(("stores", "sessions"), [(True, 1), (False, 2)])
def test_only_flash_outlasts_a_reboot(stores, sessions):
    run = simulate({"faults": [fault("node_reboot", 25, 1)]}, stores_context=stores, **ONE)
    assert run.checked["sessions_compared"] == len(run.nodes[0].join_seconds) == sessions
    assert run.checked["acknowledged_readings"] == 7


def test_flash_that_is_rolled_back_fails_the_run(monkeypatch):
    images, boot = [], Board.boot

    def boot_from_an_old_image(self, *arguments):
        images.append(self.memory.raw)
        self.memory.raw = images[:2][-1]
        return boot(self, *arguments)

    monkeypatch.setattr(Board, "boot", boot_from_an_old_image)
    faults = [fault("node_reboot", 15), fault("node_reboot", 35)]
    with pytest.raises(InvariantError, match="was used twice with one key"):
        simulate({"faults": faults, "drain": 5}, stores_context=True, **ONE)


def test_other_text_under_the_latest_nonce_is_not_taken_for_a_retransmission(monkeypatch):
    images, report = [], Board.report
    past_the_sequence_number = 500  # and short of the board's own memory

    def report_from_an_old_state(self, *arguments):
        images.append(self.memory.raw)
        ctypes.memmove(self.memory, images[:2][-1], past_the_sequence_number)
        report(self, *arguments)

    monkeypatch.setattr(Board, "report", report_from_an_old_state)
    with pytest.raises(InvariantError, match="was used twice with one key"):
        simulate({"drain": 5}, readings=3, **ONE)


@pytest.mark.parametrize(
    ("profile", "datagrams", "instructions", "products"),
    [
        ("b16f256", 4, 62_782 - 21_420, 768),
        pytest.param("b32f256", 12, 211_817 - 78_704, 3072, marks=pytest.mark.slow),
    ],
)
def test_a_join_and_a_report_are_charged_what_was_measured(
    profile, datagrams, instructions, products
):
    def charged(operation, price, readings):
        chips = {"only": {"mhz": 48, "cycles": {operation: price}}}
        run = simulate({"profile": profile, "chips": chips}, chip="only", readings=readings, **ONE)
        assert run.env.network.datagrams == datagrams + 2 * readings
        return run.nodes[0].processor.cycles_spent

    assert charged("node_handshake", 8_510, 1) == pytest.approx(instructions + 6_008)
    assert charged("field_multiply", 1, 0) == products


def test_the_prices_come_from_the_manuals_tables():
    manual = (ROOT / "docs/firmware.md").read_text()
    figures = [word for word in (ROOT / costs.__file__).read_text().split() if word[0].isdigit()]
    measured = [figure.rstrip(",").replace("_", ",") for figure in figures if "_" in figure]
    assert len(measured) == 8
    assert [figure for figure in measured if f"| {figure} |" not in manual] == []


def test_its_primitives_are_counted_as_the_python_nodes_are_and_take_time():
    chips = {"only": {"mhz": 0.001, "cycles": {"sha256_block": 1, "aes_block": 1}}}
    c, python = (
        simulate({"chips": chips}, runs=kind, chip="only", readings=0, **ONE).nodes[0]
        for kind in ("c", "python")
    )
    assert c.processor.cycles_spent == pytest.approx(python.processor.cycles_spent, rel=0.3)
    assert c.join_seconds[0] > c.processor.busy_seconds > 0.05


@pytest.mark.parametrize(
    ("table", "group", "named"),
    [
        ({}, {"suite": "x25519"}, "x25519"),
        ({}, {"records": 473}, "at most 472 records"),
        ({"links": {"ethernet": {"ack_timeout": 601}}}, {}, "ack_timeout of at most 600 s"),
    ],
)
def test_what_it_lacks_is_refused_by_name(table, group, named):
    with pytest.raises(InputError, match=named):
        simulate(table, count=1, **group)


def test_it_is_compiled_once_and_says_what_is_missing(cache, monkeypatch, tmp_path):
    usual = ["IRONWOOD_N=16", "IRONWOOD_OUTBOX_SIZE=160"]
    monkeypatch.setenv("CC", "no-such-cc")
    assert build.load(usual).board_size(0) > 1000
    with pytest.raises(InputError, match=r'^runs = "c" needs a C compiler, and no-such-cc was not'):
        build.load(["IRONWOOD_N=32"])
    with pytest.raises(InputError, match="needs the sources"):
        build.load(usual, tmp_path)
    monkeypatch.setenv("CC", "false")
    with pytest.raises(InputError, match="false could not compile the C node: exit status 1"):
        build.load(["IRONWOOD_N=32"])
    monkeypatch.setenv("CC", "true")
    with pytest.raises(InputError, match="the C compiler made no file"):
        build.load(["IRONWOOD_N=32"])
    assert cache.stat().st_mode & 0o777 == 0o700


def test_changed_sources_and_a_cache_that_others_can_write_are_compiled_again(
    cache, monkeypatch, tmp_path
):
    usual = ["IRONWOOD_N=16", "IRONWOOD_OUTBOX_SIZE=160"]
    monkeypatch.setenv("CC", "no-such-cc")
    for part in ("include", "src", "board"):
        shutil.copytree(build.FIRMWARE / part, tmp_path / part)
    build.load(usual, tmp_path)
    with (tmp_path / "src/parts.h").open("a") as header:
        header.write("\n")
    with pytest.raises(InputError, match="needs a C compiler"):
        build.load(usual, tmp_path)
    cache.chmod(0o777)
    try:
        with pytest.raises(InputError, match="needs a C compiler"):
            build.load(usual)
    finally:
        cache.chmod(0o700)


@pytest.mark.slow
def test_the_largest_report_fits():
    assert simulate(records=472, readings=2, **ONE).checked["acknowledged_readings"] == 2


@pytest.mark.slow
def test_it_runs_over_real_sockets():
    run = simulate({"duration": 1}, live=True, count=2, interval=0.1, readings=2)
    assert run.checked["acknowledged_readings"] == 4


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_the_invariants_hold_among_random_faults(seed):
    table = random_scenario_with_new_keys(seed)
    for group in table["groups"].values():
        group |= {"runs": "c", "suite": "keyed"}
    assert runs.simulate(table).checked["acknowledged_readings"] > 0
