"""`ironwood node`: a Node that reports fixed values, and prints the commands that it gets."""

import asyncio
import contextlib
import json
import math
import re
import signal
from collections.abc import Sequence

from ironwood_iot.cli.output import format_records
from ironwood_iot.errors import InputError
from ironwood_iot.node.node import Node
from ironwood_iot.protocol import senml
from ironwood_iot.protocol.extensions import Command, Json
from ironwood_iot.protocol.senml import Record
from ironwood_iot.support.text import printable, quoted

_MEASUREMENT = re.compile(r"([-+]?(?:[0-9]+(\.[0-9]*)?|(\.[0-9]+))([eE][-+]?[0-9]+)?)(?: (\S+))?")


def parse_records(assignments: Sequence[str]) -> list[Record]:
    records = [_parse_record(assignment) for assignment in assignments]
    if records:
        senml.encode(records)  # a bad name is refused before the network is touched
    return records


def _parse_record(assignment: str) -> Record:
    name, equals, text = assignment.partition("=")
    if not equals:
        raise InputError(f"{quoted(assignment)} is not NAME=VALUE; write it like temp=21.5")
    if text.lower() in ("true", "false"):
        return Record(name, text.lower() == "true")
    found = _MEASUREMENT.fullmatch(text)
    if found is None or not math.isfinite(float(found[1])):
        return Record(name, text)
    whole = not any(found.group(2, 3, 4)) and len(found[1]) < 19
    return Record(name, int(found[1]) if whole else float(found[1]), found[5])


def echo_command(command: Command) -> Json:
    shown = json.dumps(command.value, ensure_ascii=False)
    print(printable(f"Command {command.name} {shown} ({command.id})"), flush=True)
    return command.value


async def report(node: Node, records: list[Record], every: float | None) -> None:
    if every is None:
        await _report(node, records, every)
        return
    work = asyncio.create_task(_report(node, records, every))
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, work.cancel)
    with contextlib.suppress(asyncio.CancelledError):
        await work


async def _report(node: Node, records: list[Record], every: float | None) -> None:
    clock = asyncio.get_running_loop().time
    async with node:
        while True:
            started = clock()
            if records:
                await node.report(records)
                sent = format_records(record.to_json() for record in records)
                print(printable(f"Reported {sent}"), flush=True)
            else:
                await node.poll()
                print("The gateway answered.", flush=True)
            if every is None:
                return
            await asyncio.sleep(started + every - clock())
