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

from ironwood_iot.core import braids, matrices, steps
from ironwood_iot.core.emult import with_numpy
from ironwood_iot.core.field import Elements
from ironwood_iot.core.keys import HomeKey, PublicKey
from ironwood_iot.core.parameters import ALPHA_SYMBOLS
from ironwood_iot.core.pieces import Indices, Pieces, cut
from ironwood_iot.core.steps import Ephemeral, Response

Job = tuple[PublicKey, Ephemeral]


def _stack(rows: Sequence[bytes]) -> Elements:
    return np.frombuffer(b"".join(rows), np.uint8).reshape(len(rows), -1)


def _spell(walks: Sequence[bytes]) -> Indices:
    return np.array([braids.spell(walk, ALPHA_SYMBOLS) for walk in walks], np.intp)


class NumpyShortcut:
    def __init__(self, home: HomeKey) -> None:
        self._home = home
        field, strands, half = home.field, home.strands, home.strands // 2
        unit, unmoved = matrices.identity(strands), np.arange(strands, dtype=np.uint8)
        self._z, order = with_numpy(field, unit, unmoved, np.array(home.z, np.int8), home.t_values)

        colours = np.tile(home.t_values[order], (ALPHA_SYMBOLS, 1))
        pure = Pieces(home.pure_alphabet, strands).evaluate(
            field, np.arange(ALPHA_SYMBOLS), colours
        )
        self._pure_blocks = pure[:, :half, :half].copy()

        length = max(map(len, home.mixing))
        z_pieces = cut(home.z, length)
        self._pieces = Pieces(
            [*home.mixing_alphabet, *z_pieces, *cut(home.z_inverse, length)], strands
        )
        self._z_pieces = ALPHA_SYMBOLS + np.arange(len(z_pieces))

    def respond(self, jobs: Sequence[Job]) -> list[Response | None]:
        """A response for each job, or None where its ephemeral must be drawn again."""
        home, field, strands = self._home, self._home.field, self._home.strands
        half = strands // 2
        publics, ephemerals = zip(*jobs, strict=True)
        coefficients, mixing_walks, pure_walks = zip(*ephemerals, strict=True)

        # Step 2
        c_both = home.polynomial(_stack(coefficients).reshape(-1, 2, strands))
        # Steps 5 and 6
        a = matrices.product(field, self._pure_blocks[_spell(pure_walks).T])
        columns = self._columns(_stack([pub.permutation for pub in publics]), mixing_walks, a)
        pub_matrices = _stack([pub.matrix for pub in publics]).reshape(-1, 1, strands, strands)
        s_both = matrices.apply(field, c_both, matrices.apply(field, pub_matrices, columns))
        # Steps 4 and 7
        cz_both = matrices.multiply(field, c_both, self._z)
        inverses, invertible = matrices.invert_each(field, cz_both.reshape(-1, strands, strands))
        left = cz_both[:, 1]
        left[:, :, :half] = matrices.multiply(field, left[:, :, :half], a)
        ks = matrices.multiply(field, left, inverses[0::2])

        responses: list[Response | None] = []
        for public, k, (s, s_prime), regular in zip(
            publics, ks, s_both, invertible[0::2] & invertible[1::2], strict=True
        ):
            response = Response(k.tobytes(), s.tobytes(), s_prime.tobytes())
            usable = regular and steps.may_send(home, public, response)
            responses.append(response if usable else None)
        return responses

    def _columns(self, sigmas: Elements, walks: Sequence[bytes], a: Elements) -> Elements:
        """Column N/2 of the matrices of β and of β′, each begun at its device's permutation."""
        field, half = self._home.field, self._home.strands // 2
        z = np.tile(self._z_pieces, (len(walks), 1))
        z_count = z.shape[1]
        chosen = np.concatenate([z, _spell(walks), z + z_count], axis=1)
        orders = self._pieces.follow(chosen, sigmas.astype(np.intp))
        factors = self._pieces.evaluate(field, chosen, self._home.t_values[orders[:, :-1]])

        column = factors[:, -1, :, half - 1]
        for index in reversed(range(z_count, chosen.shape[1] - 1)):
            column = matrices.apply(field, factors[:, index], column)
        both = np.stack([column, column], axis=1)
        both[:, 1, :half] = matrices.apply(field, a, column[:, :half])
        for index in reversed(range(z_count)):
            both = matrices.apply(field, factors[:, index, None], both)
        return both
