import itertools
import statistics
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ironwood_iot import RefusedError
from ironwood_iot.core import Field, braids, matrices, steps
from ironwood_iot.core.field import ORDERS
from ironwood_iot.core.home_device import HomeDevice
from ironwood_iot.core.keys import NetworkKey, PublicKey, has_irreducible_polynomial
from ironwood_iot.core.parameters import ALPHA_WALK, GAMMA_WALK
from ironwood_iot.core.shortcut import NumpyShortcut
from ironwood_iot.support.randomness import below
from tests import keys


def agree(strands, order, seed, handshakes):
    random = keys.seeded(seed)
    network = NetworkKey.generate(Field(order), strands, random)
    ((matrix, public),) = network.device_keys(random, 1)
    private = steps.PrivateKey(network.home.field, matrix, strands)
    gateway = HomeDevice(network.home, random)
    assert gateway.fits(public)
    responses = gateway.respond([public] * handshakes)
    assert len({response.k for response in responses}) == handshakes
    for response in responses:
        assert private.shared_secret(response.k, response.s) == response.s_prime
        assert response.s[-1] == response.s_prime[-1] == 0


@settings(max_examples=20)
@given(st.integers(5, 12), st.sampled_from(ORDERS), st.integers())
def test_both_ends_agree(half, order, seed):
    agree(2 * half, order, seed, handshakes=2)


@pytest.mark.parametrize(("strands", "order"), [(32, 256), (64, 256), (64, 7), (18, 243)])
def test_both_ends_agree_at_the_large_sizes(strands, order):
    agree(strands, order, 1, handshakes=1)


@pytest.mark.parametrize("seed", range(3))
def test_an_honest_handshake_never_halts_in_the_smallest_field(seed):
    agree(10, 7, seed, handshakes=150)


def literal(home, public, ephemeral):
    response = steps.literal_response(
        home.field,
        home.t_values,
        public,
        *steps.ephemeral_matrices(home, ephemeral),
        *steps.ephemeral_braids(home, ephemeral),
    )
    return response if response and steps.may_send(home, public, response) else None


@pytest.mark.parametrize(("strands", "order"), [(10, 7), (12, 9), (16, 256), (14, 32), (32, 256)])
def test_the_shortcut_equals_the_literal_steps(strands, order):
    network, random = keys.authority(strands, order).braids, keys.seeded(2)
    jobs = [
        (public, steps.draw_ephemeral(network.home, random))
        for _, public in network.device_keys(random, 16 if order == 7 else 4)
    ]
    expected = [literal(network.home, *job) for job in jobs]
    assert NumpyShortcut(network.home).respond(jobs) == expected
    assert any(expected)
    assert order != 7 or None in expected


def test_braids_are_as_long_as_the_papers():
    for seed in range(3):
        home, random = keys.authority(seed=seed).braids.home, keys.seeded(seed)
        pairs = [
            steps.ephemeral_braids(home, steps.draw_ephemeral(home, random)) for _ in range(30)
        ]
        for words, papers in zip(zip(*pairs, strict=True), (2659, 4302), strict=True):
            assert statistics.fmean(map(len, words)) == pytest.approx(papers, rel=0.1)
            assert all(a != -b for word in words for a, b in itertools.pairwise(word))
        ephemeral = steps.draw_ephemeral(home, random)
        lengths = tuple(map(len, steps.ephemeral_braids(home, ephemeral)))
        assert home.braid_lengths(ephemeral.mixing_walk, ephemeral.pure_walk) == lengths
        assert all(braids.permutation(b, 16) == braids.permutation(p, 16) for b, p in pairs)


def test_keys_have_the_shape_that_the_protocol_gives():
    network = keys.authority().braids
    home = network.home
    assert home.m0[-1].tolist() == [0] * 15 + [1]
    assert home.t_values.min() >= 2
    assert (len(home.mixing), len(home.pure), len(network.gammas)) == (16, 16, 32)
    assert [braids.is_pure(word, 16) for word in home.mixing + home.pure] == [False] * 16 + [
        True
    ] * 16
    assert {abs(letter) for word in home.mixing + home.pure for letter in word} == set(range(1, 8))
    assert {abs(letter) for word in network.gammas for letter in word} == set(range(9, 16))
    assert 32 * 31 ** (ALPHA_WALK - 1) >= 2**128
    assert 64 * 63 ** (GAMMA_WALK - 1) >= 2**128


def test_m0s_leading_block_generates_a_field_of_full_degree():
    home = keys.authority(10, 7).braids.home
    block = home.m0[:-1, :-1]
    # Rabin's test for degree 9: x^(q^9) = x, and x^(q^3) - x shares no factor.
    assert (matrices.power(home.field, block, 7**9) == block).all()
    difference = home.field.subtract(matrices.power(home.field, block, 7**3), block)
    assert matrices.rank(home.field, difference) == 9


def test_the_irreducibility_test_finds_as_many_polynomials_as_gauss_counted():
    found = 0
    for coefficients in itertools.product(range(7), repeat=4):
        companion = np.eye(4, k=-1, dtype=np.uint8)
        companion[:, -1] = coefficients
        found += has_irreducible_polynomial(Field(7), companion)
    assert found == (7**4 - 7**2) // 4


def test_walks_spell_every_reduced_word_once():
    words = {
        tuple(braids.spell(bytes(w), 4)) for w in itertools.product(range(4), range(3), range(3))
    }
    assert len(words) == 4 * 3 * 3
    assert all(abs(a - b) != 2 for word in words for a, b in itertools.pairwise(word))


@pytest.mark.parametrize("bound", [7, 31, 129, 256])
def test_draws_have_no_modulo_bias(bound):
    def every_byte_in_turn(count):
        return bytes(index % 256 for index in range(count))

    assert set(Counter(below(every_byte_in_turn, bound, 256 // bound * bound * 4)).values()) == {
        256 // bound * 4
    }


@pytest.mark.parametrize(
    ("k", "s"),
    [
        (bytes(128) + bytes(range(1, 129)), bytes(range(1, 17))),
        (bytes(range(1, 129)) * 2, bytes(8) + bytes(range(1, 9))),
    ],
    ids=["k", "s"],
)
def test_step_8_halts_where_half_the_entries_are_zero(k, s):
    private = keys.device().private_key
    with pytest.raises(RefusedError, match="zero"):
        private.shared_secret(k, s)
    assert private.shared_secret(b"\1" + k[1:], b"\1" + s[1:])


def test_step_8_halts_where_s_prime_equals_s():
    private, field, s = keys.device().private_key, Field(256), np.arange(1, 17, dtype=np.uint8)
    x = matrices.apply(field, private.inverse, s)
    # K = I + u·wᵀ with w·x = 0 is dense, and fixes x.
    w = np.full(16, 3, np.uint8)
    w[0] = field.multiply(field.sum(field.multiply(w[1:], x[1:]), 0), field.inverse(x[0]))
    k = field.add(matrices.identity(16), field.multiply(s[:, None], w))
    with pytest.raises(RefusedError, match="equals s"):
        private.shared_secret(k.tobytes(), s.tobytes())


def test_a_k_that_commutes_with_m0_or_the_public_matrix_is_not_sent():
    home, public = keys.authority().braids.home, keys.device().certificate.public_key
    (good,) = HomeDevice(home, keys.seeded(1)).respond([public])
    assert steps.may_send(home, public, good)
    assert not steps.may_send(home, public, good._replace(k=home.m0.tobytes()))
    assert not steps.may_send(home, public, good._replace(k=public.matrix))
    assert not steps.may_send(home, public, good._replace(s=good.s_prime))


def test_a_public_key_that_no_ephemeral_suits_gets_no_response():
    gateway = HomeDevice(keys.authority().braids.home, keys.seeded(1))
    assert gateway.respond([PublicKey(bytes(256), bytes(range(16)))]) == [None]
    assert not gateway.fits(PublicKey(bytes(256), bytes([*range(1, 16), 0])))
