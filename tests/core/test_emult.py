import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ironwood_iot import InputError
from ironwood_iot.core import Field, braids, e_multiply
from ironwood_iot.core.field import ORDERS
from tests.core import reference
from tests.tools import ROOT

VECTORS = list(
    map(json.loads, (ROOT / "tests/vectors/e_multiplication.jsonl").read_text().splitlines())
)


@st.composite
def starts(draw, most_strands=64):
    field = Field(draw(st.sampled_from([7, 256, *ORDERS]) | st.just(256)))
    strands = 2 * draw(st.integers(5, most_strands // 2))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    matrix = random.integers(0, field.order, (strands, strands))
    t_values = random.integers(1, field.order, strands)
    length = draw(st.integers(0, 40))
    word = random.integers(1, strands, length) * random.choice([-1, 1], length)
    return field, matrix, random.permutation(strands), word.tolist(), t_values


def star(start, suffix):
    field, matrix, permutation, word, t_values = start
    return [
        part.tolist() for part in e_multiply(field, matrix, permutation, word + suffix, t_values)
    ]


@pytest.mark.parametrize("case", VECTORS, ids=lambda c: f"q{c['q']}-n{c['n']}-{len(c['word'])}")
def test_vectors(case):
    matrix = np.frombuffer(bytes.fromhex(case["matrix"]), np.uint8).reshape(case["n"], -1)
    result, permutation = e_multiply(
        Field(case["q"]), matrix.tolist(), case["permutation"], case["word"], case["t_values"]
    )
    assert result.tobytes().hex() == case["result_matrix"]
    assert permutation.tolist() == case["result_permutation"]


@given(starts(most_strands=14))
def test_equals_the_literal_product_of_colored_burau_matrices(start):
    field, matrix, permutation, word, t_values = start
    slow = reference.SlowField(field.order, field.modulus)
    literal = reference.e_multiply(
        slow, matrix.tolist(), permutation.tolist(), word, t_values.tolist()
    )
    assert star(start, []) == list(literal)


@given(starts(), st.data())
def test_braid_relations(start, data):
    strands = len(start[1])
    i = data.draw(st.integers(1, strands - 2))
    far = data.draw(st.sampled_from([j for j in range(1, strands) if abs(i - j) >= 2]))
    assert star(start, [i, i + 1, i]) == star(start, [i + 1, i, i + 1])
    assert star(start, [i, -far]) == star(start, [-far, i])
    assert star(start, [i, -i]) == star(start, [-i, i]) == star(start, [])
    assert star(start, [i, i + 1]) != star(start, [i + 1, i])


@given(starts())
def test_a_word_and_its_inverse_undo_each_other(start):
    _, matrix, permutation, word, _ = start
    assert star(start, list(braids.inverse(word))) == [matrix.tolist(), permutation.tolist()]


@pytest.mark.parametrize("word", [[], [1, 2]])
def test_the_arguments_are_left_alone(word):
    matrix, permutation = np.eye(10, dtype=np.uint8), np.arange(10, dtype=np.uint8)
    for result in e_multiply(Field(256), matrix, permutation, word, [2] * 10):
        result[0] = 5
    assert (matrix == np.eye(10)).all()
    assert permutation.tolist() == list(range(10))


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"word": [0]}, "letters from"),
        ({"word": [10]}, "letters from"),
        ({"word": [-266]}, "letters from"),
        ({"word": [1.5]}, "must be integers"),
        ({"word": [[1]]}, "letters from"),
        ({"permutation": [0] * 10}, "each of 0 to 9"),
        ({"permutation": range(1, 11)}, "each of 0 to 9"),
        ({"t_values": [0] * 10}, "non-zero"),
        ({"t_values": [2] * 9}, "non-zero"),
        ({"t_values": [7] * 10}, "from 0 to 6"),
        ({"matrix": -np.eye(10, dtype=int)}, "from 0 to 6"),
        ({"matrix": np.ones((10, 9), int)}, "square"),
        ({"matrix": [[1], [1, 2]]}, "rectangular"),
        ({"matrix": np.eye(11, dtype=int)}, "even"),
    ],
)
def test_bad_arguments_are_named(change, complaint):
    good = {
        "matrix": np.eye(10, dtype=int),
        "permutation": range(10),
        "word": [1],
        "t_values": [2] * 10,
    }
    with pytest.raises(InputError, match=complaint):
        e_multiply(Field(7), **(good | change))
