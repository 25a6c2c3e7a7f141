"""One confirmable request, run by aiocoap's message layer.

Each exchange has a layer of its own. A shared one scans all its exchanges at every ACK, fails
them all when one times out, and goes on retransmitting after its caller has left.
"""

import asyncio
import logging
from collections.abc import Callable
from typing import Any

from aiocoap import ACK, RST
from aiocoap.messagemanager import MessageManager
from aiocoap.numbers.constants import Reliable

from ironwood_iot.errors import UnreachableError
from ironwood_iot.support.randomness import Random, between
from ironwood_iot.transport.link import ACK_RANDOM_FACTOR, Link, transmit_wait

log = logging.getLogger(__name__)


class _DebugOnly:
    """The layer logs each retransmission as news. Here that is detail."""

    debug = info = warning = staticmethod(log.debug)


class _Remote:
    """The layer's idea of the one peer."""

    is_multicast = is_multicast_locally = False

    def as_response_address(self) -> "_Remote":
        return self


_REMOTE = _Remote()


class Exchange:
    """Stands both above the layer, as its token manager, and below it, as its socket."""

    log = _DebugOnly

    def __init__(self, request: Any, link: Link, transmit: Callable[[bytes], None]) -> None:
        self.loop = asyncio.get_running_loop()
        self._request = request
        self._link = link
        self._transmit = transmit
        self._response: asyncio.Future[Any] = self.loop.create_future()
        self._deadline: asyncio.TimerHandle | None = None
        self._layer = MessageManager(self)
        self._layer.message_interface = self

    async def run(self, message_id: int, random: Random) -> Any:
        link, request = self._link, self._request
        # The layer would draw its jitter from the global generator, which cannot be passed in.
        tuning = request.transport_tuning = Reliable()
        tuning.ACK_TIMEOUT = link.ack_timeout * between(random, 1, ACK_RANDOM_FACTOR)
        tuning.ACK_RANDOM_FACTOR = 1
        tuning.MAX_RETRANSMIT = link.max_retransmit
        request.remote = _REMOTE
        self._layer.message_id = message_id
        self._layer.send_message(request, self._reset)
        try:
            response = await self._response
        finally:
            if self._deadline:
                self._deadline.cancel()
            for _, retransmission in self._layer._active_exchanges.values():
                retransmission.cancel()
            del self._layer  # it points back here, and cycles wait for the garbage collector
        if isinstance(response, str):
            raise UnreachableError(response)
        return response

    def offer(self, message: Any) -> bool:
        """Take a message from the peer, if it belongs to this exchange."""
        by_id = message.mtype in (ACK, RST)
        if by_id and message.mid != self._request.mid:
            return False
        if message.code.is_response() and message.token != self._request.token:
            return False
        message.remote = _REMOTE
        self._layer.dispatch_message(message)
        if not self._response.done() and self._deadline is None:
            # It was an empty ACK, after which the layer would wait for ever.
            self._deadline = self.loop.call_later(transmit_wait(self._link), self.dispatch_error)
        return True

    def _end(self, outcome: Any) -> None:
        if not self._response.done():
            self._response.set_result(outcome)

    def _reset(self) -> None:
        self._end("the request was reset")

    # aiocoap calls the rest.

    def send(self, message: Any) -> None:
        self._transmit(message.encode())

    def process_response(self, response: Any) -> bool:
        self._end(response)
        return True

    def dispatch_error(self, *_: object) -> None:
        self._end("no answer")
