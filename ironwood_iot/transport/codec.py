"""aiocoap's decoder, made safe for a stranger's datagrams."""

from collections.abc import Callable
from typing import Any

from aiocoap import ContentFormat, Message, OptionNumber
from aiocoap.error import UnparsableMessage
from aiocoap.options import Options

from ironwood_iot.errors import MalformedError

# aiocoap takes time quadratic in the number of options.
MAX_HEAD_BYTES = 384
_MAX_TOKEN_BYTES = 8
# These enumerations remember, for good, every number that they are ever shown.
_MEMORIES = [kind._value2member_map_ for kind in (OptionNumber, ContentFormat)]
_MOST_REMEMBERED = 1024
_UNDERSTOOD = {
    OptionNumber.URI_HOST,
    OptionNumber.URI_PORT,
    OptionNumber.URI_PATH,
    OptionNumber.URI_QUERY,
    OptionNumber.ACCEPT,
    OptionNumber.BLOCK1,
    OptionNumber.BLOCK2,
}


def parse(read: Callable[..., Any], *arguments: object) -> Any:
    """Make any call in which aiocoap reads options from a peer."""
    try:
        return read(*arguments)
    except (UnparsableMessage, UnicodeDecodeError):
        raise MalformedError("the CoAP message is malformed") from None
    finally:
        for memory in _MEMORIES:
            if len(memory) > _MOST_REMEMBERED:
                _forget_unnamed(memory)


def _forget_unnamed(memory: dict[int, Any]) -> None:
    for number, member in list(memory.items()):
        if vars(member).keys() == {"_value_"}:
            del memory[number]


def check_options_end(encoded: bytes) -> None:
    """Refuse options, perhaps followed by a payload, that run on too long."""
    if len(encoded) > MAX_HEAD_BYTES and not Options().decode(encoded[:MAX_HEAD_BYTES]):
        raise MalformedError("the CoAP options are too long")


def decode(data: bytes) -> Any:
    token_bytes = data[0] & 15 if data else 0
    if token_bytes > _MAX_TOKEN_BYTES or len(data) < 4 + token_bytes:
        raise MalformedError("the CoAP header is malformed")
    message = parse(Message.decode, data[:MAX_HEAD_BYTES])
    if len(data) > MAX_HEAD_BYTES:
        if not message.payload:
            raise MalformedError("the CoAP options are too long")
        message.payload += data[MAX_HEAD_BYTES:]
    return message


def has_unknown_critical_option(message: Any) -> bool:
    return any(number & 1 and number not in _UNDERSTOOD for number in message.opt._options)


def content_format(message: Any) -> int | None:
    value = message.opt.content_format
    return None if value is None else int(value)
