"""Enough about every device to search and count them quickly, and to draw its small charts."""

import bisect
from array import array
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from ironwood_iot import DeviceStatus, Event, Gateway, Reading, Record

CHARTS = 4  # for each device
POINTS = 30  # in each


@dataclass(slots=True)
class _Entry:
    searched: str
    state: str
    history: "dict[str, array[float]]" = field(default_factory=dict)


class DeviceIndex:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._entries: dict[str, _Entry] = {}
        self._ordered: list[tuple[str, str]] = []
        self._states: Counter[str] = Counter()

    def add(self, status: DeviceStatus) -> None:
        name, entry = status.name, self._entries.get(status.name)
        if entry is None:
            entry = self._entries[name] = _Entry(name.casefold(), status.state)
            bisect.insort(self._ordered, (entry.searched, name))
        else:
            self._states[entry.state] -= 1
        entry.state = status.state
        self._states[status.state] += 1

    def take(self, event: Event) -> None:
        known = event.device in self._entries
        if not (known and isinstance(event, Reading)) and (
            status := self._gateway.device(event.device)
        ):
            self.add(status)
        if isinstance(event, Reading) and (entry := self._entries.get(event.device)):
            for record in event.records:
                _chart(entry, record)

    def page(self, search: str, state: str, offset: int, limit: int) -> dict[str, Any]:
        search = search.casefold()
        matching = [name for searched, name in self._ordered if search in searched]
        if state:
            matching = [name for name in matching if self._entries[name].state == state]
        devices = []
        for name in matching[offset : offset + limit]:
            if status := self._gateway.device(name):
                history = {k: list(points) for k, points in self._entries[name].history.items()}
                devices.append(status.to_json() | {"history": history})
            else:
                self._forget(name)
        return {"states": dict(+self._states), "matching": len(matching), "devices": devices}

    def _forget(self, name: str) -> None:
        entry = self._entries.pop(name)
        self._states[entry.state] -= 1
        self._ordered.remove((entry.searched, name))


def _chart(entry: _Entry, record: Record) -> None:
    if isinstance(record.value, int | float) and (
        record.name in entry.history or len(entry.history) < CHARTS
    ):
        points = entry.history.setdefault(record.name, array("d"))
        points.append(record.value)
        del points[:-POINTS]
