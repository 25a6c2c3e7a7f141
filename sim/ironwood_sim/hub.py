"""The real Gateway on a simulated machine, with an embedder that checks what it delivers."""

import asyncio
import contextlib
import shutil
from collections import Counter
from collections.abc import AsyncIterator, Mapping
from pathlib import Path

from ironwood_iot import Event, Gateway, Joined, Reading
from ironwood_iot.authority.root_key import AuthorityKey
from ironwood_sim.chips import Processor
from ironwood_sim.member import Member
from ironwood_sim.world import SimulatedMachine, World


class Hub:
    def __init__(
        self, world: World, authority: AuthorityKey, members: Mapping[str, Member], scratch: Path
    ) -> None:
        self._world = world
        self._authority = authority
        self._members = members
        self._scratch = scratch
        scenario = world.scenario
        chip = scenario.gateway_chip
        self.processor = Processor(chip.cycles, scenario.file.gateway.mhz or chip.mhz)
        self._machine = SimulatedMachine(world, world.random("gateway"), self.processor, None)
        self.handshakes: Counter[str] = Counter()
        self.drops: Counter[str] = Counter()
        self._crashes = 0
        self._outages = 0
        self._revoked: set[int] = set()
        self._gateway: Gateway | None = None
        self._exits = contextlib.AsyncExitStack()
        self._changing = asyncio.Lock()

    @property
    def _state(self) -> Path | None:
        return (
            self._scratch / str(self._crashes) if self._world.scenario.file.gateway.state else None
        )

    async def start(self) -> None:
        async with self._changing:
            if self._gateway is None and not self._outages:
                await asyncio.create_task(self._start(), context=self._machine.context())

    async def _start(self) -> None:
        scenario = self._world.scenario
        gateway = Gateway(
            self._authority.gateway,
            state=self._state,
            settings=scenario.gateway_settings,
            allow_paper=scenario.groups[0].spec.suite == "paper",
            _machine=self._machine,
        )
        self._embedder = asyncio.create_task(self._embed(gateway.events()))
        self._gateway = await self._exits.enter_async_context(gateway)
        await self._apply_revocations()

    async def stop(self, *, abruptly: bool = False) -> None:
        async with self._changing:
            gateway, self._gateway = self._gateway, None
            if gateway is None:
                return
            if abruptly:
                self._pull_the_plug()
            stats = gateway.stats()
            self.handshakes.update(stats.handshakes)
            self.drops.update(stats.drops)
            await self._exits.aclose()
            await asyncio.wait([self._embedder])
            if not self._embedder.cancelled():
                self._embedder.result()
            if self._state is None:
                self._world.invariants.gateway_lost_state()

    def _pull_the_plug(self) -> None:
        """From now on, nothing that this gateway does is heard or reaches the next one's disk."""
        assert self._machine.port is not None
        self._machine.port.close()
        self._embedder.cancel()
        before = self._state
        self._crashes += 1
        if before is not None and self._state is not None:
            shutil.copytree(before, self._state)

    async def go_down(self, seconds: float, *, abruptly: bool) -> None:
        self._outages += 1
        await asyncio.shield(self.stop(abruptly=abruptly))
        await asyncio.sleep(seconds)
        self._outages -= 1
        await asyncio.shield(self.start())

    async def end_outages(self) -> None:
        """Start if down, and let the embedder have all that is queued."""
        self._outages = 0
        await self.start()
        interval = self._world.scenario.gateway_settings.commit_interval
        while (
            self._gateway and self._gateway.stats().queues["events"] and not self._embedder.done()
        ):
            await asyncio.sleep(interval + 0.001)

    async def revoke(self, members: list[Member]) -> None:
        async with self._changing:
            for member in members:
                self._revoked.add(member.serial)
                self._world.invariants.revoked(member.name, self._machine.now())
            await self._apply_revocations()

    async def _apply_revocations(self) -> None:
        if self._gateway is not None and self._revoked:
            listed = self._authority.sign_revocations(len(self._revoked), self._revoked)
            await self._gateway.apply_revocations(listed.encoded)

    async def _embed(self, events: AsyncIterator[Event]) -> None:
        async for event in events:
            if isinstance(event, Joined | Reading):
                self._world.invariants.admitted(event.device, event.time)
            if isinstance(event, Reading):
                number = event.records[0].value
                assert isinstance(number, int)
                self._members[event.device].delivered(number)
