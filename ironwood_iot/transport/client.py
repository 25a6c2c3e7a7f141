"""The asking side of one whole request: blocks, Echo and OSCORE."""

from collections.abc import Awaitable, Callable
from typing import Any

from aiocoap import Message

from ironwood_iot.errors import MalformedError
from ironwood_iot.transport import codec
from ironwood_iot.transport.blockwise import MAX_PLAIN_BODY
from ironwood_iot.transport.link import MAX_SIZE_EXPONENT, Link, size_exponent
from ironwood_iot.transport.machine import Machine
from ironwood_iot.transport.messages import Code, Path, Response
from ironwood_iot.transport.oscore import SecurityContext

_ECHO_TRIES = 3


class Post:
    def __init__(
        self,
        exchange: Callable[[Any], Awaitable[Any]],
        machine: Machine,
        link: Link,
        context: SecurityContext | None,
        path: Path,
        query: tuple[str, ...],
    ) -> None:
        self._exchange = exchange
        self._machine = machine
        self._context = context
        self._size_exponent = size_exponent(link)
        self._options: dict[str, Any] = {"uri_path": path, "uri_query": query}
        self._protected = False

    async def run(self, payload: bytes, content_format: int | None) -> Response:
        if len(payload) > 16 << self._size_exponent:
            self._options["request_tag"] = (self._machine.random(2),)
            answer = await self._upload(payload, content_format)
        elif self._size_exponent < MAX_SIZE_EXPONENT:
            small_blocks = (0, False, self._size_exponent)
            answer = await self._ask(payload, content_format=content_format, block2=small_blocks)
        else:
            answer = await self._ask(payload, content_format=content_format)
        if answer.opt.block2 is not None:
            answer = await self._download(answer)
        return Response(
            int(answer.code),
            answer.payload,
            codec.content_format(answer),
            answer.opt.max_age,
            protected=self._protected,
        )

    async def _upload(self, payload: bytes, content_format: int | None) -> Any:
        sent = 0
        while True:
            size = 16 << self._size_exponent
            more = sent + size < len(payload)
            block = (sent // size, more, self._size_exponent)
            answer = await self._ask(
                payload[sent : sent + size], content_format=content_format, block1=block
            )
            if not more or not answer.code.is_successful():
                return answer
            if answer.opt.block1 is None or (self._context is not None and not self._protected):
                raise MalformedError("a block was not acknowledged as one")
            sent += size
            self._size_exponent = min(self._size_exponent, answer.opt.block1.size_exponent)

    async def _download(self, first: Any) -> Any:
        body, answer, protected = b"", first, self._protected
        while answer.code.is_successful():
            block = answer.opt.block2
            if (
                block is None
                or block.start != len(body)
                or not block.is_valid_for_payload_size(len(answer.payload))
                or (block.more and not answer.payload)
                or (answer.opt.etag, self._protected) != (first.opt.etag, protected)
            ):
                raise MalformedError("the blocks of the answer do not fit together")
            body += answer.payload
            if len(body) > MAX_PLAIN_BODY:
                raise MalformedError(f"the answer is longer than {MAX_PLAIN_BODY} bytes")
            if not block.more:
                first.payload = body
                return first
            following = (len(body) // block.size, False, block.size_exponent)
            answer = await self._ask(b"", block2=following)
        return answer

    async def _ask(self, payload: bytes, **options: Any) -> Any:
        """One message and its answer, sent again with Echo if the peer asks for that."""
        echo = None
        for _ in range(_ECHO_TRIES):
            message = Message(
                code=Code.POST, payload=payload, echo=echo, **self._options, **options
            )
            answer = await self._protected_exchange(message)
            # An Echo that did not come under OSCORE says nothing to a protected request.
            trusted = self._protected or self._context is None
            echo = answer.opt.echo if answer.code == Code.UNAUTHORIZED and trusted else None
            if echo is None:
                break
        return answer

    async def _protected_exchange(self, message: Any) -> Any:
        context, request_id = self._context, None
        if context is not None:
            message, request_id = context.protect(message)
        await self._machine.pace()
        answer = await self._exchange(message)
        self._protected = context is not None and answer.opt.oscore is not None
        if context is not None and self._protected:
            answer = context.unprotect_response(answer, request_id)
        await self._machine.pace()
        return answer
