"""Who may look: the Host header must be one of ours, and off loopback there must be a token."""

import base64
import hmac
import ipaddress

from aiohttp import web

from ironwood_iot import InputError
from ironwood_iot.integrations.settings import WebSettings, secret
from ironwood_iot.transport.address import parse_host_port

MIN_TOKEN_CHARACTERS = 16


def _ip(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def _is_loopback(host: str) -> bool:
    return host == "localhost" or ((address := _ip(host)) is not None and address.is_loopback)


class Access:
    def __init__(self, settings: WebSettings, bound_host: str) -> None:
        token = secret(settings.token, settings.token_file, "web.token")
        self._local = _is_loopback(bound_host)
        if token is None and not self._local:
            raise InputError(
                f"the status page needs a token to listen on {settings.bind}; set web.token_file, "
                "or bind it to 127.0.0.1"
            )
        if token is not None and len(token) < MIN_TOKEN_CHARACTERS:
            raise InputError(
                f"web.token is too short; use {MIN_TOKEN_CHARACTERS} characters or more"
            )
        self._token = token and token.encode()
        self._names = {name.lower() for name in (*settings.hosts, bound_host)}

    def check(self, request: web.Request) -> None:
        if not self._is_our_host(request.headers.get("Host", "")):
            raise web.HTTPMisdirectedRequest(text="Unknown host name. Add it to web.hosts.\n")
        if self._token and not hmac.compare_digest(_offered_token(request), self._token):
            raise web.HTTPUnauthorized(
                text="Give the token as a Bearer token, or as the password of any user.\n",
                headers={"WWW-Authenticate": 'Basic realm="ironwood", charset="UTF-8"'},
            )

    def _is_our_host(self, header: str) -> bool:
        """A page elsewhere can point a name of its own at us, but not an address."""
        try:
            host = parse_host_port(header)[0].lower()
        except InputError:
            return False
        by_address = not self._local and _ip(host) is not None
        return bool(host) and (by_address or _is_loopback(host) or host in self._names)


def _offered_token(request: web.Request) -> bytes:
    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    try:
        if scheme.lower() == "basic":
            return base64.b64decode(value).partition(b":")[2]
        return value.encode() if scheme.lower() == "bearer" else b""
    except ValueError:
        return b""
