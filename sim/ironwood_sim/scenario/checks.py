"""What a scenario is refused or warned for, beyond the types of its keys."""

from collections.abc import Iterable, Iterator

from ironwood_iot.core.parameters import PROFILES
from ironwood_iot.errors import InputError
from ironwood_iot.support.text import nearest, quoted
from ironwood_sim.models.chips import Chip
from ironwood_sim.models.links.mesh import Mesh
from ironwood_sim.scenario.schema import (
    MAX_COMMANDS,
    MAX_GROUP_NAME_BYTES,
    MAX_NODES,
    MAX_READINGS,
    Commands,
    Fault,
    Group,
    ScenarioFile,
    Table,
)


def require(name: str, known: Iterable[str], key: str, source: str) -> None:
    if name not in known:
        raise InputError(f"{source}: {key} cannot be {quoted(name[:60])}; {nearest(name, known)}")


def check_names(
    file: ScenarioFile, chips: Iterable[str], links: Iterable[str], source: str
) -> None:
    if not file.groups:
        raise InputError(f"{source}: groups is empty; add a table like [groups.sensors]")
    require(file.profile, PROFILES, "profile", source)
    require(file.gateway.chip, chips, "gateway.chip", source)
    for name, group in file.groups.items():
        if not name.isprintable() or not 0 < len(name.encode()) <= MAX_GROUP_NAME_BYTES:
            raise InputError(
                f"{source}: the group name {quoted(name[:60])} must be 1 to "
                f"{MAX_GROUP_NAME_BYTES} bytes of printable text"
            )
        require(group.chip, chips, f"groups.{name}.chip", source)
        require(group.link, links, f"groups.{name}.link", source)
    for key, entry in file.timed():
        if entry.group is not None:
            require(entry.group, file.groups, f"{key}.group", source)


def too_fast_gateway(file: ScenarioFile, chip: Chip, built_in: dict[str, Table]) -> Iterator[str]:
    """A warning, if a microcontroller's built-in cost is used for larger matrices than it is of."""
    small = (each for name, each in built_in.items() if name != "host" and "cycles" in each)
    if file.profile != "b16f256" and chip.cycles.agreement in (
        each["cycles"]["agreement"] for each in small
    ):
        yield (
            f"gateway.chip has its cost for b16f256, so it is too fast for {file.profile}; "
            "give it a cycles.agreement of your own"
        )


def planned_readings(file: ScenarioFile, groups: tuple[Group, ...]) -> float:
    total = 0.0
    for group in groups:
        most, limit = file.duration / group.spec.interval, group.spec.readings
        total += group.count * (most if limit is None else min(most, limit))
    return total


def chosen_nodes(entry: Fault | Commands, groups: tuple[Group, ...]) -> int:
    return round(entry.fraction * sum(g.count for g in groups if entry.group in (None, g.name)))


def _planned_commands(entry: Commands, file: ScenarioFile, groups: tuple[Group, ...]) -> float:
    span = entry.ends(file.duration) - entry.at
    if entry.rate:
        return entry.count * entry.rate * span
    bursts = max(1, span / entry.every) if entry.every else 1
    return entry.count * chosen_nodes(entry, groups) * bursts


def check_sense(file: ScenarioFile, groups: tuple[Group, ...], source: str) -> None:
    def refuse(problem: str) -> None:
        raise InputError(f"{source}: {problem}")

    if sum(group.count for group in groups) > MAX_NODES:
        refuse(f"it has over {MAX_NODES:,} nodes; lower a count")
    if len({group.spec.suite == "paper" for group in groups}) > 1:
        refuse("a gateway that serves the paper suite serves no other; use it for all or none")
    for group in groups:
        spec, key = group.spec, f"groups.{group.name}"
        if isinstance(spec.mhz, tuple) and (len(spec.mhz) != 2 or spec.mhz[0] > spec.mhz[1]):
            refuse(f"{key}.mhz is not a range; write one speed, or [slowest, fastest]")
        if isinstance(group.link, Mesh) and spec.layout is None:
            refuse(f"{key} is on a mesh, which needs its nodes' places; add a layout")
        if isinstance(group.link, Mesh) and group.link.router and spec.sleeps:
            refuse(f"{key} sleeps, and a router cannot; give it a link without router = true")
        if spec.arrive_at >= file.duration:
            refuse(f"{key}.arrive_at is not before the end; lower it, or raise duration")
    if planned_readings(file, groups) > MAX_READINGS:
        refuse(
            f"it makes over {MAX_READINGS:,} readings; shorten duration, or lengthen an interval"
        )
    for key, entry in file.timed():
        if entry.at >= file.duration:
            refuse(f"{key}.at is not before the end; lower it, or raise duration")
    for number, commands in enumerate(file.commands, start=1):
        if commands.rate and commands.every:
            refuse(f"commands[{number}] has both rate and every; keep one")
        if commands.ends(file.duration) <= commands.at and (commands.rate or commands.every):
            refuse(f"commands[{number}].until is not after its at; raise it")
    if sum(_planned_commands(entry, file, groups) for entry in file.commands) > MAX_COMMANDS:
        refuse(f"it makes over {MAX_COMMANDS:,} commands; lower a count or a rate")
    backups = [fault.at for fault in file.faults if fault.kind == "backup"]
    if backups and not file.gateway.state:
        refuse("there is no state to back up; set gateway.state = true")
    for number, fault in enumerate(file.faults, start=1):
        if fault.kind == "restore" and fault.at <= min(backups, default=fault.at):
            refuse(f'faults[{number}] has nothing to restore; add an earlier "backup"')
