"""One socket that both serves and asks."""

import functools
from typing import Any

from aiocoap import CON, EMPTY, NON, RST, Message

from ironwood_iot.errors import MalformedError
from ironwood_iot.support import meter
from ironwood_iot.transport import codec
from ironwood_iot.transport.address import Address
from ironwood_iot.transport.client import Post
from ironwood_iot.transport.exchange import Exchange
from ironwood_iot.transport.link import Link
from ironwood_iot.transport.machine import Machine
from ironwood_iot.transport.messages import Path, Response, Service
from ironwood_iot.transport.oscore import SecurityContext
from ironwood_iot.transport.server import Capacity, Server

_TOKEN_BYTES = 4  # RFC 7252 section 5.3.1, against answers forged from off the path


class Endpoint:
    def __init__(
        self, service: Service, machine: Machine, link: Link, capacity: Capacity, bind: Address
    ) -> None:
        self._service = service
        self._machine = machine
        self._link = link
        self._message_id = int.from_bytes(machine.random(2))
        self._exchanges: dict[tuple[str, int], list[Exchange]] = {}
        self._server = Server(service, machine, link, capacity, self._send, self._next_message_id)
        self._carrier = machine.open(bind, self.receive)

    @property
    def address(self) -> Address:
        return self._carrier.address

    @property
    def transfers(self) -> int:
        return len(self._server.assembler)

    async def close(self, grace: float = 0) -> None:
        """Take no more requests, and give those in hand `grace` seconds to be answered."""
        try:
            await self._server.close(grace)
        finally:
            self._carrier.close()

    async def post(
        self,
        peer: Address,
        path: Path,
        payload: bytes,
        content_format: int | None,
        context: SecurityContext | None = None,
        query: tuple[str, ...] = (),
    ) -> Response:
        """Raises `UnreachableError` on silence, and a `PeerError` on a damaged answer."""
        exchange = functools.partial(self._exchange, peer)
        post = Post(exchange, self._machine, self._link, context, path, query)
        return await post.run(payload, content_format)

    def receive(self, data: bytes, peer: Address) -> None:
        """Where every datagram comes in. It never raises."""
        meter.count("datagram")
        try:
            message = codec.decode(data)
        except MalformedError:
            self._service.dropped("not_coap", peer)
            return
        if message.code.is_request() and message.mtype in (CON, NON):
            self._server.receive(message, data, peer)
            return
        is_answer = message.code.is_response() or (message.code is EMPTY and message.mtype > NON)
        if is_answer and any(each.offer(message) for each in self._exchanges.get(peer.pair, ())):
            return
        if message.mtype is CON:  # a ping, or an answer that nobody waits for
            self._send(Message(code=EMPTY, _mtype=RST, _mid=message.mid).encode(), peer)

    async def _exchange(self, peer: Address, request: Any) -> Any:
        request.token = self._machine.random(_TOKEN_BYTES)
        exchange = Exchange(request, self._link, lambda data: self._send(data, peer))
        running = self._exchanges.setdefault(peer.pair, [])
        running.append(exchange)
        try:
            return await exchange.run(self._next_message_id(), self._machine.random)
        finally:
            running.remove(exchange)
            if not running:
                del self._exchanges[peer.pair]

    def _send(self, data: bytes, peer: Address) -> None:
        self._carrier.send(data, peer)

    def _next_message_id(self) -> int:
        self._message_id = (self._message_id + 1) & 0xFFFF
        return self._message_id
