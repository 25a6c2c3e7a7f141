"""The fuzz targets, on quick seeded mutations of their seeds."""

import tracemalloc
from random import Random

import cbor2
import pytest

from ironwood_iot.core import kernel
from tests.fuzz.targets import TARGETS
from tests.tools import missing

ODD_VALUES = [
    None,
    True,
    -1,
    0,
    2**64 - 1,
    2**64,
    1.5,
    float("nan"),
    "",
    "é" * 40,
    b"",
    bytes(33),
    [],
    [[]],
    {},
    {1: 1},
]


def with_an_odd_value(value, random):
    """Reaches the checks behind the decoder, which changing bytes seldom does."""
    if isinstance(value, list | tuple) and value and random.random() < 0.9:
        at = random.randrange(len(value))
        return [*value[:at], with_an_odd_value(value[at], random), *value[at + 1 :]]
    if isinstance(value, dict) and value and random.random() < 0.9:
        key = random.choice(list(value))
        return value | {key: with_an_odd_value(value[key], random)}
    return random.choice(ODD_VALUES)


def mutated(data, random):
    start = 8 if data.startswith(b"IRONWOOD") else random.randrange(2)
    if random.random() < 0.4 and data[start : start + 1] >= b"\x80":
        try:
            return data[:start] + cbor2.dumps(
                with_an_odd_value(cbor2.loads(data[start:]), random), canonical=True
            )
        except cbor2.CBORError:
            pass
    for _ in range(random.choice([1, 1, 3])):
        at = random.randrange(min(len(data), random.choice([24, len(data)])) + 1)
        piece = random.choice(
            [b"", random.randbytes(1), b"\0", b"\xff", b"9" * 20, data[at : at + 12]]
        )
        data = data[:at] + piece + data[at + random.choice([0, 1, 1, 5]) :]
    return data


@pytest.fixture(params=TARGETS)
def target(request):
    if request.param == "kernel" and kernel.AVAILABLE == (kernel.NUMPY,):
        missing("a C compiler, to build the kernel")
    return TARGETS[request.param]


def test_seeds_are_accepted_and_their_mutations_raise_nothing_unexpected(target):
    seeds, random = target.seeds(), Random(1)
    assert all(map(target, seeds))
    accepted = [target(mutated(random.choice(seeds), random)) for _ in range(300)]
    assert not target.refusal or not all(accepted)


HOSTILE = {
    "deep": b"\x81" * 8000,
    "deep maps": b"\xbf\x00" * 4000,
    "deep tags": b"\xd2" * 8000,
    "deep text": b"[" * 8000,
    "claims a long array": b"\x9b" + (2**40).to_bytes(8),
    "claims a long string": b"\x5b" + (2**40).to_bytes(8),
    "long": b"\x9f" + b"\x80" * 2**23,
}


def bytes_to_refuse(name, data):
    TARGETS[name].seeds()  # which makes its keys
    tracemalloc.start()
    try:
        assert not TARGETS[name](data)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("data", HOSTILE.values(), ids=HOSTILE)
@pytest.mark.parametrize("name", ["hello", "reply", "senml_cbor", "senml_json"])
def test_input_beyond_the_limits_is_refused_without_being_built(name, data):
    assert bytes_to_refuse(name, data) < 2**20


@pytest.mark.parametrize("name", ["certificate", "revocation_list"])
def test_nothing_unsigned_is_built_from_an_envelope(name):
    opening, ending = b"\xd2\x84\x43\xa1\x01\x27\xa0", b"\x58\x40" + bytes(64)
    for middle in (b"\x9f", b"\x40\x9f"):
        assert bytes_to_refuse(name, opening + middle + b"\x80" * 200_000 + ending) < 2**20
