"""From the gateway's events to MQTT messages."""

import itertools
from collections.abc import Iterator
from typing import Any

from ironwood_iot import CommandResult, Event, Joined, Left, Offline, Online, Reading, Record
from ironwood_iot.integrations.mqtt.home_assistant import Discovery, Entity
from ironwood_iot.integrations.mqtt.topics import Publication, Topics, as_json, presence
from ironwood_iot.support.times import format_moment

MAX_NAMES = 64  # of one device, remembered and announced
_MAX_REMEMBERED_TEXT = 255  # which is also the most that Home Assistant takes
# For each name that a device has reported: its kind, its unit and its latest value.
Known = dict[str, tuple[Any, str | None, Any]]


def _values(record: Record) -> Iterator[tuple[str, Entity, Any]]:
    if isinstance(record.value, bool):
        yield record.name, Entity("boolean", None), record.value
    elif isinstance(record.value, str | bytes):
        yield record.name, Entity("text", None), record.to_json().get("vd", record.value)
    elif record.value is not None:
        yield record.name, Entity("number", record.unit), record.value
    if record.sum is not None:  # no SenML name has a space, so this clashes with none
        yield f"{record.name} sum", Entity("number", record.unit and f"{record.unit}·s"), record.sum


class Translator:
    def __init__(self, topics: Topics, discovery: Discovery | None) -> None:
        self._topics = topics
        self._discovery = discovery

    def translate(self, event: Event, known: Known) -> Iterator[Publication]:
        """`known` is that of the event's device, and is brought up to date."""
        topics, device = self._topics, event.device
        if isinstance(event, Reading):
            yield from self._reading(event, known)
        elif isinstance(event, Left) and event.reason == "revoked":
            yield from self.withdrawal(device, known)
        elif isinstance(event, Joined | Online | Offline | Left):
            yield presence(topics.availability(device), isinstance(event, Joined | Online))
        elif isinstance(event, CommandResult):
            fields = {"id": event.id, "command": event.name, "status": event.status}
            yield as_json(topics.result(device), fields | {"value": event.value}, retain=False)

    def announcements(self, device: str, known: Known) -> Iterator[Publication]:
        if self._discovery is not None:
            for name, (kind, unit, _) in known.items():
                yield self._discovery.announcement(device, name, Entity(kind, unit))

    def withdrawal(self, device: str, known: Known) -> Iterator[Publication]:
        """An empty retained message deletes the one before it."""
        for announcement in self.announcements(device, known):
            yield Publication(announcement.topic, b"")
        known.clear()
        yield Publication(self._topics.state(device), b"")
        yield Publication(self._topics.availability(device), b"")

    def _reading(self, reading: Reading, known: Known) -> Iterator[Publication]:
        """A message for each moment in the reading, with the device's other values as they were."""
        for moment, records in itertools.groupby(reading.records, lambda record: record.time):
            state = {name: value for name, (_, _, value) in known.items()}
            for name, entity, value in itertools.chain.from_iterable(map(_values, records)):
                state[name] = value
                if name in known or len(known) < MAX_NAMES:
                    yield from self._rediscovery(reading.device, name, entity, known)
                    known[name] = (
                        *entity,
                        value[:_MAX_REMEMBERED_TEXT] if entity.kind == "text" else value,
                    )
            state |= {"_time": format_moment(moment or reading.time), "_id": reading.id}
            yield as_json(self._topics.state(reading.device), state)

    def _rediscovery(
        self, device: str, name: str, entity: Entity, known: Known
    ) -> Iterator[Publication]:
        before = Entity(*known[name][:2]) if name in known else None
        if self._discovery is not None and entity != before:
            announcement = self._discovery.announcement(device, name, entity)
            if (
                before
                and (old_topic := self._discovery.topic(device, name, before)) != announcement.topic
            ):
                yield Publication(old_topic, b"")
            yield announcement
