"""The envelope of every file that holds keys: magic, CBOR [kind, version, body], SHA-256."""

import contextlib
import hashlib
from collections.abc import Iterator
from typing import Any

from ironwood_iot.errors import InputError, MalformedError
from ironwood_iot.protocol import cbor
from ironwood_iot.support import files
from ironwood_iot.support.text import printable, quoted

MAGIC = b"IRONWOOD"
# The newest format version of each kind that is beyond 1. A later version adds fields at the end.
_NEWEST = {"node context": 2, "device key": 2, "gateway key": 2, "authority key": 2}
MAX_BYTES = 2**17  # an authority with 64 strands needs 25,000
_CHECKSUM_BYTES = 32
_COPY_AGAIN = "copy it again, as binary, or restore it from a backup"


def wrap(kind: str, body: list[Any], version: int = 1) -> bytes:
    data = MAGIC + cbor.encode([kind, version, body])
    return data + hashlib.sha256(data).digest()


def unwrap(data: bytes, source: str, cure: str = _COPY_AGAIN) -> tuple[str, int, list[Any]]:
    """The kind, format version and body of a file's contents. `source` names the file in errors."""
    if not data or not MAGIC.startswith(data[: len(MAGIC)]):
        found = "not an Ironwood key file" if data else "empty"
        raise InputError(f"{source} is {found}; give a file that ironwood wrote")
    covered, checksum = data[:-_CHECKSUM_BYTES], data[-_CHECKSUM_BYTES:]
    if hashlib.sha256(covered).digest() != checksum:
        raise InputError(f"{source} is truncated or corrupt (its checksum is wrong); {cure}")
    with parsing(source, cure):
        envelope = cbor.decode(covered[len(MAGIC) :], "it", MAX_BYTES)
        kind, version, body = cbor.array(envelope, "it", str, int, object)
        known = 1 <= version <= _NEWEST.get(kind, 1)
        if known and type(body) is not list:
            raise MalformedError("it does not have the right fields")
    if not known:
        raise InputError(f"{source} has format version {version}; upgrade ironwood-iot to read it")
    return kind, version, body


@contextlib.contextmanager
def parsing(source: str, cure: str = _COPY_AGAIN) -> Iterator[None]:
    try:
        yield
    except (MalformedError, InputError) as error:
        raise InputError(f"{source} is corrupt ({error}); {cure}") from None


@contextlib.contextmanager
def opened(data: bytes, kind: str, source: str, cure: str = _COPY_AGAIN) -> Iterator[list[Any]]:
    """The body of a file that must be of `kind`. Faults found in it are blamed on the file."""
    found, _, body = unwrap(data, source, cure)
    if found != kind:
        raise wrong_kind(source, found, kind)
    with parsing(source, cure):
        yield body


def wrong_kind(source: str, found: str, wanted: str) -> InputError:
    return InputError(
        f"{source} is the wrong kind of file: {printable(found[:32])}, not {wanted}; "
        f"give the {wanted}"
    )


def read(path: files.PathLike, kind: str) -> tuple[bytes, str]:
    """A file's contents, and how to name it."""
    return files.read(path, f"the {kind}", MAX_BYTES), quoted(path)
