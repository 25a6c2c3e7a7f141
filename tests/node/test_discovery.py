"""DNS-SD, whose sockets are opened only in network namespaces that these tests make."""

import importlib.util
import sys

import pytest

from ironwood_iot import Authority, Gateway, InputError, Node
from tests import keys
from tests.tools import ROOT, error_line, missing, need, need_ipv6, run


@pytest.fixture
def isolated(tmp_path):
    need("ip")
    need("nsenter")
    unshare = (need("unshare"), "--map-root-user", "--net")
    if run(*unshare, "true", status=None).returncode:
        missing("permission to make a network namespace")
    Authority.create(tmp_path / "home", passphrase=None).issue(["kitchen"])
    script = (*unshare, sys.executable, "-m", "tests.node.two_hosts", tmp_path / "home")
    return lambda *arguments: run(*script, *arguments, cwd=ROOT).stdout.splitlines()


@pytest.mark.slow
def test_a_node_joins_only_the_gateway_that_proves_itself(isolated):
    refusal, joined, ports = isolated()
    assert "127.0.0.1:5690" in refusal
    assert "refused the key" in refusal
    assert (joined, ports) == ("joined kitchen", "[5690, 5692]")


@pytest.mark.slow
@pytest.mark.parametrize("prefix", ["10.9.0.", "fd09::", "fe80::"])
def test_a_node_on_another_host_follows_a_gateway_that_moves(isolated, prefix):
    if ":" in prefix:
        need_ipv6()
    answered, lost, back = isolated(prefix)
    assert answered == "The gateway answered."
    assert "WARNING cannot reach the gateway" in lost
    assert f"{prefix}1" in lost
    assert f"{prefix}3" in back


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"ironwood-iot\[zeroconf\]"):
        Node(keys.device(), None, discover=True)
    with pytest.raises(InputError, match=r"ironwood-iot\[zeroconf\]"):
        Gateway(keys.authority().gateway, announce=True)


def test_a_node_with_no_address_does_not_browse_unasked():
    assert "or --discover" in error_line("node", "--key", "kitchen.key")
