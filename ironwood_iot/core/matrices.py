"""Linear algebra over a field. Leading axes are a batch, as in `numpy.matmul`."""

import numpy as np
from numpy.typing import NDArray

from ironwood_iot.core import kernel
from ironwood_iot.core.field import Elements, Field


def from_bytes(data: bytes, size: int) -> Elements:
    return np.frombuffer(data, np.uint8).reshape(size, size)


def identity(size: int) -> Elements:
    return np.eye(size, dtype=np.uint8)


def multiply(field: Field, first: Elements, *others: Elements) -> Elements:
    for other in others:
        first = field.sum(field.multiply(first[..., :, :, None], other[..., None, :, :]), axis=-2)
    return first


def apply(field: Field, matrix: Elements, vector: Elements) -> Elements:
    return field.sum(field.multiply(vector[..., None, :], matrix), axis=-1)


def product(field: Field, factors: Elements) -> Elements:
    """The ordered product along the first axis, multiplying neighbours in pairs."""
    while len(factors) > 1:
        paired = len(factors) // 2 * 2
        merged = multiply(field, factors[0:paired:2], factors[1:paired:2])
        factors = np.concatenate([merged, factors[paired:]])
    return np.asarray(factors[0])


def power(field: Field, matrix: Elements, exponent: int) -> Elements:
    result = identity(len(matrix))
    for bit in f"{exponent:b}":
        result = multiply(field, result, result)
        if bit == "1":
            result = multiply(field, result, matrix)
    return result


def commute(field: Field, left: Elements, right: Elements) -> bool:
    # The first rows nearly always differ, which spares the whole products.
    return all(
        np.array_equal(multiply(field, left[rows], right), multiply(field, right[rows], left))
        for rows in (slice(1), slice(None))
    )


def invert_each(field: Field, matrices: Elements) -> tuple[Elements, NDArray[np.bool_]]:
    """Gauss-Jordan on a stack of matrices: the inverses, and which of them exist."""
    count, size, _ = matrices.shape
    work = np.concatenate([matrices, np.broadcast_to(identity(size), matrices.shape)], axis=2)
    each = np.arange(count)
    for column in range(size):
        chosen = column + (work[:, column:, column] != 0).argmax(axis=1)
        pivot = work[each, chosen]
        work[each, chosen] = work[:, column]
        pivot = field.multiply(field.inverse(pivot[:, column, None]), pivot)
        work = field.subtract(work, field.multiply(work[:, :, column, None], pivot[:, None]))
        work[:, column] = pivot
    return work[:, :, size:], np.asarray((work[:, :, :size] == identity(size)).all(axis=(1, 2)))


def invert(field: Field, matrix: Elements) -> Elements | None:
    if (path := kernel.path_for(field)) != kernel.NUMPY:
        inverse = kernel.native.invert(path, len(matrix), matrix.tobytes())
        return None if inverse is None else from_bytes(inverse, len(matrix))
    inverses, exist = invert_each(field, matrix[None])
    return np.ascontiguousarray(inverses[0]) if exist[0] else None


def rank(field: Field, matrix: Elements) -> int:
    found = 0
    for column in range(matrix.shape[1]):
        candidates = np.flatnonzero(matrix[:, column])
        if candidates.size:
            pivot = matrix[candidates[0]]
            pivot = field.multiply(field.inverse(pivot[column]), pivot)
            matrix = field.subtract(matrix, field.multiply(matrix[:, column, None], pivot))
            found += 1
    return found
