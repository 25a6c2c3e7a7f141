import json
import math

import cbor2
import pytest
from cbor2 import CBORTag

from ironwood_iot import InputError, MalformedError, Record
from ironwood_iot.protocol import senml
from tests.keys import NOW

# RFC 8428, table 4
LABELS = {"bver": -1, "bn": -2, "bt": -3, "bu": -4, "bv": -5, "bs": -6}
LABELS |= {"n": 0, "u": 1, "v": 2, "vs": 3, "vb": 4, "s": 5, "t": 6, "ut": 7, "vd": 8}


@pytest.fixture(params=["json", "cbor"])
def resolve(request):
    def resolved(pack):
        if request.param == "json":
            data, content_format = json.dumps(pack).encode(), 110
        else:
            items = [
                {LABELS.get(k, k): b"hi \n" if v == "aGkgCg" else v for k, v in r.items()}
                for r in pack
            ]
            data, content_format = cbor2.dumps(items), 112
        return [record.to_json() for record in senml.decode(data, content_format, NOW)]

    return resolved


def test_base_fields_hold_until_they_are_set_again(resolve):
    pack = [
        {"bn": "a:", "bt": 1.3e9, "bu": "V", "bv": 10, "n": "x", "v": 1},
        {"n": "y", "u": "A", "t": 5, "v": 2.5},
        {"bn": "b:", "bv": 0, "n": "x", "t": 9, "v": 3},
    ]
    assert resolve(pack) == [
        {"n": "a:x", "u": "V", "v": 11, "t": 1.3e9},
        {"n": "a:y", "u": "A", "v": 12.5, "t": 1.3e9 + 5},
        {"n": "b:x", "u": "V", "v": 3, "t": 1.3e9 + 9},
    ]


def test_times_below_2_to_the_28_are_relative_and_records_are_put_in_order(resolve):
    pack = [{"bn": "x", "v": 0, "t": 5}, {"v": 1}, {"v": 2, "t": -60}, {"v": 3, "t": 2**28}]
    assert [(r["v"], r["t"]) for r in resolve(pack)] == [
        (3, 2**28),
        (2, NOW - 60),
        (1, NOW),
        (0, NOW + 5),
    ]
    assert resolve([{"n": "x", "v": 0, "t": 2**28 - 1}])[0]["t"] == NOW + 2**28 - 1


@pytest.mark.parametrize(
    "fields",
    [
        {"v": -1.5},
        {"vs": "Küche"},
        {"vs": ""},
        {"vb": False},
        {"vd": "aGkgCg"},
        {"s": 7},
        {"v": 1, "s": 2, "ut": 60},
    ],
)
def test_every_kind_of_value(resolve, fields):
    assert resolve([{"n": "x", **fields}]) == [{"n": "x", **fields, "t": NOW}]


def test_a_missing_value_or_sum_counts_as_zero_beside_its_base(resolve):
    pack = [
        {"bn": "x", "bv": 5},
        {"t": 1},
        {"t": 2, "vs": "text"},
        {"bs": 100, "t": 3, "s": 1},
        {"t": 4, "v": 1},
    ]
    assert [{k: v for k, v in r.items() if k not in "nt"} for r in resolve(pack)] == [
        {"v": 5},
        {"vs": "text"},
        {"s": 101},
        {"v": 6, "s": 100},
    ]


def test_unknown_fields_are_ignored_and_older_versions_read(resolve):
    assert resolve([{"bver": 5, "n": "x", "v": 1, "new": [1]}]) == [{"n": "x", "v": 1, "t": NOW}]


@pytest.mark.parametrize(
    ("pack", "complaint"),
    [
        ([{"n": "x", "v": 1, "new_": 1}], "must be understood"),
        ([{"bver": 11, "n": "x", "v": 1}], "version"),
        ([{"n": "x", "v": 1}, {"bver": 5, "n": "x", "v": 1}], "version"),
        ([{"v": 1}], "not a SenML name"),
        ([{"n": "-x", "v": 1}], "not a SenML name"),
        ([{"n": "x\n", "v": 1}], "not a SenML name"),
        ([{"bn": "x" * 200, "n": "x" * 56, "v": 1}], "255 characters"),
        ([{"n": "x"}], "one value"),
        ([{"n": "x", "v": 1, "vs": "two"}], "one value"),
        ([{"n": "x", "v": True}], "wrong type"),
        ([{"n": "x", "vb": 1}], "wrong type"),
        ([{"n": "x", "v": math.nan}], "not finite"),
        ([{"n": "x", "bv": 1e308, "v": 1e308}], "not finite"),
        ([], "1 to 1024"),
        ([{"bn": "x", "v": 1}] + [{"v": 1}] * 1024, "1 to 1024"),
        ([{"n": "x", "vs": "x" * 16384}], "longer than"),
    ],
)
def test_a_bad_pack_is_refused_whole(resolve, pack, complaint):
    with pytest.raises(MalformedError, match=complaint):
        resolve(pack)


@pytest.mark.parametrize(
    "data",
    [
        b"{}",
        b"[1]",
        b"[" * 9000,
        b'[{"n":"x","v":1,"v":2}]',
        b'[{"n":"x","vs":"\\ud800"}]',
        b'[{"n":"x","vd":"a"}]',
        b'[{"n":"x","v":' + b"9" * 400 + b"}]",
        b"\xff",
    ],
)
def test_bad_json(data):
    with pytest.raises(MalformedError):
        senml.decode(data, 110, NOW)


@pytest.mark.parametrize(
    ("data", "value"),
    [
        (cbor2.dumps([{0: "x", 2: CBORTag(4, [-2, 2715])}]), 27.15),
        (bytes.fromhex("9f bf 00 7f6178ff 02 1900 05 ff ff"), 5),
        (bytes.fromhex("d9d9f7 81 a2 02 f93e00 00 6178"), 1.5),
    ],
)
def test_cbor_in_any_valid_encoding(data, value):
    assert senml.decode(data, 112, NOW) == (Record("x", value, time=NOW),)


@pytest.mark.parametrize(
    "value", [CBORTag(4, [10**9, 1]), CBORTag(4, ["1", 1]), CBORTag(35, "a"), CBORTag(28, 1)]
)
def test_other_tags_and_absurd_fractions_are_refused(value):
    with pytest.raises(MalformedError):
        senml.decode(cbor2.dumps([{0: "x", 2: value}]), 112, NOW)


def test_what_a_node_encodes_comes_back():
    records = [Record(f"r{i}", v, "Cel", NOW + i) for i, v in enumerate([0.1, 7, True, "é", b"\0"])]
    assert senml.decode(senml.encode(records), 112, 0) == tuple(records)


@pytest.mark.parametrize(
    "record", [Record("é", 1), Record("x"), Record("x", [1]), Record("x", "x" * 20000)]
)
def test_a_node_is_told_of_its_own_bad_record(record):
    with pytest.raises(InputError):
        senml.encode([record])
