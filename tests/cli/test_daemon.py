import contextlib
import json
import os
import signal
import socket
import stat
import subprocess
import sys
import time
from random import Random

import pytest

from ironwood_iot import Authority
from tests.tools import Daemon, Process, background_node, error_line, free_port, ironwood, wait_for

COUNTING_NODES = """
import asyncio, itertools, sys
from ironwood_iot import DeviceKey, Link, Node
async def count(path):
    link = Link(ack_timeout=0.05, max_retransmit=2)
    async with Node(DeviceKey.load(path), sys.argv[1], link=link) as node:
        for number in itertools.count():
            await node.report({"n": number})
            print(path.rpartition("/")[2][:-4], number, flush=True)
async def main():
    await asyncio.gather(*map(count, sys.argv[2:]))
asyncio.run(main())
"""


@pytest.mark.slow
def test_kill_9_at_any_moment_loses_no_acknowledged_reading_and_no_session(home, tmp_path):
    Authority.open(home).issue("abcd")
    bind, random, runs = f"127.0.0.1:{free_port(socket.SOCK_DGRAM)}", Random(1), []
    key_files = sorted((home / "devices").iterdir())
    with Process(sys.executable, "-c", COUNTING_NODES, f"coap://{bind}", *key_files) as nodes:
        for _ in range(4):
            with Daemon(home, "--state", tmp_path / "state", bind=bind) as daemon:
                wait_for(lambda d=daemon: len({e["device"] for e in d.events("reading")}) == 5)
                time.sleep(random.uniform(0, 0.1))
            runs.append(daemon)
        acknowledged = {(name, int(number)) for name, number in map(str.split, nodes.lines)}
        with Daemon(home, "--state", tmp_path / "state", bind=bind) as daemon:
            daemon.next_event("reading")
    delivered = {}
    for run in (*runs, daemon):
        for reading in run.events("reading"):
            # A kill between printing and committing may repeat a reading, under the same ID.
            key = (reading["device"], reading["records"][0]["v"])
            assert delivered.setdefault(key, reading["id"]) == reading["id"]
    assert acknowledged <= delivered.keys()
    assert not any(run.events("joined") for run in runs[1:])


def test_send_and_devices_reach_the_daemon_over_its_private_socket(home, tmp_path):
    state = tmp_path / ("deep" * 30) / "state"
    assert "start one" in error_line("devices", "--state", state, status=1)
    node_arguments = ("--send", "note=\x1b[2Jhi\nthere", "--every", "0.2")
    with (
        Daemon(home, "--state", state) as daemon,
        background_node(home / "devices/kitchen.key", daemon.uri, *node_arguments) as node,
    ):
        daemon.next_event("reading")
        assert stat.S_IMODE((state / "control.sock").stat().st_mode) == 0o600
        result = json.loads(
            ironwood("send", "--state", state, "kitchen", "dim", "-5", "--json").stdout
        )
        assert (result["status"], result["value"]) == ("done", -5)
        assert daemon.next_event("command_result")["id"] == result["id"]
        (device,) = json.loads(ironwood("devices", "--state", state, "--json").stdout)
        assert (device["name"], device["suite"], device["state"]) == ("kitchen", "keyed", "online")
        assert device["last_reading"][0]["vs"] == "\x1b[2Jhi\nthere"
        _, row = ironwood("devices", env={"IRONWOOD_STATE": str(state)}).stdout.splitlines()
        assert device["address"] in row
        assert "\x1b" not in row
        assert "has joined" in error_line("send", "--state", state, "nobody", "dim")
        node.popen.terminate()
        assert node.wait() == 0
        unanswered = ("send", "--state", state, "kitchen", "dim", "--timeout", "0.1")
        assert "may have run" in error_line(*unanswered, status=1)
        second = (
            "gateway",
            "--key",
            home / "gateway.key",
            "--bind",
            "127.0.0.1:0",
            "--state",
            state,
        )
        assert "another gateway" in error_line(*second, status=1)


def test_the_control_socket_survives_nonsense(home, tmp_path):
    with Daemon(home, "--control", tmp_path / "s"), contextlib.chdir(tmp_path):
        for request in (b"junk\n", b"[" * 9000 + b"\n", b"x" * 20000 + b"\n", b'{"type":"send"}\n'):
            with socket.socket(socket.AF_UNIX) as client:
                client.connect("s")
                client.sendall(request)
                assert "not understood" in json.loads(client.recv(1000))["error"]
        assert ironwood("devices", "--control", "s", "--json").stdout == "[]\n"


@pytest.mark.slow
def test_a_running_daemon_takes_up_new_lists_and_refuses_older_ones(home):
    authority, key, path = Authority.open(home), home / "devices/kitchen.key", home / "revoked.cose"
    first_list = path.read_bytes()
    with Daemon(home) as daemon:
        ironwood("node", "--key", key, daemon.uri)
        ironwood("issue", home, "kitchen")
        assert daemon.next_event("left")["reason"] == "revoked"
        path.write_bytes(first_list)
        daemon.logged("older than list 1")
        (old_key,) = (home / "replaced").iterdir()
        assert "refused" in error_line(
            "node", "--key", old_key, daemon.uri, "--timeout", "1", status=1
        )
        ironwood("node", "--key", key, daemon.uri)
        authority.revoke(["kitchen"])
        assert daemon.next_event("left")["device"] == "kitchen"
    path.write_bytes(b"junk")
    assert "is refused" in error_line(
        "gateway", "--key", home / "gateway.key", "--bind", "127.0.0.1:0"
    )


def test_sighup_reloads_and_sigterm_stops_cleanly(home, tmp_path):
    config = tmp_path / "gateway.toml"
    config.write_text('state = "state"\r\n', encoding="utf-16")
    with Daemon(home, "--config", config) as daemon:
        ironwood("node", "--key", home / "devices/kitchen.key", daemon.uri)
        config.write_text("max_sesion_age = 1")
        daemon.popen.send_signal(signal.SIGHUP)
        assert "did you mean 'max_session_age'" in daemon.logged("stays")
        config.write_text('max_session_age = "1 ms"\nstate = "elsewhere"')
        daemon.popen.send_signal(signal.SIGHUP)
        assert daemon.next_event("left")["reason"] == "aged"
        assert "state" in daemon.logged("restart the gateway")
        daemon.popen.terminate()
        assert daemon.wait() == 0
    assert {path.name for path in (tmp_path / "state").iterdir()} <= {"gateway.db", "lock"}


@pytest.mark.slow
def test_a_stalled_reader_holds_readings_back_and_not_the_daemon(home, tmp_path):
    port, (reader, writer) = free_port(socket.SOCK_DGRAM), os.pipe()
    command = ["gateway", "--key", home / "gateway.key", "--bind", f"127.0.0.1:{port}", "--json"]
    command += ["--control", tmp_path / "s"]
    with subprocess.Popen(
        [sys.executable, "-m", "ironwood_iot", *command], stdout=writer
    ) as daemon:
        os.close(writer)
        try:
            os.read(reader, 1)
            node = ("--send", "x=" + "x" * 3000, "--every", "0.001", "--timeout", "1")
            done = ironwood(
                "node",
                "--key",
                home / "devices/kitchen.key",
                f"coap://127.0.0.1:{port}",
                *node,
                status=1,
            )
            assert "kitchen" in ironwood("devices", "--control", tmp_path / "s").stdout
        finally:
            daemon.kill()
    with os.fdopen(reader) as output:
        assert output.read().count('"reading"') == done.stdout.count("Reported") > 5
