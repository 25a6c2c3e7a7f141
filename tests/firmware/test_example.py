"""The Linux example, as the manual gives it, against a real gateway."""

import json
import shutil
import socket
import sys

import cbor2
import pytest

from ironwood_iot import Authority
from ironwood_iot.transport.oscore import SecurityContext
from ironwood_iot.transport.oscore.header import Header
from tests.firmware import builds
from tests.firmware.builds import FIRMWARE, SANITIZERS
from tests.released import first_release
from tests.tools import PATIENCE, ROOT, Daemon, Process, error_line, ironwood, need, run


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """As CMake builds it."""
    builds.need_header("mbedtls/ccm.h")
    build = tmp_path_factory.mktemp("cmake")
    run(need("cmake"), "-S", FIRMWARE, "-B", build, "-DIRONWOOD_EXAMPLE=ON")
    run(need("cmake"), "--build", build)
    return build / "node"


def key_page(home, directory):
    page = directory / "key.bin"
    ironwood("export", home / "devices/kitchen.key", "--format", "bin", "--output", page)
    return page


def send(state, *command):
    sent = ironwood("send", "--state", state, "kitchen", *command, "--json", status=None)
    return json.loads(sent.stdout or sent.stderr)


@pytest.mark.parametrize(
    ("strands", "block_size"), [(16, 1024), pytest.param(32, 16, marks=pytest.mark.slow)]
)
def test_it_reports_obeys_and_keeps_its_session_over_a_reboot(tmp_path, strands, block_size):
    builds.need_header("mbedtls/ccm.h")
    home, state, flash = tmp_path / "home", tmp_path / "state", tmp_path / "flash"
    flash.mkdir()
    Authority.create(home, passphrase=None, strands=strands).issue(["kitchen"])
    flags = (f"BUILD={tmp_path}", f"N={strands}", f"CFLAGS={' '.join(SANITIZERS)}")
    run(need("make"), "-C", FIRMWARE, *flags)
    config = tmp_path / "gateway.toml"
    config.write_text(f"[link]\nblock_size = {block_size}\n")
    with Daemon(home, "--state", state, "--config", config) as daemon:
        page = key_page(home, tmp_path)
        command = (tmp_path / f"node-{strands}", page, "127.0.0.1", daemon.port, flash)
        with Process(*command) as node:
            assert daemon.next_event("joined")["interval"] == 60
            assert daemon.next_event("reading")["records"][0]["v"] == 21.5
            assert send(state, "relay", "true")["value"] is True
            assert daemon.next_event("reading")["records"][0]["vb"] is True
            assert "true nor false" in error_line("send", "--state", state, "kitchen", "relay=2")
            assert "another node" in run(*command, status=1).stderr
        with Process(*command) as rebooted:
            assert daemon.next_event("reading")["records"][0]["v"] == 21.5
            assert send(state, "relay", "false")["value"] is False
            listed = ironwood("devices", "--state", state, "kitchen", "--json").stdout
    relay = json.loads(listed)["description"]["features"]["relay"]
    assert relay == {"type": "boolean", "access": "both", "meaning": "switch"}
    assert (node.lines, rebooted.lines) == (["The relay is on."], ["The relay is off."])
    assert node.log == rebooted.log == []
    assert len(daemon.events("joined")) == 1
    writes = max(slot.read_bytes()[4] for slot in flash.glob("slot[01]"))
    assert writes == 1 + 1 + 2 * 2  # a join, a boot, and the commands that reached the handler


def test_the_manual_opens_with_it():
    listing = (ROOT / "docs/firmware.md").read_text().split("```")[1]
    assert listing == "c\n" + (FIRMWARE / "example/sensor.c").read_text()


def test_it_works_with_the_first_releases_gateway(example, home, tmp_path):
    state, page = tmp_path / "state", key_page(home, tmp_path)
    released = first_release.extract(tmp_path / "released")
    serve = ("gateway", "--json", "--key", home / "gateway.key", "--state", state)
    command = (sys.executable, "-P", "-m", "ironwood_iot", *serve, "--bind", "127.0.0.1:0")
    with Process(*command, env={"PYTHONPATH": str(released)}) as gateway:
        port = Daemon.next_event(gateway, "listening")["port"]
        with Process(example, page, "127.0.0.1", port):
            assert Daemon.next_event(gateway, "reading")["records"][0]["v"] == 21.5
            for value in (True, False):
                assert send(state, "relay", json.dumps(value))["value"] is value
            assert "too large" in str(send(state, "relay", "x" * 505))
            assert "try: relay true" in str(send(state, "dim"))


def test_the_frozen_record_gives_its_session_and_its_last_outcome(tmp_path):
    builds.need_header("mbedtls/ccm.h")
    # The record is of a node with no description, and one that gains one joins again.
    sources = shutil.copytree(FIRMWARE, tmp_path / "firmware", ignore=lambda *_: ["build"])
    sensor, example = sources / "example/sensor.c", tmp_path / "node-16"
    described = "ironwood_start_described(&node, port, &settings, &description,"
    plain = "((void)description, ironwood_start)(&node, port, &settings,"
    sensor.write_text(sensor.read_text().replace(described, plain))
    run(need("make"), "-C", sources, f"BUILD={tmp_path}")
    frozen = ROOT / "tests/released/1"
    flash = shutil.copytree(frozen / "kitchen.slots", tmp_path / "flash")
    record = (flash / "slot1").read_bytes()
    node_key, gateway_key, iv, node_id = record[14:30], record[30:46], record[46:59], record[59:63]
    context = SecurityContext(b"", node_id, gateway_key + node_key + iv, 0)

    def answer(gateway, notice):
        datagram, peer = gateway.recvfrom(1024)
        header, option, ciphertext = datagram[:8], datagram[9:16], datagram[17:]
        request, binding = context.open_request(Header(option[1:3], option[3:]), ciphertext)
        sealed = context.seal_answer(b"\x44\xff" + cbor2.dumps(notice), binding)
        gateway.sendto(b"\x64\x44" + header[2:] + b"\x90\xff" + sealed.ciphertext, peer)
        return binding.sequence, cbor2.loads(request.payload)

    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as gateway:
        gateway.bind(("127.0.0.1", 0))
        gateway.settimeout(PATIENCE)
        with Process(example, frozen / "kitchen.bin", *gateway.getsockname(), flash) as node:
            assert answer(gateway, {1: ["frozen", "relay", False]})[0] == 1026
            assert answer(gateway, {}) == (1027, ["frozen", True, True])
    assert node.lines == []
