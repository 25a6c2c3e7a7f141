"""Uniform draws from a source of random bytes, which is `os.urandom` unless one is passed in."""

import functools
import os
from collections.abc import Callable

Random = Callable[[int], bytes]

system_random: Random = os.urandom


@functools.cache
def _sieve(bound: int) -> tuple[bytes, bytes]:
    """A table that reduces a byte below `bound`, and the bytes that would bias the result."""
    return bytes(byte % bound for byte in range(256)), bytes(range(256 - 256 % bound, 256))


def below(random: Random, bound: int, count: int, drawn: bytes = b"") -> bytes:
    """`count` independent values, each uniform in range(bound), for a bound up to 256.

    Random bytes already `drawn` are used first, which lets several draws share one system call.
    """
    table, biased = _sieve(bound)
    values = drawn.translate(table, biased)
    while len(values) < count:
        values += random(count + count // 4 + 4).translate(table, biased)
    return values[:count]


def between(random: Random, low: float, high: float) -> float:
    """A uniform number from `low` to `high`, for jitter."""
    return low + (high - low) * int.from_bytes(random(4)) / 2**32
