import contextlib
import json
import os
import re
import socket
import stat
import subprocess
import sys

import pytest

from ironwood_iot import DeviceKey
from tests.tools import ROOT, Daemon, Process, error_line, ironwood, run


@pytest.mark.slow
def test_a_device_issued_after_the_gateway_started_joins_it(tmp_path):
    home, secret = tmp_path / "home", {"IRONWOOD_PASSPHRASE": "correct horse"}
    ironwood("init", home, "--profile", "b32f256", env=secret)
    with Daemon(home, "--verbose") as daemon:
        ironwood("issue", home, "lock", "--suite", "hybrid", "--expires", "2y", env=secret)
        sends = [f"--send={s}" for s in ("t=21.5 Cel", "n=3", "open=true", "note=a=b c", "v=1.2.3")]
        node = ironwood("node", "--key", home / "devices/lock.key", daemon.uri, *sends, "-v")
        assert daemon.listening == {"event": "listening", "host": "127.0.0.1", "port": daemon.port}
        assert daemon.next_event("joined")["device"] == "lock"
        reading = daemon.next_event("reading")
    assert reading["records"] == [
        fields | {"t": reading["time"]}
        for fields in (
            {"n": "t", "u": "Cel", "v": 21.5},
            {"n": "n", "v": 3},
            {"n": "open", "vb": True},
            {"n": "note", "vs": "a=b c"},
            {"n": "v", "vs": "1.2.3"},
        )
    ]
    assert not re.search(r"[0-9a-f]{32}", node.stderr + "".join(daemon.log))
    for path in (home / "authority.key", home / "gateway.key", home / "devices/lock.key"):
        assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_inspect_shows_secrets_only_when_asked(home):
    path = home / "devices/kitchen.key"
    key = DeviceKey.load(path)
    revealed = json.loads(ironwood("inspect", path, "--json", "--reveal").stdout)
    assert [
        bytes.fromhex(revealed[name]) for name in ("certificate", "private_matrix", "pairing_key")
    ] == [
        key.certificate.encoded,
        key.private_matrix,
        key.pairing_key,
    ]
    plain = ironwood("inspect", path).stdout
    assert "kitchen" in plain
    assert revealed["pairing_key"] not in plain
    assert "gateway_secret" not in ironwood("inspect", home / "gateway.key").stdout
    assert (
        json.loads(ironwood("inspect", home / "authority.key", "--json").stdout)["encrypted"]
        is False
    )
    ironwood("revoke", home, "kitchen")
    assert json.loads(ironwood("inspect", home / "revoked.cose", "--json").stdout)["serials"] == [1]


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda path: path.unlink(), "No such file"),
        (lambda path: path.write_bytes(path.read_bytes()[:100]), "truncated or corrupt"),
        (
            lambda path: path.write_bytes(path.read_bytes().replace(b"\1", b"\2")),
            "truncated or corrupt",
        ),
        (lambda path: path.write_text("hello"), "not an Ironwood key file"),
        (
            lambda path: (path.parent / "devices/kitchen.key").replace(path),
            "device key, not gateway key",
        ),
    ],
)
def test_a_bad_key_file_gives_one_clear_line(home, spoil, complaint):
    spoil(home / "gateway.key")
    line = error_line("gateway", "--key", home / "gateway.key", "--bind", "127.0.0.1:0")
    assert complaint in line
    assert "gateway.key" in line


@pytest.mark.slow
def test_a_wrong_or_missing_passphrase_changes_nothing(tmp_path):
    assert "--no-passphrase" in error_line("init", tmp_path / "home")
    ironwood("init", tmp_path / "home", env={"IRONWOOD_PASSPHRASE": "right"})
    before = {path: path.read_bytes() for path in (tmp_path / "home").iterdir()}
    line = error_line("issue", tmp_path / "home", "a", env={"IRONWOOD_PASSPHRASE": "s3cret"})
    assert "wrong passphrase" in line
    assert "s3cret" not in line
    assert "IRONWOOD_PASSPHRASE" in error_line("issue", tmp_path / "home", "a")
    assert {path: path.read_bytes() for path in (tmp_path / "home").iterdir()} == before


def at_a_terminal(arguments, *answers):
    """The status and the screen, after typing each answer at its prompt."""
    keyboard, terminal = os.openpty()
    command = [sys.executable, "-m", "ironwood_iot", *arguments]
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    with subprocess.Popen(command, start_new_session=True, **streams) as process:
        os.close(terminal)
        screen, waiting = b"", list(answers)
        with contextlib.suppress(OSError):  # which is how Linux says that the terminal closed
            while shown := os.read(keyboard, 4096):
                screen += shown
                if waiting and screen.endswith(b": "):
                    os.write(keyboard, waiting.pop(0) + b"\n")
    os.close(keyboard)
    return process.returncode, screen


@pytest.mark.slow
def test_a_terminal_is_asked_for_the_passphrase_and_before_renewing(tmp_path):
    home = tmp_path / "home"
    assert at_a_terminal(["init", home], b"s3cret", b"other")[0] == 2
    status, screen = at_a_terminal(["init", home], b"s3cret", b"s3cret")
    assert (status, b"s3cret" in screen) == (0, False)
    assert at_a_terminal(["issue", home, "a"], b"s3cret")[0] == 0
    assert at_a_terminal(["issue", home, "a"], b"n")[0] != 0
    assert DeviceKey.load(home / "devices/a.key").certificate.serial == 1


def test_a_port_in_use_gives_one_clear_line(home):
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        bind = f"127.0.0.1:{taken.getsockname()[1]}"
        assert "in use" in error_line(
            "gateway", "--key", home / "gateway.key", "--bind", bind, status=1
        )


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("init new --strands 11", "even"),
        ("init new --field 100", "prime power"),
        ("init new --profile b16", "b16f256"),
        ("init home --no-passphrase", "already exists"),
        ("issue home a --suite paper", "--allow-paper"),
        ("issue nowhere a", "ironwood init"),
        ("gateway --key home/gateway.key --bind 127.0.0.1:99999", "HOST:PORT"),
        ("node --key home/devices/kitchen.key http://127.0.0.1", "coap://HOST"),
        ("node --key home/devices/kitchen.key coap://127.0.0.1 --send temp", "NAME=VALUE"),
        ("node coap://127.0.0.1", "--key"),
        ("frobnicate", "--help"),
    ],
)
def test_bad_usage_gives_one_clear_line(home, arguments, complaint):
    assert complaint in error_line(*arguments.split(), cwd=home.parent)
    assert not (home.parent / "new").exists()


def test_help_needs_neither_numpy_nor_aiocoap():
    done = run(sys.executable, "-X", "importtime", "-m", "ironwood_iot", "--help")
    assert "ironwood init home" in done.stdout
    assert "typer" in done.stderr
    assert not re.search(r"numpy|aiocoap", done.stderr)


def test_the_examples_run(home):
    gateway_key, device_key = home / "gateway.key", home / "devices/kitchen.key"
    with Process(
        sys.executable, ROOT / "examples/gateway.py", gateway_key, "127.0.0.1", 0
    ) as gateway:
        uri = f"coap://127.0.0.1:{gateway.next_line().split()[-1]}"
        assert (
            run(sys.executable, ROOT / "examples/node.py", device_key, uri).stdout == "fan: True\n"
        )
        assert [gateway.next_line() for _ in range(4)] == [
            "kitchen joined",
            "kitchen temperature 21.5 Cel",
            "kitchen temperature 26.5 Cel",
            "kitchen fan done spinning",
        ]
    handshake = run(sys.executable, ROOT / "examples/handshake.py", gateway_key, device_key)
    assert handshake.stdout == "bytes: 420 335 19\nsame key: True\n"
