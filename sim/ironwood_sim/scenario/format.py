"""Reading a scenario, and resolving it into groups with their chips and links."""

import copy
import os
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from ironwood_iot.errors import InputError
from ironwood_iot.gateway.settings import GatewaySettings
from ironwood_iot.support import settings
from ironwood_iot.support.text import nearest, printable, quoted
from ironwood_sim.models.chips import Chip
from ironwood_sim.models.links import KINDS
from ironwood_sim.models.links.base import LinkSpec
from ironwood_sim.scenario import layout, no_effect
from ironwood_sim.scenario.checks import check_names, check_sense, require, too_fast_gateway
from ironwood_sim.scenario.schema import (
    FORMAT_VERSION,
    Group,
    Scenario,
    ScenarioFile,
    Table,
)

_PACKAGE = resources.files(__package__)


def built_in_texts() -> dict[str, str]:
    entries = sorted((_PACKAGE / "scenarios").iterdir(), key=lambda entry: entry.name)
    return {entry.name.removesuffix(".toml"): entry.read_text("utf-8") for entry in entries}


def parse_built_in(name: str) -> Table:
    return settings.parse_toml(built_in_texts()[name], name)


def profiles_text() -> str:
    return (_PACKAGE / "profiles.toml").read_text("utf-8")


def read(name: str) -> tuple[str, Table]:
    """The short name and contents of a scenario file, or of a built-in one."""
    built_in, path = built_in_texts(), Path(name)
    if name in built_in and not path.is_file():
        return name, parse_built_in(name)
    if path.name == name and not path.suffix and not path.exists():
        raise InputError(f"there is no scenario {quoted(name)}; {nearest(name, built_in)}")
    table = settings.read_toml(path, "the scenario")
    _anchor_files(table, path.absolute().parent)
    return path.stem, table


def _anchor_files(table: Table, folder: Path) -> None:
    """Count the files that a scenario names from its folder. `resolve` refuses wrong types."""

    def anchored(file: str) -> str:
        # pathlib's expanduser raises for a user that does not exist.
        return file if "\0" in file else str(folder / os.path.expanduser(file))  # noqa: PTH111

    groups = table.get("groups")
    for part in (table.get("gateway"), *(groups.values() if isinstance(groups, dict) else ())):
        if not isinstance(part, dict):
            continue
        if isinstance(code := part.get("code"), str):
            file, _, function = code.rpartition(":")
            if file.endswith(".py"):
                part["code"] = f"{anchored(file)}:{function}"
        laid_out = part.get("layout")
        if isinstance(laid_out, dict) and isinstance(listed := laid_out.get("file"), str):
            laid_out["file"] = listed and anchored(listed)


def override(table: Table, changes: Mapping[str, object]) -> Table:
    """A copy with keys like "groups.sensors.count" or "faults.1.at" set."""
    table = copy.deepcopy(table)
    for dotted, value in changes.items():
        *parents, last = dotted.split(".")
        place: Any = table
        for depth, part in enumerate(parents):
            if isinstance(place, list) and part.isdecimal() and 1 <= int(part) <= len(place):
                place = place[int(part) - 1]
            elif isinstance(place, dict) and parents[:depth] == ["groups"] and part not in place:
                raise InputError(f"there is no group {quoted(part)}; {nearest(part, place)}")
            else:
                place = place.setdefault(part, {}) if isinstance(place, dict) else None
        if not isinstance(place, dict):
            raise InputError(f"{quoted(dotted)} is not a key; write it like groups.NAME.count")
        place[last] = value
    return table


def resolve(name: str, table: Table) -> Scenario:
    source = f"scenario {quoted(name)}"
    if isinstance(version := table.get("version"), int) and version > FORMAT_VERSION:
        raise InputError(f"{source} has format version {version}; upgrade ironwood-iot")
    file = settings.convert(table, ScenarioFile, source)
    built_in = settings.parse_toml(profiles_text(), "the built-in profiles")
    chips = {
        chip: settings.convert(fields, Chip, source, f"chips.{printable(chip)}")
        for chip, fields in _inherit(built_in["chips"], file.chips, "chips", source).items()
    }
    links = {
        link: _link(fields if file.loss is None else fields | {"loss": file.loss}, link, source)
        for link, fields in _inherit(built_in["links"], file.links, "links", source).items()
    }
    check_names(file, chips, links, source)
    groups = tuple(
        Group(group, count, spec, chips[spec.chip], links[spec.link])
        for (group, spec), count in zip(file.groups.items(), _counts(file), strict=True)
        if count
    )
    check_sense(file, groups, source)
    layout.check_site(file.site, source)
    groups = tuple(layout.placed(group, file, source) for group in groups)
    gateway = chips[file.gateway.chip], _settings(file, groups, source)
    warnings = (
        *no_effect.find(file, groups, table),
        *too_fast_gateway(file, gateway[0], built_in["chips"]),
    )
    return Scenario(name, file, groups, *gateway, warnings)


def _merged(base: Table, changes: Table) -> Table:
    merged = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = base[key] | value if both_tables else value
    return merged


def _inherit(
    built_in: dict[str, Table], own: dict[str, Table], section: str, source: str
) -> dict[str, Table]:
    """Each entry laid over the earlier one that it is `like`, or that has its name."""
    known: dict[str, Table] = {}
    for is_own, entries in enumerate((built_in, own)):
        for name, entry in entries.items():
            like = entry.get("like", name)
            if "like" in entry:
                require(str(like), known, f"{section}.{printable(name)}.like", source)
            changes = {key: value for key, value in entry.items() if key != "like"}
            if is_own and isinstance(cycles := changes.get("cycles", {}), dict):
                # A figure that is changed no longer has the built-in one's source.
                changed = [key for key in (*changes, *cycles) if key not in ("cycles", "sources")]
                changes = _merged({"sources": dict.fromkeys(changed, "this scenario")}, changes)
            if is_own and section == "links" and like not in known:
                changes = _merged(_usual_currents(built_in, changes.get("kind", "plain")), changes)
            known[name] = _merged(known.get(like, {}), changes)
    return known


def _usual_currents(built_in: dict[str, Table], kind: object) -> Table:
    """Those of the hungriest built-in link of a kind, so that no radio runs for nothing."""
    of_kind = (link for link in built_in.values() if link.get("kind") == kind)
    link = max(of_kind, key=lambda link: link["receive_ma"], default={})
    keys = link.keys() & {"transmit_ma", "receive_ma", "sleep_ua", "poll_interval", "poll_uc"}
    sources = {key: link["sources"][key] for key in sorted(keys)}
    return {key: link[key] for key in sources} | {"sources": sources}


def _link(fields: Table, name: str, source: str) -> LinkSpec:
    key, kind = f"links.{printable(name)}", str(fields.get("kind", "plain"))
    require(kind, KINDS, f"{key}.kind", source)
    return settings.convert(fields | {"kind": kind}, KINDS[kind], source, key)


def _counts(file: ScenarioFile) -> list[int]:
    """The groups' sizes, scaled to `nodes` by largest remainder."""
    counts = [group.count for group in file.groups.values()]
    if file.nodes is None:
        return counts
    shares = [divmod(count * file.nodes, sum(counts)) for count in counts]
    spare = file.nodes - sum(whole for whole, _ in shares)
    rounded_up = sorted(range(len(counts)), key=lambda index: -shares[index][1])[:spare]
    return [whole + (index in rounded_up) for index, (whole, _) in enumerate(shares)]


def _settings(file: ScenarioFile, groups: tuple[Group, ...], source: str) -> GatewaySettings:
    """The gateway is as patient as its slowest link needs, unless the scenario says otherwise."""
    slowest = max(group.link.coap().ack_timeout for group in groups)
    suited = {"link": {"ack_timeout": slowest}, "handshake_lifetime": max(300.0, 150 * slowest)}
    table = _merged(suited, file.gateway.settings)
    return settings.convert(table, GatewaySettings, source, "gateway.settings")
