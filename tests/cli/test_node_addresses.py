"""`ironwood node` with more than one address."""

import socket

import pytest

from ironwood_iot import Authority
from tests.tools import Daemon, ironwood


@pytest.mark.slow
def test_a_silent_address_is_named_and_the_next_is_used(tmp_path):
    home = tmp_path / "home"
    Authority.create(home, passphrase=None).issue(["kitchen"])
    with Daemon(home) as daemon, socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        dead = f"127.0.0.1:{silent.getsockname()[1]}"
        key = home / "devices/kitchen.key"
        node = ironwood("node", "--key", key, f"coap://{dead}", daemon.uri, "--send", "n=1")
        assert daemon.next_event("reading")["records"][0]["v"] == 1
    lost, back = node.stderr.splitlines()
    assert f"WARNING cannot reach the gateway at {dead}: no answer" in lost
    assert back.endswith(f"is back, at 127.0.0.1:{daemon.port}")
