"""The key files of a gateway and of a device."""

import abc
from typing import Any, ClassVar, Self

import numpy as np
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from ironwood_iot.core import braids
from ironwood_iot.core.braids import Word
from ironwood_iot.core.field import Field
from ironwood_iot.core.keys import HomeKey
from ironwood_iot.core.parameters import CONJUGATES, MAX_WORD_LETTERS, check_strands
from ironwood_iot.errors import MalformedError
from ironwood_iot.keyfiles import container
from ironwood_iot.protocol import cbor
from ironwood_iot.protocol.certificate import NETWORK_BYTES, Certificate, check_elements
from ironwood_iot.protocol.credentials import DeviceCredentials, GatewayCredentials
from ironwood_iot.protocol.schedule import KEY_BYTES
from ironwood_iot.support import files

GATEWAY_KIND = "gateway key"
DEVICE_KIND = "device key"
_GATEWAY_FIELDS = 9


class _KeyFile(abc.ABC):
    _kind: ClassVar[str]
    _first_fields: ClassVar[int]  # in version 1, which is written wherever it will do

    @abc.abstractmethod
    def _body(self) -> list[Any]: ...

    @classmethod
    @abc.abstractmethod
    def _from_body(cls, body: list[Any]) -> Self: ...

    @classmethod
    def load(cls, path: files.PathLike) -> Self:
        return cls._parse(*container.read(path, cls._kind))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        return cls._parse(data, "the key")

    def save(self, path: files.PathLike) -> None:
        """Write a new file that only its owner can read. An existing one is never replaced."""
        files.write(path, self.to_bytes())

    def to_bytes(self) -> bytes:
        body = self._body()
        return container.wrap(self._kind, body, 1 if len(body) == self._first_fields else 2)

    @classmethod
    def _parse(cls, data: bytes, source: str) -> Self:
        with container.opened(data, cls._kind, source) as body:
            return cls._from_body(body)


class GatewayKey(GatewayCredentials, _KeyFile):
    """All that a gateway needs to accept any device of its network, whenever that was issued."""

    _kind, _first_fields = GATEWAY_KIND, _GATEWAY_FIELDS

    def _body(self) -> list[Any]:
        return gateway_fields(self)

    @classmethod
    def _from_body(cls, body: list[Any]) -> Self:
        return cls(*parse_gateway_fields(body))


class DeviceKey(DeviceCredentials, _KeyFile):
    """A device's certificate, private matrix and pairing key."""

    _kind, _first_fields = DEVICE_KIND, 3

    def _body(self) -> list[Any]:
        first = [self.certificate.encoded, self.private_matrix, self.pairing_key]
        return [*first, self.rekey_secret] if self.rekey_secret else first

    @classmethod
    def _from_body(cls, body: list[Any]) -> Self:
        certificate, matrix, *secrets = cbor.array(body, "it", *[bytes] * (3 + (len(body) > 3)))
        for secret in secrets:
            cbor.check_size(secret, KEY_BYTES, "a secret")
        key = cls(Certificate.decode(certificate), matrix, *secrets)
        _ = key.private_key  # a bad matrix fails here, not in the first handshake
        return key


def load_either(path: files.PathLike) -> DeviceKey | GatewayKey:
    data, source = container.read(path, "key file")
    kind, _, _ = container.unwrap(data, source)
    if kind not in (DEVICE_KIND, GATEWAY_KIND):
        raise container.wrong_kind(source, kind, f"{DEVICE_KIND} or {GATEWAY_KIND}")
    return (DeviceKey if kind == DEVICE_KIND else GatewayKey)._parse(data, source)


def unpack_words(packed: list[Any], count: int, generators: range) -> tuple[Word, ...]:
    if len(packed) != count or not all(type(word) is bytes for word in packed):
        raise MalformedError("it has the wrong number of conjugates")
    words = tuple(tuple(np.frombuffer(word, np.int8).tolist()) for word in packed)
    for word in words:
        if not 0 < len(word) <= MAX_WORD_LETTERS or not set(map(abs, word)) <= set(generators):
            raise MalformedError("a conjugate is not a word in its generators")
    return words


def gateway_fields(key: GatewayCredentials) -> list[Any]:
    home = key.home
    return [
        key.network,
        key.authority.public_bytes_raw(),
        key.secret,
        home.field.order,
        home.m0.tobytes(),
        home.t_values.tobytes(),
        braids.to_bytes(home.z),
        list(map(braids.to_bytes, home.mixing)),
        list(map(braids.to_bytes, home.pure)),
        *filter(None, [key.first_serial]),
    ]


def parse_gateway_fields(body: Any) -> tuple[bytes, Ed25519PublicKey, bytes, HomeKey, int]:
    rotated = [int] * (type(body) is list and len(body) > _GATEWAY_FIELDS)
    network, authority, secret, order, m0, t_values, z, mixing, pure, *first_serial = cbor.array(
        body, "it", bytes, bytes, bytes, int, bytes, bytes, bytes, list, list, *rotated
    )
    field, strands = Field(order), len(t_values)
    check_strands(strands)
    cbor.check_size(network, NETWORK_BYTES, "the network")
    cbor.check_size(authority, KEY_BYTES, "the authority's key")
    cbor.check_size(secret, KEY_BYTES, "the gateway secret")
    check_elements(m0, strands * strands, order, "m0")
    if min(t_values) < 2:
        raise MalformedError("a T-value is 0 or 1")
    lower = range(1, strands // 2)
    home = HomeKey(
        field=field,
        m0=field.elements(m0).reshape(strands, strands),
        t_values=field.elements(t_values),
        z=unpack_words([z], 1, range(1, strands))[0],
        mixing=unpack_words(mixing, CONJUGATES // 2, lower),
        pure=unpack_words(pure, CONJUGATES // 2, lower),
    )
    if not all(braids.is_pure(word, strands) for word in home.pure):
        raise MalformedError("a pure conjugate is not pure")
    return network, Ed25519PublicKey.from_public_bytes(authority), secret, home, sum(first_serial)
