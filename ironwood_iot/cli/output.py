"""The daemon's standard output: one line for each event."""

import asyncio
import json
import os
import select
import sys
from collections.abc import AsyncIterator, Iterable
from typing import Any

from ironwood_iot.gateway.events import CommandResult, Event, Joined, Left, Reading
from ironwood_iot.support.text import printable
from ironwood_iot.support.times import format_moment
from ironwood_iot.transport.address import Address


def format_records(records: Iterable[dict[str, Any]]) -> str:
    """Records with their JSON labels, as in temp=21.5 Cel, open=true."""

    def one(record: dict[str, Any]) -> str:
        value = next(record[label] for label in ("v", "vs", "vb", "vd", "s") if label in record)
        return (
            f"{record['n']}={json.dumps(value, ensure_ascii=False)} {record.get('u', '')}".strip()
        )

    return ", ".join(map(one, records))


def _describe(event: Event) -> str:
    fields = event.to_json()
    if isinstance(event, Reading):
        detail = format_records(fields["records"])
    elif isinstance(event, Joined):
        detail = f"joined from {event.address} ({event.suite})"
    elif isinstance(event, Left):
        detail = f"left ({event.reason})"
    elif isinstance(event, CommandResult):
        detail = f"command {event.name} ({event.id}): {event.status}"
    else:
        detail = f"is {fields['event']}"
    return printable(f"{format_moment(event.time)} {event.device}: {detail}")


def print_listening(address: tuple[str, int], as_json: bool) -> None:
    host, port = address
    line = json.dumps({"event": "listening", "host": host, "port": port})
    print(line if as_json else f"Listening on coap://{Address(host, port)}", flush=True)


async def print_events(events: AsyncIterator[Event], as_json: bool) -> None:
    """A stalled reader holds the events back, and never the event loop."""
    descriptor, encoding = sys.stdout.fileno(), sys.stdout.encoding
    async for event in events:
        line = json.dumps(event.to_json()) if as_json else _describe(event)
        data = f"{line}\n".encode(encoding, "backslashreplace")
        while data:
            data = data[os.write(descriptor, data[: select.PIPE_BUF]) :]
            # Before taking the next event, which may be what acknowledges it.
            await _writable(descriptor)


async def _writable(descriptor: int) -> None:
    if select.select([], [descriptor], [], 0)[1]:
        return
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    loop.add_writer(descriptor, ready.set)
    try:
        await ready.wait()
    finally:
        loop.remove_writer(descriptor)
