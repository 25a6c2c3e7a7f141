"""Colored Burau matrices of many short words at once.

One generator changes three columns, which is too little work for a NumPy call. So a long word is
cut into pieces, and each call advances every piece by one generator.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ironwood_iot.core import braids
from ironwood_iot.core.braids import Word
from ironwood_iot.core.field import Elements, Field

Indices = NDArray[np.intp]


def cut(word: Sequence[int], length: int) -> list[Sequence[int]]:
    return [word[start : start + length] for start in range(0, len(word), length)]


class Pieces:
    """A table of words, with all that is known of them before their starting permutation is."""

    def __init__(self, words: Sequence[Sequence[int]], strands: int) -> None:
        self._strands = strands
        letters = np.zeros((max(map(len, words)), len(words)), np.intp)
        for index, word in enumerate(words):
            letters[: len(word), index] = word
        inverted = letters < 0
        self._directions = np.where(inverted, -1, 1)
        # Columns count from 1. Column 0 takes what b_1 drops, and a word that has ended goes on
        # harmlessly in three spare columns after the last.
        self._columns = np.where(letters == 0, strands + 2, np.abs(letters))

        each = np.arange(len(words))
        order = np.tile(np.arange(-1, strands + 3).clip(0, strands - 1), (len(words), 1))
        sources = np.empty_like(letters)
        for step, column in enumerate(self._columns):
            left, right = order[each, column], order[each, column + 1]
            order[each, column], order[each, column + 1] = right, left
            sources[step] = np.where(inverted[step], right + strands, left)
        # Where each generator finds its factor among a piece's T-values and their inverses.
        self._sources = sources
        self.permutations: Indices = order[:, 1 : strands + 1]

    def follow(self, chosen: Indices, start: Indices) -> Indices:
        """For rows of pieces laid end to end, the permutation before each and after the last."""
        rows = np.arange(len(chosen))[:, None]
        orders = [start]
        for permutation in self.permutations[chosen.T]:
            orders.append(orders[-1][rows, permutation])
        return np.stack(orders, axis=1)

    def evaluate(self, field: Field, chosen: Indices, t_values: Elements) -> Elements:
        """The matrix of each chosen piece, given the T-values in the order that it meets them."""
        strands, count = self._strands, chosen.size
        pieces, each = chosen.ravel(), np.arange(count)
        t_values = t_values.reshape(count, strands)
        pool = np.concatenate([t_values, field.inverse(t_values)], axis=1)
        factors = pool[each, self._sources[:, pieces]][:, :, None]

        width = strands + 4
        columns = np.tile(np.eye(width, strands, -1, np.uint8), (count, 1))
        # Viewed as one item, a whole column is gathered or scattered at the cost of one index.
        items = columns.view(f"V{strands}").ravel()
        middle = each * width + self._columns[:, pieces]
        direction = self._directions[:, pieces]
        touched = np.stack([middle - direction, middle, middle + direction], axis=1)
        for indices, factor in zip(touched, factors, strict=True):
            gathered = items.take(indices)
            three = gathered.view(np.uint8).reshape(3, count, strands)
            scaled = field.multiply(factor, three[1])
            three[0] = field.add(three[0], scaled)
            three[2] = field.add(three[2], three[1])
            three[1] = field.negate(scaled)
            items[indices] = gathered
        transposed = columns.reshape(*chosen.shape, width, strands)[..., 1 : strands + 1, :]
        return np.ascontiguousarray(transposed.swapaxes(-1, -2))


class Conjugates:
    """Words z·w·z⁻¹, where a walk spells w in an alphabet, as pieces from one table."""

    def __init__(self, z: Word, alphabet: Sequence[Word], strands: int) -> None:
        length = max(map(len, alphabet))
        z_pieces = cut(z, length)
        self.z_count = len(z_pieces)
        self._symbols = len(alphabet)
        self._pieces = Pieces([*alphabet, *z_pieces, *cut(braids.inverse(z), length)], strands)

    def factors(
        self, field: Field, t_values: Elements, walks: Sequence[bytes], starts: Elements
    ) -> tuple[Elements, Elements]:
        """For each walk from its permutation: the matrices to multiply, and where it ends."""
        z = np.tile(self._symbols + np.arange(self.z_count), (len(walks), 1))
        w = np.array([braids.spell(walk, self._symbols) for walk in walks], np.intp)
        chosen = np.concatenate([z, w, z + self.z_count], axis=1)
        orders = self._pieces.follow(chosen, starts.astype(np.intp))
        matrices = self._pieces.evaluate(field, chosen, t_values[orders[:, :-1]])
        return matrices, orders[:, -1].astype(np.uint8)
