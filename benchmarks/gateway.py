"""The daemon's CPU for a reading and a handshake, beside a bare aiocoap server, and at scale.

python -m benchmarks.gateway [SESSIONS]
"""

import asyncio
import contextlib
import gc
import itertools
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Awaitable
from pathlib import Path

import aiocoap

from benchmarks import bare_server
from benchmarks.load import READING, Load, join, load, succeeded
from benchmarks.processes import Server, server
from ironwood_iot import DeviceKey
from ironwood_iot.authority.root_key import AuthorityKey, Identity
from ironwood_iot.transport.endpoint import Endpoint
from ironwood_iot.transport.oscore import SEQUENCE_LIMIT, SecurityContext

AT_ONCE = 64
ROUNDS = 5
REQUESTS = 4000
HANDSHAKES = 1000
ALONE = 200


class Meter:
    def __init__(self) -> None:
        self._samples: dict[str, list[float]] = defaultdict(list)

    async def measure(self, name: str, target: Server, count: int, work: Awaitable[None]) -> None:
        before = target.cpu_seconds()
        await work
        self._samples[name].append((target.cpu_seconds() - before) / count)

    def show(self, name: str, *yardsticks: str) -> None:
        median = {key: statistics.median(values) for key, values in self._samples.items()}
        yardstick = sum(median[key] for key in yardsticks)
        ratio = f"{median[name] / yardstick:5.2f} x {' + '.join(yardsticks)}" if yardsticks else ""
        print(f"{name:42} {1e6 * median[name]:6.0f} us  {ratio}", flush=True)


class Fleet:
    """A daemon with a state directory, and the sessions of its devices."""

    def __init__(self, client: Load, daemon: Server) -> None:
        self.client, self.daemon = client, daemon
        self.sessions: dict[int, SecurityContext] = {}

    async def join(self, keys: list[DeviceKey], *, known: bool = False) -> None:
        async def job(endpoint: Endpoint, key: DeviceKey) -> None:
            self.sessions[key.certificate.serial] = await join(
                endpoint, self.daemon.address, key, known=known
            )

        await self.client.each(keys, job, AT_ONCE)

    async def report(self, start: int, count: int, at_once: int = AT_ONCE) -> None:
        sessions = itertools.islice(itertools.cycle(self.sessions.values()), start, start + count)
        await self.client.each(
            sessions,
            lambda endpoint, s: self.client.report(endpoint, self.daemon.address, s),
            at_once,
        )


def daemon(directory: Path, name: str) -> contextlib.AbstractAsyncContextManager[Server]:
    options = ("--key", directory / "gateway.key", "--state", directory / name)
    return server("ironwood_iot", "gateway", "--json", "--bind", "127.0.0.1:0", *options)


async def edhoc_handshakes(bare: Server, count: int) -> None:
    client = await aiocoap.Context.create_client_context(transports=["oscore", "simple6"])
    for _ in range(count):
        client.client_credentials[f"coap://{bare.address}/*"] = bare_server.edhoc_credentials(
            own=2, peer=1
        )
        request = aiocoap.Message(
            code=aiocoap.POST, uri=f"coap://{bare.address}/t", payload=READING
        )
        await client.request(request).response_raising
    await client.shutdown()


async def beside_aiocoap(client: Load, directory: Path, keys: list[DeviceKey]) -> None:
    meter = Meter()
    contexts = [
        SecurityContext.derive(bare_server.SECRET, b"", own, own + b"\0", SEQUENCE_LIMIT)
        for own in bare_server.Credentials.contexts
    ]
    async with server("benchmarks.bare_server") as bare, daemon(directory, "small") as ours:
        fleet = Fleet(client, ours)

        async def plain(endpoint: Endpoint, _: object) -> None:
            succeeded(await endpoint.post(bare.address, ("iw",), bytes(421), 60))

        def protected(count: int, at_once: int) -> Awaitable[None]:
            chosen = itertools.islice(itertools.cycle(contexts), count)
            return client.each(
                chosen, lambda e, context: client.report(e, bare.address, context), at_once
            )

        for start in range(0, ROUNDS * HANDSHAKES, HANDSHAKES):
            newcomers = keys[start : start + HANDSHAKES]
            await meter.measure(
                "plain POST", bare, REQUESTS, client.each(range(REQUESTS), plain, AT_ONCE)
            )
            await meter.measure("OSCORE POST", bare, REQUESTS, protected(REQUESTS, AT_ONCE))
            await meter.measure("lone OSCORE POST", bare, REQUESTS, protected(REQUESTS, 1))
            await meter.measure("EDHOC", bare, ALONE, edhoc_handshakes(bare, ALONE))
            await meter.measure("handshake, first contact", ours, HANDSHAKES, fleet.join(newcomers))
            await meter.measure(
                "handshake, repeat", ours, HANDSHAKES, fleet.join(newcomers, known=True)
            )
            await meter.measure("reading", ours, REQUESTS, fleet.report(0, REQUESTS))
            await meter.measure(
                "lone reading, with its own commit", ours, ALONE, fleet.report(0, ALONE, 1)
            )
    for name in ("plain POST", "OSCORE POST", "lone OSCORE POST", "EDHOC"):
        meter.show(name)
    meter.show("reading", "OSCORE POST")
    meter.show("lone reading, with its own commit", "lone OSCORE POST")
    for name in ("handshake, first contact", "handshake, repeat"):
        meter.show(name, "plain POST", "OSCORE POST")
        meter.show(name, "EDHOC")


async def at_scale(client: Load, directory: Path, keys: list[DeviceKey]) -> None:
    meter, large = Meter(), f"reading, {len(keys):,} sessions"
    async with daemon(directory, "thousand") as few, daemon(directory, "many") as many:
        thousand, fleet = Fleet(client, few), Fleet(client, many)
        await thousand.join(keys[:1000])
        await fleet.join(keys)
        await fleet.report(0, len(keys))
        share = len(keys) // ROUNDS
        for start in range(0, len(keys), share):
            await meter.measure(
                "reading, 1,000 sessions", few, REQUESTS, thousand.report(0, REQUESTS)
            )
            await meter.measure(large, many, share, fleet.report(start, share))
        print(f"peak memory after every session reported twice: {many.megabytes():.0f} MB")
    meter.show("reading, 1,000 sessions")
    meter.show(large, "reading, 1,000 sessions")
    killed = time.perf_counter()
    async with daemon(directory, "many") as fleet.daemon:
        await fleet.report(0, 1)
        print(f"from SIGKILL to an acknowledged reading: {time.perf_counter() - killed:.1f} s")
        await fleet.report(0, len(keys))
        print(f"peak memory after every session reported again: {fleet.daemon.megabytes():.0f} MB")


async def main(sessions: int) -> None:
    network = AuthorityKey.generate()
    count = max(sessions, ROUNDS * HANDSHAKES)
    keys = list(network.make_devices([Identity(n, f"sensor-{n}") for n in range(1, count + 1)]))
    gc.freeze()
    with tempfile.TemporaryDirectory() as scratch:
        directory = Path(scratch)
        network.gateway.save(directory / "gateway.key")
        (directory / "revoked.cose").write_bytes(network.sign_revocations(0, []).encoded)
        async with load(AT_ONCE) as client:
            await beside_aiocoap(client, directory, keys)
            if sessions:
                await at_scale(client, directory, keys[:sessions])


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1]) if sys.argv[1:] else 100_000))
