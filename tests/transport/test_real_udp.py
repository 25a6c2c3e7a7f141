"""Real sockets, and a stock aiocoap client that shares none of our transport."""

import asyncio
import contextlib
import json
import socket
import sys

import aiocoap
import pytest
from aiocoap import oscore

from ironwood_iot import Gateway, IronwoodError, Link, Node, Reading, Suite, UnreachableError
from ironwood_iot.protocol import Initiator
from tests import keys
from tests.tools import ROOT, free_port, missing, need, need_ipv6, run


@contextlib.asynccontextmanager
async def serving(host="127.0.0.1", network=None):
    """A gateway's URI, and a list that collects the values that it receives."""
    values = []

    async def collect(events):
        async for event in events:
            if isinstance(event, Reading):
                values.extend(record.value for record in event.records)

    async with Gateway((network or keys.authority()).gateway, bind=(host, 0)) as gateway:
        collector = asyncio.create_task(collect(gateway.events()))
        name = f"[{host}]" if ":" in host else host
        yield gateway, f"coap://{name}:{gateway.address[1]}", values
    await collector


@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
async def test_reports_and_commands_over_udp(host):
    if ":" in host:
        need_ipv6()
    key = keys.device("a", Suite.HYBRID)
    async with (
        serving(host) as (gateway, uri, values),
        Node(key, uri, on_command=lambda c: c.value) as node,
    ):
        await node.report({"n": 1})
        assert (await gateway.send("a", "echo", [1, "two"])).value == [1, "two"]
    assert values == [1]


class StockContext(oscore.CanProtect, oscore.CanUnprotect, oscore.SecurityContextUtils):
    def __init__(self, session):
        self.alg_aead = oscore.algorithms[oscore.DEFAULT_ALGORITHM]
        self.hashfun = oscore.hashfunctions[oscore.DEFAULT_HASHFUNCTION]
        self.sender_id, self.recipient_id = session.node_id, session.gateway_id
        self.id_context = self.echo_recovery = None
        self.sender_sequence_number = 0
        self.recipient_replay_window = oscore.ReplayWindow(32, lambda: None)
        self.recipient_replay_window.initialize_empty()
        self.derive_keys(session.master_salt, session.master_secret)

    def post_seqnoincrease(self):
        pass


@pytest.mark.parametrize(
    ("suite", "strands"), [(Suite.KEYED, 16), (Suite.HYBRID, 16), (Suite.HYBRID, 32)]
)
async def test_a_stock_aiocoap_client_joins_and_uploads_in_blocks(suite, strands):
    need_ipv6()  # as aiocoap's client does, even to reach 127.0.0.1
    network = keys.authority(strands)
    node = Initiator(keys.device("a", suite, network=network))
    client = await aiocoap.Context.create_client_context(transports=["oscore", "simple6"])

    async def post(uri, payload, content_format):
        request = aiocoap.Message(
            code=aiocoap.POST, uri=uri, payload=payload, content_format=content_format
        )
        response = await client.request(request).response
        assert response.code == aiocoap.CHANGED
        return response.payload

    try:
        async with serving(network=network) as (_, uri, values):
            finish, session = node.finish(await post(f"{uri}/iw", node.hello(), 60))
            client.client_credentials[f"{uri}/*"] = StockContext(session.oscore)
            await post(f"{uri}/iw/f", finish, 60)
            await post(
                f"{uri}/t", json.dumps([{"n": f"r{i}", "v": i} for i in range(300)]).encode(), 110
            )
    finally:
        await client.shutdown()
    assert values == list(range(300))


async def test_a_second_gateway_cannot_share_the_port():
    async with serving() as (first, _, _):
        with pytest.raises(IronwoodError, match="port is in use"):
            await Gateway(keys.authority().gateway, bind=first.address).__aenter__()
        with socket.socket() as tcp, pytest.raises(ConnectionRefusedError):
            tcp.connect(first.address)


async def test_a_dead_peers_icmp_errors_do_not_touch_a_live_one():
    async with serving() as (gateway, uri, values):
        async with Node(keys.device("dead"), uri):
            pass
        async with Node(keys.device("live"), uri, on_command=lambda c: c.value) as node:
            for number in range(10):
                await gateway.send("dead", "ping", timeout=0.01)
                assert (await gateway.send("live", "ping", number)).value == number
                await node.report({"n": number})
    assert values == list(range(10))


async def test_a_node_with_no_gateway_gives_up_with_the_reason():
    uri = f"coap://127.0.0.1:{free_port(socket.SOCK_DGRAM)}"
    with pytest.raises(UnreachableError, match="no answer"):
        await Node(keys.device(), uri, timeout=0.2, link=Link(ack_timeout=0.01)).__aenter__()


WILDCARD = """
import asyncio, subprocess, sys
from ironwood_iot import Node
from tests import keys
from tests.transport.test_real_udp import serving
async def main():
    async with serving(sys.argv[1]) as (gateway, _, values):
        for host in sys.argv[2:]:
            uri = f"coap://{host}:{gateway.address[1]}"
            async with Node(keys.device(), uri, timeout=20, on_command=lambda c: 1) as node:
                await node.report({"to": host})
                assert (await gateway.send("kitchen", "ping")).status == "done"
    print(*values)
subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
asyncio.run(main())
"""


@pytest.mark.parametrize(
    ("bind", "hosts"), [("::", ["127.0.0.2", "[::1]"]), ("0.0.0.0", ["127.0.0.2"])]
)
def test_a_wildcard_gateway_answers_from_the_address_that_was_asked(bind, hosts):
    """In a network namespace of its own, where loopback is all that there is."""
    need("ip")
    need_ipv6()
    isolated = (need("unshare"), "--map-root-user", "--net")
    if run(*isolated, "true", status=None).returncode:
        missing("permission to make a network namespace")
    assert (
        run(*isolated, sys.executable, "-c", WILDCARD, bind, *hosts, cwd=ROOT).stdout.split()
        == hosts
    )
