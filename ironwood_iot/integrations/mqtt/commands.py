"""From a message on a `set` topic to the gateway's commands."""

from collections.abc import AsyncIterator
from typing import Any

from ironwood_iot import Gateway, InputError, IronwoodError
from ironwood_iot.protocol.extensions import parse_value
from ironwood_iot.support.times import parse_duration

MAX_PAYLOAD_BYTES = 4096
MAX_COMMANDS = 16
_TIMEOUT_SECONDS = 30


def _parse(command: str | None, payload: bytes) -> dict[str, Any]:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise InputError(f"the message is over {MAX_PAYLOAD_BYTES} bytes long")
    try:
        value = parse_value(payload.decode("utf-8-sig")) if payload else None
    except UnicodeDecodeError:
        raise InputError("the message is not UTF-8") from None
    if command is not None:
        return {command: value}
    if (
        not isinstance(value, dict)
        or not 0 < len(value.keys() - {"_id", "_timeout"}) <= MAX_COMMANDS
    ):
        raise InputError(
            f'send a JSON object of 1 to {MAX_COMMANDS} commands, like {{"level": 80}}'
        )
    return value


def _usual_timeout(gateway: Gateway, device: str) -> float:
    """A sleeping node gets two of its reports to collect a command in."""
    status = gateway.device(device)
    return _TIMEOUT_SECONDS + (2 * (status.interval or 3600) if status and status.sleeps else 0)


async def submit(
    gateway: Gateway, device: str, command: str | None, payload: bytes
) -> AsyncIterator[dict[str, Any]]:
    """Queue the message's commands, and yield a result for each that is refused."""
    try:
        commands = _parse(command, payload)
        given_id = commands.pop("_id", None)
        timeout = parse_duration(commands.pop("_timeout", _usual_timeout(gateway, device)))
    except InputError as error:
        yield {"id": None, "command": command, "status": "refused", "value": str(error)}
        return
    for name, value in commands.items():
        own_id = None if given_id is None else f"{given_id}" + f":{name}" * (len(commands) > 1)
        try:
            await gateway.enqueue(device, name, value, timeout=timeout, id=own_id)
        except IronwoodError as error:
            yield {"id": own_id, "command": name, "status": "refused", "value": str(error)}
