"""The X25519 and ML-KEM exchanges that suites 2 and 3 run beside Ironwood."""

from cryptography.hazmat.primitives.asymmetric.mlkem import MLKEM768PrivateKey, MLKEM768PublicKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

from ironwood_iot.errors import RefusedError
from ironwood_iot.protocol.suites import Suite
from ironwood_iot.support import meter
from ironwood_iot.support.randomness import Random

_X25519 = 32
HELLO_BYTES = {Suite.PAPER: 0, Suite.KEYED: 0, Suite.X25519: _X25519, Suite.HYBRID: _X25519 + 1184}
REPLY_BYTES = {Suite.PAPER: 0, Suite.KEYED: 0, Suite.X25519: _X25519, Suite.HYBRID: _X25519 + 1088}


def _x25519_key(random: Random) -> X25519PrivateKey:
    meter.count("x25519")
    return X25519PrivateKey.from_private_bytes(random(_X25519))


def _x25519_secret(key: X25519PrivateKey, share: bytes) -> bytes:
    meter.count("x25519")
    try:
        return key.exchange(X25519PublicKey.from_public_bytes(share[:_X25519]))
    except ValueError:  # cryptography refuses an all-zero result
        raise RefusedError("share", "the X25519 share is of low order") from None


class Offer:
    """The node's share, and the private keys behind it."""

    def __init__(self, suite: Suite, random: Random) -> None:
        self.share = b""
        self._x25519: X25519PrivateKey | None = None
        self._mlkem: MLKEM768PrivateKey | None = None
        if suite in (Suite.X25519, Suite.HYBRID):
            self._x25519 = _x25519_key(random)
            self.share += self._x25519.public_key().public_bytes_raw()
        if suite is Suite.HYBRID:
            meter.count("mlkem_keygen")
            self._mlkem = MLKEM768PrivateKey.from_seed_bytes(random(64))
            self.share += self._mlkem.public_key().public_bytes_raw()

    def secret(self, answer: bytes) -> bytes:
        secret = b""
        if self._x25519 is not None:
            secret += _x25519_secret(self._x25519, answer)
        if self._mlkem is not None:
            meter.count("mlkem_decapsulate")
            secret += self._mlkem.decapsulate(answer[_X25519:])
        return secret


def answer(suite: Suite, offer: bytes, random: Random) -> tuple[bytes, bytes]:
    """The gateway's share, and the secret."""
    if suite not in (Suite.X25519, Suite.HYBRID):
        return b"", b""
    key = _x25519_key(random)
    share, secret = key.public_key().public_bytes_raw(), _x25519_secret(key, offer)
    if suite is Suite.HYBRID:
        try:
            encapsulation_key = MLKEM768PublicKey.from_public_bytes(offer[_X25519:])
        except ValueError:
            raise RefusedError("share", "the ML-KEM key fails FIPS 203's check") from None
        meter.count("mlkem_encapsulate")
        # The library draws this randomness itself, always from the operating system.
        mlkem_secret, ciphertext = encapsulation_key.encapsulate()
        share, secret = share + ciphertext, secret + mlkem_secret
    return share, secret
