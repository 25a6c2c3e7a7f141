"""The revocation list: every revoked serial of a network, numbered and signed by the authority."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from ironwood_iot.errors import MalformedError, RefusedError
from ironwood_iot.protocol import cbor, cose

MAX_BYTES = 5 * 2**20  # a million serials
# The authority signs certificates with the same key, and none of those starts with text.
_LABEL = "ironwood-iot/revoked"
_VERSION = 1
_WHAT = "the revocation list"


@dataclass(frozen=True)
class RevocationList:
    network: bytes
    number: int
    serials: frozenset[int]
    encoded: bytes = field(repr=False)

    @classmethod
    def sign(
        cls, key: Ed25519PrivateKey, network: bytes, number: int, serials: Iterable[int]
    ) -> "RevocationList":
        ordered = sorted(serials)
        payload = cbor.encode([_LABEL, _VERSION, network, number, ordered])
        return cls(network, number, frozenset(ordered), cose.sign(key, payload))

    @classmethod
    def verify(cls, data: bytes, authority: Ed25519PublicKey, network: bytes) -> "RevocationList":
        if not cose.Signed.decode(data, _WHAT, MAX_BYTES).is_signed_by(authority):
            raise RefusedError("signature", f"{_WHAT} is not signed by this network's authority")
        revocations = cls.decode_unverified(data)
        if revocations.network != network:
            raise RefusedError("network", f"{_WHAT} is for another network")
        return revocations

    @classmethod
    def decode_unverified(cls, data: bytes) -> "RevocationList":
        payload = cose.Signed.decode(data, _WHAT, MAX_BYTES).payload
        label, version, network, number, serials = cbor.array(
            cbor.decode(payload, _WHAT, MAX_BYTES), _WHAT, str, int, bytes, int, list
        )
        if label != _LABEL or not all(cbor.is_kind(serial, int) for serial in serials):
            raise MalformedError(f"{_WHAT} does not have the right fields")
        if version != _VERSION:
            raise MalformedError(f"{_WHAT} is of version {version}; upgrade ironwood-iot")
        return cls(network, number, frozenset(serials), data)
