"""COSE_Sign1 (RFC 9052) in the one form that the authority signs with."""

from dataclasses import dataclass

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from ironwood_iot.errors import MalformedError
from ironwood_iot.protocol import cbor
from ironwood_iot.support import meter

_TAG_18 = b"\xd2"
_PROTECTED = cbor.encode({1: -8})  # algorithm: EdDSA


def _signed_bytes(payload: bytes) -> bytes:
    return cbor.encode(["Signature1", _PROTECTED, b"", payload])


def sign(key: Ed25519PrivateKey, payload: bytes) -> bytes:
    return _TAG_18 + cbor.encode([_PROTECTED, {}, payload, key.sign(_signed_bytes(payload))])


@dataclass(frozen=True)
class Signed:
    payload: bytes
    signature: bytes

    @classmethod
    def decode(cls, data: bytes, what: str, limit: int) -> "Signed":
        if not data.startswith(_TAG_18):
            raise MalformedError(f"{what} is not a COSE_Sign1 message")
        protected, unprotected, payload, signature = cbor.array(
            cbor.decode(data[1:], what, limit), what, bytes, dict, bytes, bytes
        )
        if protected != _PROTECTED or unprotected:
            raise MalformedError(f"{what} has headers other than the EdDSA algorithm")
        cbor.check_size(signature, 64, f"the signature of {what}")
        return cls(payload, signature)

    def is_signed_by(self, key: Ed25519PublicKey) -> bool:
        meter.count("ed25519_verify")
        try:
            key.verify(self.signature, _signed_bytes(self.payload))
        except InvalidSignature:
            return False
        return True
