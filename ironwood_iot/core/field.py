"""Finite fields of 7 to 256 elements, as look-up tables over arrays of bytes."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ironwood_iot.errors import InputError

Elements = NDArray[np.uint8]


def _as_prime_power(order: int) -> tuple[int, int] | None:
    prime = next(divisor for divisor in range(2, order + 1) if order % divisor == 0)
    return next(((prime, degree) for degree in range(1, 9) if prime**degree == order), None)


_PRIME_POWERS = {order: found for order in range(7, 257) if (found := _as_prime_power(order))}
ORDERS = tuple(_PRIME_POWERS)


class _Tables(NamedTuple):
    modulus: int
    sums: Elements  # a + b at index a·256 + b
    products: Elements  # likewise
    negatives: Elements
    inverses: Elements  # with 0 for 0


@functools.cache
def _tables(order: int) -> _Tables:
    prime, degree = _PRIME_POWERS[order]
    weights = prime ** np.arange(degree)
    elements = np.arange(order)
    digits = elements[:, None] // weights % prime
    sums = np.stack([(row + digits) % prime @ weights for row in digits])
    scaled = np.arange(prime)[:, None, None] * digits % prime @ weights

    def products_modulo(tail: int, right_digits: NDArray[np.int64]) -> NDArray[np.int64]:
        """Every element times each right factor, by Horner's rule, where x^degree = -tail."""
        times_x = sums[elements * prime % order, scaled[-digits[:, -1] % prime, tail]]
        result = np.zeros((order, len(right_digits)), np.int64)
        for digit in right_digits.T[::-1]:
            result = sums[times_x[result], scaled[digit].T]
        return result

    # A reducible modulus has a factor of at most half its degree, which then divides zero.
    small = digits[1 : prime ** (degree // 2 + 1)]
    tail = next(tail for tail in range(order) if products_modulo(tail, small)[1:].all())
    products = products_modulo(tail, digits)

    def flat(table: NDArray[np.int64]) -> Elements:
        return np.pad(table, (0, 256 - order)).astype(np.uint8).ravel()

    return _Tables(
        modulus=order + tail,
        sums=flat(sums),
        products=flat(products),
        negatives=(sums == 0).argmax(axis=1).astype(np.uint8),
        inverses=(products == 1).argmax(axis=1).astype(np.uint8),
    )


def _pairs(left: ArrayLike, right: ArrayLike) -> NDArray[np.uint16]:
    return np.asarray((np.asarray(left, np.uint16) << 8) | np.asarray(right, np.uint8))


class Field:
    """GF(q). An element is a byte whose base-p digits are its polynomial's coefficients.

    The arithmetic broadcasts as NumPy's does and trusts its arguments: pass values from outside
    through `elements` first.
    """

    def __init__(self, order: int) -> None:
        if order not in ORDERS:
            raise InputError(f"the field's order must be a prime power from 7 to 256, not {order}")
        self.order = int(order)
        self._tables = _tables(self.order)
        self._binary = order % 2 == 0
        self.modulus = self._tables.modulus

    def __repr__(self) -> str:
        return f"Field({self.order})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Field) and other.order == self.order

    def __hash__(self) -> int:
        return self.order

    def elements(self, values: ArrayLike) -> Elements:
        """`values` as an array of bytes, refusing whatever is not in the field."""
        array = integers(values, "field elements")
        if array.size and not 0 <= array.min() <= array.max() < self.order:
            raise InputError(f"an element of GF({self.order}) must be from 0 to {self.order - 1}")
        return array.astype(np.uint8)

    def add(self, left: ArrayLike, right: ArrayLike) -> Elements:
        if self._binary:
            return np.asarray(left, np.uint8) ^ np.asarray(right, np.uint8)
        return self._tables.sums.take(_pairs(left, right))

    def negate(self, values: ArrayLike) -> Elements:
        array = np.asarray(values, np.uint8)
        return array if self._binary else self._tables.negatives.take(array)

    def subtract(self, left: ArrayLike, right: ArrayLike) -> Elements:
        return self.add(left, self.negate(right))

    def multiply(self, left: ArrayLike, right: ArrayLike) -> Elements:
        return self._tables.products.take(_pairs(left, right))

    def inverse(self, values: ArrayLike) -> Elements:
        """The multiplicative inverses, with 0 for 0."""
        return self._tables.inverses.take(np.asarray(values, np.uint8))

    def sum(self, values: Elements, axis: int) -> Elements:
        if self._binary:
            return np.asarray(np.bitwise_xor.reduce(values, axis=axis))
        terms = np.moveaxis(values, axis, 0)
        while len(terms) > 1:
            half = len(terms) // 2
            added = self.add(terms[:half], terms[half : 2 * half])
            terms = np.concatenate([added, terms[2 * half :]])
        return np.asarray(terms[0])


def integers(values: ArrayLike, what: str) -> NDArray[np.integer]:
    """An array-like or byte string as an integer array, with no silent rounding."""
    if isinstance(values, bytes):
        return np.frombuffer(values, np.uint8)
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{what} must form a rectangular array") from None
    if array.size == 0:
        return array.astype(np.int64)
    if array.dtype.kind not in "iu":
        raise InputError(f"{what} must be integers, not {array.dtype}")
    return array
