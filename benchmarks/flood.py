"""The daemon's memory and log under a loopback flood, and whether an honest node still gets in.

python -m benchmarks.flood
"""

import asyncio
import socket
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from random import Random

from aiocoap import POST, Message

from benchmarks.gateway import daemon
from ironwood_iot import Node
from ironwood_iot.authority.root_key import AuthorityKey, Identity
from ironwood_iot.protocol import Initiator

ROUNDS = 6
DATAGRAMS_IN_A_ROUND = 40_000
_FROM_ONE_SOCKET = 16


def datagrams(random: Random, hellos: list[bytes]) -> Iterator[bytes]:
    """Garbage, replayed Hellos, unknown sessions, and uploads that never finish, in turn."""
    while True:
        message_id, token = random.randrange(65536), random.randbytes(4)
        request = {"code": POST, "_mtype": random.randrange(2), "_mid": message_id, "_token": token}
        yield random.randbytes(random.randrange(80))
        yield Message(**request, uri_path=["iw"], payload=random.choice(hellos)).encode()
        yield Message(**request, oscore=b"\x09\x01" + token, payload=bytes(20)).encode()
        block = {"block1": (0, True, 6), "request_tag": [token], "payload": bytes(1024)}
        yield Message(**request, uri_path=["iw"], **block).encode()


async def pour(source: Iterator[bytes], count: int, port: int, from_one_socket: int) -> None:
    for _ in range(count // from_one_socket):
        with socket.socket(type=socket.SOCK_DGRAM) as stranger:
            stranger.bind(("127.0.0.1", 0))
            for _ in range(from_one_socket):
                stranger.sendto(next(source), ("127.0.0.1", port))
        await asyncio.sleep(0)


async def main() -> None:
    network = AuthorityKey.generate()
    keys = list(network.make_devices([Identity(n, f"sensor-{n}") for n in range(100)]))
    source = datagrams(Random(1), [Initiator(key).hello() for key in keys for _ in range(20)])

    async def honest_seconds(uri: str) -> float:
        await asyncio.sleep(0.5)
        started = time.perf_counter()
        async with Node(keys[0], uri) as node:
            await node.report({"n": 1})
        return time.perf_counter() - started

    with tempfile.TemporaryDirectory() as scratch:
        network.gateway.save(Path(scratch, "gateway.key"))
        async with daemon(Path(scratch), "state") as gateway:
            print(f"at rest: {gateway.megabytes('VmRSS'):.0f} MB")
            for number in range(1, ROUNDS + 1):
                _, seconds = await asyncio.gather(
                    pour(source, DATAGRAMS_IN_A_ROUND, gateway.address.port, _FROM_ONE_SOCKET),
                    honest_seconds(f"coap://{gateway.address}"),
                )
                sent, megabytes = number * DATAGRAMS_IN_A_ROUND, gateway.megabytes("VmRSS")
                print(f"{sent:,} datagrams: {megabytes:.0f} MB; a node got in in {seconds:.1f} s")


if __name__ == "__main__":
    asyncio.run(main())
