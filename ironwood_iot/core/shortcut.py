"""Steps 4 to 7 for a batch of handshakes, with a fraction of the literal work.

Write β = z·w·z⁻¹ and β′ = z·p·w·z⁻¹, where w is a word in the α and p in the pure α.

- p is pure, so M′ = Z·A·Z⁻¹·M, with Z the matrix of z and A that of p. M cancels from step 7,
  which leaves K = C′·Z·A·(C·Z)⁻¹.
- A pure α always starts from z's permutation, so its matrix is fixed and A is a product of
  fixed matrices. They differ from the identity only in their leading N/2 rows and columns.
- A device's σ_i moves only the strands that the α never touch, so the same A serves in step 5.
- Step 6 needs one column, so a vector goes through the word from the right, and s and s′ share
  all of that journey but A.
"""

from collections.abc import Sequence

import numpy as np

from ironwood_iot.core import braids, emult, kernel, matrices, steps
from ironwood_iot.core.field import Elements
from ironwood_iot.core.keys import HomeKey, PublicKey
from ironwood_iot.core.parameters import ALPHA_SYMBOLS
from ironwood_iot.core.pieces import Conjugates, Pieces
from ironwood_iot.core.steps import Ephemeral, Response

Job = tuple[PublicKey, Ephemeral]


def _stack(rows: Sequence[bytes]) -> Elements:
    return np.frombuffer(b"".join(rows), np.uint8).reshape(len(rows), -1)


class KernelShortcut:
    def __init__(self, home: HomeKey, path: str) -> None:
        alphas = tuple(map(braids.to_bytes, home.mixing + home.pure))
        m0, t_values, z = home.m0.tobytes(), home.t_values.tobytes(), braids.to_bytes(home.z)
        self._plan = kernel.native.plan(path, m0, t_values, z, alphas)

    def respond(self, jobs: Sequence[Job]) -> list[Response | None]:
        responses: list[Response | None] = []
        for public, ephemeral in jobs:
            parts = kernel.native.respond(self._plan, public.matrix, public.permutation, *ephemeral)
            responses.append(parts and Response._make(parts))
        return responses


class NumpyShortcut:
    def __init__(self, home: HomeKey) -> None:
        self._home = home
        field, strands, half = home.field, home.strands, home.strands // 2
        unit, unmoved = matrices.identity(strands), np.arange(strands, dtype=np.uint8)
        z = np.array(home.z, np.int8)
        self._z, order = emult.on_path(kernel.NUMPY, field, unit, unmoved, z, home.t_values)

        colours = np.tile(home.t_values[order], (ALPHA_SYMBOLS, 1))
        pure = Pieces(home.pure_alphabet, strands).evaluate(
            field, np.arange(ALPHA_SYMBOLS), colours
        )
        self._pure_blocks = pure[:, :half, :half].copy()
        self._betas = Conjugates(home.z, home.mixing_alphabet, strands)

    def respond(self, jobs: Sequence[Job]) -> list[Response | None]:
        """A response for each job, or None where its ephemeral must be drawn again."""
        home, field, strands = self._home, self._home.field, self._home.strands
        half = strands // 2
        publics, ephemerals = zip(*jobs, strict=True)
        coefficients, mixing_walks, pure_walks = zip(*ephemerals, strict=True)

        # Step 2
        c_both = home.polynomial(_stack(coefficients).reshape(-1, 2, strands))
        # Steps 5 and 6
        pure_symbols = np.array([braids.spell(walk, ALPHA_SYMBOLS) for walk in pure_walks])
        a = matrices.product(field, self._pure_blocks[pure_symbols.T])
        columns = self._columns(_stack([pub.permutation for pub in publics]), mixing_walks, a)
        pub_matrices = _stack([pub.matrix for pub in publics]).reshape(-1, 1, strands, strands)
        s_both = matrices.apply(field, c_both, matrices.apply(field, pub_matrices, columns))
        # Steps 4 and 7
        cz_both = matrices.multiply(field, c_both, self._z)
        inverses, _ = matrices.invert_each(field, cz_both[:, 0])
        left = cz_both[:, 1]
        left[:, :, :half] = matrices.multiply(field, left[:, :, :half], a)
        ks = matrices.multiply(field, left, inverses)
        both_regular = home.is_regular(c_both[:, 0]) & home.is_regular(c_both[:, 1])

        responses: list[Response | None] = []
        for public, k, (s, s_prime), regular in zip(publics, ks, s_both, both_regular, strict=True):
            response = Response(k.tobytes(), s.tobytes(), s_prime.tobytes())
            usable = regular and steps.may_send(home, public, response)
            responses.append(response if usable else None)
        return responses

    def _columns(self, sigmas: Elements, walks: Sequence[bytes], a: Elements) -> Elements:
        """Column N/2 of the matrices of β and of β′, each begun at its device's permutation."""
        field, half = self._home.field, self._home.strands // 2
        factors, _ = self._betas.factors(field, self._home.t_values, walks, sigmas)
        z_count = self._betas.z_count
        column = factors[:, -1, :, half - 1]
        for index in reversed(range(z_count, factors.shape[1] - 1)):
            column = matrices.apply(field, factors[:, index], column)
        both = np.stack([column, column], axis=1)
        both[:, 1, :half] = matrices.apply(field, a, column[:, :half])
        for index in reversed(range(z_count)):
            both = matrices.apply(field, factors[:, index, None], both)
        return both
