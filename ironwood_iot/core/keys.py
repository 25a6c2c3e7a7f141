"""What the paper's TTP generates: m₀, the T-values, the conjugates, and each device's key pair."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ironwood_iot.core import braids, emult, kernel, matrices
from ironwood_iot.core.braids import Word
from ironwood_iot.core.field import Elements, Field
from ironwood_iot.core.parameters import CONJUGATES, GAMMA_SYMBOLS, GAMMA_WALK, check_strands
from ironwood_iot.core.pieces import Conjugates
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

    @functools.cached_property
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
    def _packed(self) -> list[list[bytes]]:
        alphabets = (self.z, self.z_inverse), self.mixing_alphabet, self.pure_alphabet
        return [list(map(braids.to_bytes, words)) for words in alphabets]

    def braid_lengths(self, mixing_walk: bytes, pure_walk: bytes) -> tuple[int, int]:
        """|β| and |β′| after free reduction."""
        (z, z_inverse), mixing, pure = self._packed
        w = [mixing[symbol] for symbol in braids.spell(mixing_walk, len(mixing))]
        p = [pure[symbol] for symbol in braids.spell(pure_walk, len(pure))]
        return braids.joined_length([z, *w, z_inverse]), braids.joined_length(
            [z, *p, *w, z_inverse]
        )

    @functools.cached_property
    def m0_powers(self) -> Elements:
        powers = [matrices.identity(self.strands)]
        while len(powers) < self.strands:
            powers.append(matrices.multiply(self.field, powers[-1], self.m0))
        return np.stack(powers)

    def polynomial(self, coefficients: Elements) -> Elements:
        """Σ c_k·m₀^k, with the coefficients along the last axis."""
        terms = self.field.multiply(coefficients[..., None, None], self.m0_powers)
        return self.field.sum(terms, axis=-3)

    @staticmethod
    def is_regular(polynomials: Elements) -> NDArray[np.bool_]:
        """Such a matrix is an element of GF(q^(N-1)) in its leading block, and of GF(q) in its
        corner, so it is singular only if one of those is zero."""
        return np.asarray((polynomials[..., -1, -1] != 0) & polynomials[..., 0, :-1].any(axis=-1))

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
    def _betas(self) -> Conjugates:
        return Conjugates(self.home.z, braids.with_inverses(self.gammas), self.home.strands)

    @functools.cached_property
    def _packed_words(self) -> list[bytes]:
        words = (*braids.with_inverses(self.gammas), self.home.z, self.home.z_inverse)
        return list(map(braids.to_bytes, words))

    def device_keys(self, random: Random, count: int) -> list[tuple[bytes, PublicKey]]:
        """Fresh C_i, each with Pub_i = (C_i, Id) ⋆ β_i. NumPy is quicker with many at once."""
        privates, walks = [], []
        for _ in range(count):
            privates.append(self._private_matrix(random))
            walks.append(braids.draw_walk(random, GAMMA_SYMBOLS, GAMMA_WALK))
        return [
            (private.tobytes(), PublicKey(matrix.tobytes(), order.tobytes()))
            for private, (matrix, order) in zip(privates, self._star(privates, walks), strict=True)
        ]

    def _private_matrix(self, random: Random) -> Elements:
        while True:
            matrix = self.home.polynomial(
                _random_elements(self.home.field, random, self.home.strands)
            )
            if self.home.is_regular(matrix):
                return matrix

    def _star(
        self, privates: list[Elements], walks: list[bytes]
    ) -> Iterator[tuple[Elements, Elements]]:
        field, t_values = self.home.field, self.home.t_values
        unmoved, path = np.arange(self.home.strands, dtype=np.uint8), kernel.path_for(field)
        if path == kernel.NUMPY:
            starts = np.tile(unmoved, (len(walks), 1))
            factors, orders = self._betas.factors(field, t_values, walks, starts)
            for private, own, order in zip(privates, factors, orders, strict=True):
                yield matrices.product(field, np.concatenate([private[None], own])), order
            return
        *gammas, z, z_inverse = self._packed_words
        for private, walk in zip(privates, walks, strict=True):
            beta = b"".join([z, *(gammas[i] for i in braids.spell(walk, GAMMA_SYMBOLS)), z_inverse])
            yield emult.on_path(
                path, field, private, unmoved, np.frombuffer(beta, np.int8), t_values
            )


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
