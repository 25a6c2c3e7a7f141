"""E-multiplication, section 3 of the paper."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ironwood_iot.core import kernel, matrices
from ironwood_iot.core.field import Elements, Field, integers
from ironwood_iot.core.parameters import check_strands
from ironwood_iot.core.pieces import Pieces, cut
from ironwood_iot.errors import InputError

Letters = NDArray[np.int8]

# Multiplying two matrices with this many products in all costs about as much as one step of Pieces.
_PRODUCTS_PER_STEP = 6000


def e_multiply(
    field: Field, matrix: ArrayLike, permutation: ArrayLike, word: ArrayLike, t_values: ArrayLike
) -> tuple[Elements, Elements]:
    """(matrix, permutation) ⋆ word, as new arrays of bytes.

    `matrix` is N×N, `permutation` is 0-based, `word` holds signed Artin indices from ±1 to
    ±(N-1), and `t_values` are N non-zero elements.
    """
    square, colours = field.elements(matrix), field.elements(t_values)
    order, letters = integers(permutation, "a permutation"), integers(word, "a word's letters")
    if square.ndim != 2 or square.shape[0] != square.shape[1]:
        raise InputError(f"the matrix must be square, not of shape {square.shape}")
    strands = len(square)
    check_strands(strands)
    if order.shape != (strands,) or sorted(order.tolist()) != list(range(strands)):
        raise InputError(f"the permutation must hold each of 0 to {strands - 1} once")
    if colours.shape != (strands,) or not colours.all():
        raise InputError(f"the T-values must be {strands} non-zero elements")
    if letters.ndim != 1 or ((letters == 0) | (letters >= strands) | (letters <= -strands)).any():
        raise InputError(f"a word must be a list of letters from ±1 to ±{strands - 1}")
    checked = square, order.astype(np.uint8), letters.astype(np.int8), colours
    return on_path(kernel.path_for(field), field, *checked)


def on_path(
    path: str, field: Field, matrix: Elements, order: Elements, word: Letters, t_values: Elements
) -> tuple[Elements, Elements]:
    """`e_multiply` for arguments that are known to be good."""
    if path == kernel.NUMPY:
        return _with_numpy(field, matrix, order, word, t_values)
    product, moved = kernel.native.e_multiply(
        path, matrix.tobytes(), order.tobytes(), word.tobytes(), t_values.tobytes()
    )
    return matrices.from_bytes(product, len(matrix)).copy(), np.frombuffer(moved, np.uint8).copy()


def _with_numpy(
    field: Field, matrix: Elements, order: Elements, word: Letters, t_values: Elements
) -> tuple[Elements, Elements]:
    if not word.size:
        return matrix, order
    strands = len(matrix)
    length = math.isqrt(len(word) * strands**3 // _PRODUCTS_PER_STEP) + 1
    pieces = Pieces(cut(word.tolist(), length), strands)
    chosen = np.arange(len(pieces.permutations))
    orders = pieces.follow(chosen[None], order[None].astype(np.intp))[0]
    factors = pieces.evaluate(field, chosen, t_values[orders[:-1]])
    product = matrices.product(field, np.concatenate([matrix[None], factors]))
    return product, orders[-1].astype(np.uint8)
