"""One run of a scenario, from making its keys to checking its invariants."""

import asyncio
import contextlib
import functools
import gc
import itertools
import logging
import os
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ironwood_iot import DeviceKey, Suite
from ironwood_iot.authority.root_key import AuthorityKey, Identity
from ironwood_iot.core.parameters import PROFILES
from ironwood_sim import virtual_time
from ironwood_sim.run import descriptors, faults, traffic
from ironwood_sim.run.code import loading
from ironwood_sim.run.code.gateway import CodedGateway
from ironwood_sim.run.code.loop import CodeLoop
from ironwood_sim.run.code.node import CodedNode
from ironwood_sim.run.environment import Environment, seeded
from ironwood_sim.run.firmware_node import FirmwareNode
from ironwood_sim.run.gateway import SimulatedGateway
from ironwood_sim.run.network import Tap
from ironwood_sim.run.node import SimulatedNode
from ironwood_sim.run.story import EventLog
from ironwood_sim.scenario.checks import planned_readings
from ironwood_sim.scenario.schema import Group, Scenario

Step = Callable[[], object]
_MEMORY_DISK = "/dev/shm"  # where the gateway's fsyncs cost the host nothing


@dataclass(frozen=True)
class Provisioned:
    authority: AuthorityKey
    keys: dict[str, list[DeviceKey]]  # by group


@dataclass(frozen=True)
class Run:
    env: Environment
    gateway_host: SimulatedGateway
    nodes: list[SimulatedNode]
    seconds: float
    checked: dict[str, int]


def provision(scenario: Scenario, step: Step = lambda: None) -> Provisioned:
    random = seeded(scenario.file.seed, "authority").randbytes
    authority = AuthorityKey.generate(*PROFILES[scenario.file.profile], random)
    keys: dict[str, list[DeviceKey]] = {}
    serials = itertools.count(1)
    for group in scenario.groups:
        suite, keys[group.name] = Suite.parse(group.spec.suite), []
        names = (f"{group.name}-{number}" for number in range(1, group.count + 1))
        for key in authority.make_devices(
            [Identity(next(serials), n, suite) for n in names], random
        ):
            keys[group.name].append(key)
            step()
    return Provisioned(authority, keys)


def planned_steps(scenario: Scenario) -> int:
    """About how often `simulate` will report progress."""
    return scenario.nodes + round(planned_readings(scenario.file, scenario.groups))


def simulate(
    scenario: Scenario,
    provisioned: Provisioned | None = None,
    *,
    live: bool = False,
    tap: Tap | None = None,
    log: EventLog | None = None,
    progress: Step = lambda: None,
    given: Mapping[str, loading.Function] | None = None,
) -> Run:
    """`progress` hears of each join and reading. Raises `InvariantError` on a broken promise.

    `given` has functions for some of the scenario's `code` keys, in place of those that they name.
    """
    functions = loading.load(scenario, given or {})
    if live:
        descriptors.reserve(scenario.nodes)
    provisioned = provisioned or provision(scenario)
    in_memory = _MEMORY_DISK if os.access(_MEMORY_DISK, os.W_OK) else None
    with tempfile.TemporaryDirectory(dir=in_memory) as scratch, _rare_collections():
        main = _main(scenario, provisioned, functions, Path(scratch), live, tap, log, progress)
        if live:
            return asyncio.run(main)
        return virtual_time.run(main, CodeLoop if functions else virtual_time.VirtualLoop)


@contextlib.contextmanager
def _rare_collections() -> Iterator[None]:
    """Nearly every object here lives for the whole run, so looking for garbage is wasted."""
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000, 20, 20)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


class _Failures(logging.Handler):
    """An error that the real code logs, or that a callback raises, fails the run."""

    def __init__(self, env: Environment, has_code: bool) -> None:
        super().__init__(logging.ERROR)
        self._env = env
        self._has_code = has_code
        self._violations = env.invariants.violations
        own_thread = threading.get_ident()  # a Dask worker may have other runs going
        self.addFilter(lambda record: record.thread == own_thread)

    def emit(self, record: logging.LogRecord) -> None:
        self._violations.append(
            f"{record.getMessage()}: {record.exc_info and record.exc_info[1]!r}"
        )

    def from_loop(self, _: object, context: dict[str, Any]) -> None:
        error = context.get("exception")
        if self._has_code and error is not None:  # in a task or callback that nothing awaits
            self._env.invariants.code_failed("a background task", self._env.elapsed(), error)
        else:
            self._violations.append(f"{context['message']}: {error!r}")


def _build_gateway(
    env: Environment,
    authority: AuthorityKey,
    nodes: list[SimulatedNode],
    function: loading.Function | None,
    scratch: Path,
) -> SimulatedGateway:
    by_name = {node.name: node for node in nodes}
    if function is None:
        return SimulatedGateway(env, authority, by_name, scratch)
    gateway_host = CodedGateway(env, authority, by_name, scratch)
    gateway_host.install(function)
    return gateway_host


def _build_fleet(
    env: Environment,
    provisioned: Provisioned,
    functions: Mapping[str, loading.Function],
    scratch: Path,
) -> list[SimulatedNode]:
    shared: dict[type, object] = {}
    links = {group.spec.link: group.link for group in env.scenario.groups}
    media = {name: link.medium(env.random(f"link {name}"), shared) for name, link in links.items()}

    def issued(key: DeviceKey) -> DeviceKey:
        """R lengthens a Finish, so only a scenario that needs it has it."""
        if not env.scenario.has_new_keys:
            return key
        secret = provisioned.authority.rekey_secret(key.certificate.fingerprint)
        return replace(key, rekey_secret=secret)

    def make(group: Group, position: int, key: DeviceKey) -> SimulatedNode:
        parts = env, group, position, issued(key), media[group.spec.link]
        if group.spec.code is None:
            return (FirmwareNode if group.spec.runs == "c" else SimulatedNode)(*parts)
        node = CodedNode(*parts)
        node.install(functions[f"groups.{group.name}.code"], scratch)
        return node

    nodes = [
        make(group, position, key)
        for group in env.scenario.groups
        for position, key in enumerate(provisioned.keys[group.name])
    ]
    if env.site is not None:
        for node in nodes:
            if node.name in env.site.places:
                node.attachment.radio.locate(env.site, node.name)
    return nodes


async def _main(
    scenario: Scenario,
    provisioned: Provisioned,
    functions: Mapping[str, loading.Function],
    scratch: Path,
    live: bool,
    tap: Tap | None,
    log: EventLog | None,
    progress: Step,
) -> Run:
    env = Environment(scenario, live, tap, log)
    nodes = _build_fleet(env, provisioned, functions, scratch)
    function = functions.get(loading.GATEWAY)
    gateway_host = _build_gateway(env, provisioned.authority, nodes, function, scratch)
    failures, logger = _Failures(env, bool(functions)), logging.getLogger("ironwood_iot")
    asyncio.get_running_loop().set_exception_handler(failures.from_loop)
    logger.addHandler(failures)
    try:
        await gateway_host.start()
        await _play(env, gateway_host, nodes, progress)
        seconds = env.elapsed()
        # A gateway that is down at the end may still hold acknowledged readings on its disk.
        if env.invariants.code_failure is None:
            await gateway_host.end_outages()
    finally:
        await gateway_host.stop()
        logger.removeHandler(failures)
    return Run(env, gateway_host, nodes, seconds, env.invariants.conclude(scenario.file.seed))


def _expire(limit: asyncio.Timeout) -> None:
    if not limit.expired():
        limit.reschedule(0)


async def _play(
    env: Environment, gateway_host: SimulatedGateway, nodes: list[SimulatedNode], progress: Step
) -> None:
    file = env.scenario.file
    unfinished, all_finished = set(nodes), asyncio.Event()

    def finished(node: SimulatedNode) -> None:
        unfinished.discard(node)
        if not unfinished:
            all_finished.set()

    for node in nodes:
        node.on_progress, node.on_finished = progress, finished
        node.power_on()
    injections = [
        asyncio.create_task(
            faults.inject(
                fault, env, gateway_host, faults.affected(fault, f"fault {n}", env, nodes)
            )
        )
        for n, fault in enumerate(file.faults)
    ]
    injections += [
        asyncio.create_task(traffic.send(entry, f"commands {n}", env, gateway_host, nodes))
        for n, entry in enumerate(file.commands)
    ]
    try:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(file.duration + file.drain) as limit:
                env.invariants.on_code_failure = functools.partial(_expire, limit)
                if env.invariants.code_failure is None:
                    await all_finished.wait()
                    await gateway_host.commander.settled.wait()
    finally:
        env.invariants.on_code_failure = lambda: None
        for injection in injections:
            injection.cancel()
        lives = [life for node in nodes if (life := node.power_off())]
        for outcome in await asyncio.gather(*injections, *lives, return_exceptions=True):
            if isinstance(outcome, Exception):
                env.invariants.violations.append(f"a fault or a node failed with {outcome!r}")
