"""The real Gateway on a simulated machine, which is stopped, started, backed up and restored."""

import asyncio
import contextlib
import shutil
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ironwood_iot import Gateway
from ironwood_iot.authority.root_key import AuthorityKey
from ironwood_sim.run import network
from ironwood_sim.run.commander import Commander
from ironwood_sim.run.consumer import Consumer
from ironwood_sim.run.environment import Environment, SimulatedMachine
from ironwood_sim.run.invariants.backlog import BacklogInvariants
from ironwood_sim.run.node import SimulatedNode
from ironwood_sim.run.office import Office


class SimulatedGateway:
    def __init__(
        self,
        env: Environment,
        authority: AuthorityKey,
        nodes: Mapping[str, SimulatedNode],
        scratch: Path,
    ) -> None:
        self._env = env
        self.office = Office(
            authority, nodes.values(), scratch / "parcels.cose", env.random("new keys")
        )
        self._nodes = nodes
        self._scratch = scratch
        self._machine = SimulatedMachine(env, env.random("gateway"), env.gateway_processor, None)
        self.consumer = Consumer(env, nodes, self._check_backlog)
        self.commander = Commander(env)
        limit = env.scenario.gateway_settings.max_backlog
        specs = {name: node.group.spec for name, node in nodes.items()}
        self._backlog = BacklogInvariants(
            env.invariants.violations,
            limit,
            # A user's code may send packs of any size.
            {name: limit if spec.code else spec.records for name, spec in specs.items()},
            env.invariants.readings.unread,
        )
        if env.scenario.consumer_lags:
            self._machine.on_encrypted = self._check_answer
        self.handshakes: Counter[str] = Counter()
        self.drops: Counter[str] = Counter()
        self._crashes = 0
        self._outages = 0
        self._gateway: Gateway | None = None
        self._exits = contextlib.AsyncExitStack()
        self._changing = asyncio.Lock()

    @property
    def _state(self) -> Path | None:
        return self._scratch / str(self._crashes) if self._env.scenario.file.gateway.state else None

    async def start(self) -> None:
        async with self._changing:
            if self._gateway is None and not self._outages:
                await asyncio.create_task(self._start(), context=self._machine.context())

    async def _start(self) -> None:
        scenario = self._env.scenario
        watched: dict[str, Any] = {"mailbox": self.office.mailbox} if scenario.has_new_keys else {}
        gateway = Gateway(
            self.office.key.gateway,
            state=self._state,
            settings=scenario.gateway_settings,
            allow_paper=scenario.groups[0].spec.suite == "paper",
            _machine=self._machine,
            **watched,
        )
        self.consumer.start(gateway)
        self._backlog.gateway_started()
        self._gateway = await self._exits.enter_async_context(gateway)
        await self._apply_revocations()
        self.commander.gateway_started(gateway)

    async def stop(self, *, abruptly: bool = False, then: Callable[[], None] | None = None) -> None:
        async with self._changing:
            await self._stop(abruptly)
            if abruptly:
                self._env.gateway_clock.reboot()
            if then is not None:
                then()

    async def _stop(self, abruptly: bool) -> None:
        self._check_backlog()
        gateway, self._gateway = self._gateway, None
        if gateway is None:
            return
        self.commander.gateway_stopping()
        if abruptly:
            self._pull_the_plug()
        self._count(gateway)
        await self._exits.aclose()
        unfinished = await self.consumer.finish()
        if self._state is None:
            self._env.invariants.readings.stopped_without_state(unfinished)
            self.commander.gateway_lost_state()

    def _count(self, gateway: Gateway) -> None:
        stats = gateway.stats()
        self.handshakes.update(stats.handshakes)
        self.drops.update(stats.drops)

    def _pull_the_plug(self) -> None:
        """From now on, nothing that this gateway does is heard or reaches the next one's disk."""
        if self._machine.port is not None:
            self._machine.port.close()
        self.consumer.kill()
        before = self._state
        self._crashes += 1
        if before is not None and self._state is not None:
            shutil.copytree(before, self._state)

    def back_up(self) -> None:
        assert self._state is not None
        _replace(self._scratch / "backup", self._state)
        self._env.invariants.readings.backed_up()

    def restore(self) -> None:
        assert self._state is not None
        _replace(self._state, self._scratch / "backup")
        self._env.invariants.readings.restored()
        self.commander.gateway_lost_state()

    async def go_down(
        self, seconds: float, *, abruptly: bool = False, then: Callable[[], None] | None = None
    ) -> None:
        """`then` is called as soon as the gateway has stopped."""
        self._outages += 1
        await asyncio.shield(self.stop(abruptly=abruptly, then=then))
        await asyncio.sleep(seconds)
        self._outages -= 1
        await asyncio.shield(self.start())

    async def end_outages(self) -> None:
        """Start if down, and let the consumer have all that is queued."""
        self._outages = 0
        self.consumer.hurry()
        await self.start()
        interval = self._env.scenario.gateway_settings.commit_interval
        while self._gateway and self._gateway.stats().queues["events"] and self.consumer.running:
            await asyncio.sleep(interval + 0.001)

    async def revoke(self, nodes: list[SimulatedNode]) -> None:
        async with self._changing:
            self.office.revoke(nodes)
            for node in nodes:
                node.revoked_at = min(node.revoked_at, self._env.elapsed())
                self._env.invariants.revoked(node.name, self._env.gateway_clock.shown())
            await self._apply_revocations()

    async def _apply_revocations(self) -> None:
        if self._gateway is not None and (listed := self.office.revocation_list()):
            await self._gateway.apply_revocations(listed)

    async def queue_commands(self, devices: list[str], timeout: float) -> None:
        async with self._changing:
            if self._gateway is None:
                self.commander.results["refused"] += len(devices)
                for device in devices:
                    self._env.stories.tell(device, "command_ended", status="refused")
            else:
                queueing = self.commander.queue(self._gateway, devices, timeout)
                await asyncio.create_task(queueing, context=self._machine.context())

    def _check_backlog(self, answered: str | None = None) -> None:
        if self._gateway is not None:
            self._backlog.check(self._gateway.stats(), answered)

    def _check_answer(self) -> None:
        """A refusal is sealed, but the gateway counts it just before it encrypts it."""
        source = network.heard_from.get(None)
        node = self._env.network.nodes.get(source) if source else None
        self._check_backlog(node.name if node else None)


def _replace(directory: Path, source: Path) -> None:
    if directory.exists():
        shutil.rmtree(directory)
    shutil.copytree(source, directory)
