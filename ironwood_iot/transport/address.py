"""Where a datagram goes, and how people write that."""

import re
from typing import NamedTuple

from ironwood_iot.errors import InputError
from ironwood_iot.support.text import quoted

COAP_PORT = 5683
_HOST_PORT = re.compile(r"(?:\[([^\[\]\s]+)\]|([^:/\[\]\s]*))(?::([0-9]{1,5}))?")


class Address(NamedTuple):
    host: str
    port: int
    # Which of our own addresses the peer wrote to, in the carrier's terms. Answers leave from it.
    via: bytes = b""

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def pair(self) -> tuple[str, int]:
        return self.host, self.port


def parse_host_port(text: str, default_port: int = COAP_PORT) -> tuple[str, int]:
    found = _HOST_PORT.fullmatch(text)
    port = int(found[3] or default_port) if found else -1
    if not found or not 0 <= port <= 65535:
        raise InputError(
            f"{quoted(text)} is not HOST:PORT; write it like 127.0.0.1:{default_port} "
            f"or [::1]:{default_port}"
        )
    return found[1] or found[2], port


def parse_uri(uri: str) -> tuple[str, int]:
    scheme, _, authority = uri.partition("://")
    if scheme.lower() == "coap":
        host, port = parse_host_port(authority.removesuffix("/"))
        if host and port:
            return host.replace("%25", "%"), port  # RFC 6874 escapes the sign before a zone
    raise InputError(f"{quoted(uri)} is not a gateway's address; write it like coap://HOST:5683")
