"""What the paper's TTP generates: m₀, the T-values, the conjugates, and each device's key pair."""

import functools
from dataclasses import dataclass

import numpy as np

from ironwood_iot.core import braids, matrices
from ironwood_iot.core.braids import Word
from ironwood_iot.core.emult import e_multiply
from ironwood_iot.core.field import Elements, Field
from ironwood_iot.core.parameters import CONJUGATES, GAMMA_SYMBOLS, GAMMA_WALK, check_strands
from ironwood_iot.support.randomness import Random, below


@dataclass(frozen=True)
class PublicKey:
    """Pub_i = (C_i·M_i, σ_i), in its wire encoding."""

    matrix: bytes
    permutation: bytes


@dataclass(frozen=True, repr=False, eq=False)
class HomeKey:
    """The Home Device's share. Its conjugates z·α·z⁻¹ are kept as z and the α."""

    field: Field
    m0: Elements
    t_values: Elements
    z: Word
    mixing: tuple[Word, ...]  # the α that permute strands
    pure: tuple[Word, ...]  # the α that do not

    @property
    def strands(self) -> int:
        return len(self.m0)

    @functools.cached_property
    def z_inverse(self) -> Word:
        return braids.inverse(self.z)

    @functools.cached_property
    def mixing_alphabet(self) -> tuple[Word, ...]:
        return braids.with_inverses(self.mixing)

    @functools.cached_property
    def pure_alphabet(self) -> tuple[Word, ...]:
        return braids.with_inverses(self.pure)

    @functools.cached_property
    def _m0_powers(self) -> Elements:
        powers = [matrices.identity(self.strands)]
        while len(powers) < self.strands:
            powers.append(matrices.multiply(self.field, powers[-1], self.m0))
        return np.stack(powers)

    def polynomial(self, coefficients: Elements) -> Elements:
        """Σ c_k·m₀^k, with the coefficients along the last axis."""
        terms = self.field.multiply(coefficients[..., None, None], self._m0_powers)
        return self.field.sum(terms, axis=-3)

    def conjugate(self, alphabet: tuple[Word, ...], walk: bytes) -> Word:
        """The freely reduced product of the conjugates that a walk spells."""
        middle = (alphabet[symbol] for symbol in braids.spell(walk, len(alphabet)))
        return braids.join([self.z, *middle, self.z_inverse])


@dataclass(frozen=True, repr=False, eq=False)
class NetworkKey:
    """All of the TTP's braid secrets."""

    home: HomeKey
    gammas: tuple[Word, ...]

    @classmethod
    def generate(cls, field: Field, strands: int, random: Random) -> "NetworkKey":
        check_strands(strands)
        half = strands // 2
        lower, upper = range(1, half), range(half + 1, strands)

        # With 16 strands these lengths give β and β′ the mean lengths that the paper measured.
        def mixing(generators: range) -> Word:
            while braids.is_pure(
                word := braids.random_word(random, generators, 4 * strands), strands
            ):
                continue
            return word

        def pure() -> Word:
            word = braids.random_word(random, lower, 13 * strands // 4)
            return braids.purify(random, word, strands)

        home = HomeKey(
            field=field,
            m0=_random_m0(field, strands, random),
            t_values=np.frombuffer(below(random, field.order - 2, strands), np.uint8) + 2,
            z=braids.random_word(random, range(1, strands), 32 * strands),
            mixing=tuple(mixing(lower) for _ in range(CONJUGATES // 2)),
            pure=tuple(pure() for _ in range(CONJUGATES // 2)),
        )
        return cls(home, tuple(mixing(upper) for _ in range(CONJUGATES)))

    @functools.cached_property
    def _gamma_alphabet(self) -> tuple[Word, ...]:
        return braids.with_inverses(self.gammas)

    def device_keys(self, random: Random) -> tuple[bytes, PublicKey]:
        """A fresh C_i, and Pub_i = (C_i, Id) ⋆ β_i."""
        home, field = self.home, self.home.field
        while True:
            private = home.polynomial(_random_elements(field, random, home.strands))
            if matrices.invert(field, private) is not None:
                break
        walk = braids.draw_walk(random, GAMMA_SYMBOLS, GAMMA_WALK)
        beta = home.conjugate(self._gamma_alphabet, walk)
        matrix, order = e_multiply(field, private, np.arange(home.strands), beta, home.t_values)
        return private.tobytes(), PublicKey(matrix.tobytes(), order.tobytes())


def _random_elements(field: Field, random: Random, count: int) -> Elements:
    return np.frombuffer(below(random, field.order, count), np.uint8)


def _random_m0(field: Field, strands: int, random: Random) -> Elements:
    """Last row e_N, over a leading block whose characteristic polynomial is irreducible.

    Every colored Burau matrix has that last row. Were m₀'s any other, the last row of a public
    key's inverse would be a linear system for the private key.
    """
    size = strands - 1
    companion = np.eye(size, k=-1, dtype=np.uint8)
    while not has_irreducible_polynomial(field, companion):
        companion[:, -1] = _random_elements(field, random, size)
    inverse = None
    while inverse is None:
        basis = _random_elements(field, random, size * size).reshape(size, size)
        inverse = matrices.invert(field, basis)
    m0 = matrices.identity(strands)
    m0[:size, :size] = matrices.multiply(field, basis, companion, inverse)
    m0[:size, size] = _random_elements(field, random, size)
    return m0


def has_irreducible_polynomial(field: Field, companion: Elements) -> bool:
    """Berlekamp's test on the map a ↦ a^q, modulo the companion matrix's polynomial.

    The map is invertible if no factor repeats, and fixes one dimension for each factor.
    """
    size = len(companion)
    unit = matrices.identity(size)
    times_x_to_q = matrices.power(field, companion, field.order)
    images = [unit[0]]
    while len(images) < size:
        images.append(matrices.apply(field, times_x_to_q, images[-1]))
    frobenius = np.stack(images)
    return (
        matrices.rank(field, field.subtract(frobenius, unit)) == size - 1
        and matrices.rank(field, frobenius) == size
    )
