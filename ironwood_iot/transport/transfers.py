"""The serving side of block-wise transfer (RFC 7959), bounded in size, number and time."""

import hashlib
from collections.abc import Callable
from typing import Any

from ironwood_iot.support.tables import Recent
from ironwood_iot.transport.link import MAX_SIZE_EXPONENT
from ironwood_iot.transport.messages import Path, Response

# Whose it is (an address, or an OSCORE context), its path and query, and its Request-Tags.
Key = tuple[object, Path, tuple[str, ...], tuple[bytes, ...]]
PER_OWNER = 4


class Transfer:
    """One request's body on its way in, and its answer on the way out."""

    __slots__ = ("answer", "body", "credit", "etag", "proved", "size_exponent")

    def __init__(self) -> None:
        self.body = b""
        self.answer: Response | None = None
        self.etag = b""
        self.size_exponent = MAX_SIZE_EXPONENT
        self.credit: float = 0  # bytes that may still be sent to an unproved address
        self.proved = False

    def add_block(self, block: Any, payload: bytes) -> bool:
        """Whether the block continues the body, repeats part of it, or begins it anew."""
        start, end = block.start, block.start + len(payload)
        if self.body[start:end] == payload and (block.more or end == len(self.body)):
            return True
        if start not in (0, len(self.body)):
            return False
        self.body = self.body[:start] + payload
        self.answer = None
        return True

    def keep(self, answer: Response) -> None:
        self.answer = answer
        # Lets a client see that a block is from another answer than the one it began.
        self.etag = hashlib.sha256(answer.payload).digest()[:2]


class Transfers:
    def __init__(self, capacity: int, lifetime: float, clock: Callable[[], float]) -> None:
        self._table: Recent[Key, Transfer] = Recent(capacity, lifetime, clock, self._removed)
        self._keys_of: dict[object, list[Key]] = {}

    def __len__(self) -> int:
        return len(self._table)

    def get(self, key: Key) -> Transfer | None:
        return self._table.get(key)

    @property
    def crowded(self) -> bool:
        return 2 * len(self._table) >= self._table.capacity

    def put(self, key: Key, transfer: Transfer) -> None:
        keys = self._keys_of.setdefault(key[0], [])
        if key not in keys:
            keys.append(key)
            if len(keys) > PER_OWNER:
                self._table.remove(keys[0])
        self._table.put(key, transfer)

    def remove(self, key: Key) -> None:
        self._table.remove(key)

    def _removed(self, key: Key, _: Transfer) -> None:
        keys = self._keys_of[key[0]]
        keys.remove(key)
        if not keys:
            del self._keys_of[key[0]]
