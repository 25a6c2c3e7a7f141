"""Counts of the work that a handshake really does, for whoever wants to put a price on it.

No meter is installed by default, and counting is then one context-variable look-up.
"""

from collections import Counter
from contextvars import ContextVar
from typing import Literal

Operation = Literal[
    "aes_block",
    "agreement",  # steps 2 to 7, apart from their generators
    "artin_generator",  # in the freely reduced β and β′
    "datagram",  # received
    "ed25519_verify",
    "field_multiply",  # with its addition, in step 8
    "mlkem_decapsulate",
    "mlkem_encapsulate",
    "mlkem_keygen",
    "node_handshake",  # all of it but step 8 and the primitives
    "sha256_block",
    "x25519",
]


class Meter:
    def __init__(self) -> None:
        self.counts: Counter[Operation] = Counter()

    def encrypted(self, key: bytes, nonce: bytes) -> None:
        """Hears of every AEAD encryption, so that a subclass can watch for a repeated nonce."""

    def derived(self, secret: bytes, salt: bytes, sender_id: bytes, recipient_id: bytes) -> None:
        """Hears of every new OSCORE context, so that a subclass can compare its two ends."""


current: ContextVar[Meter | None] = ContextVar("meter", default=None)


def count(operation: Operation, times: int = 1) -> None:
    if (meter := current.get()) is not None:
        meter.counts[operation] += times


def count_hash(size: int) -> None:
    """SHA-256 pads its input with nine bytes or more, to whole blocks of 64."""
    if (meter := current.get()) is not None:
        meter.counts["sha256_block"] += (size + 72) // 64


def count_hmac(size: int) -> None:
    """HMAC adds a block for each padded key and one for the outer hash."""
    if current.get() is not None:
        count_hash(size + 3 * 64)
