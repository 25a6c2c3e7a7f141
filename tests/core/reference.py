"""The paper's definitions in plain Python, sharing no table or shortcut with the package."""

import functools


class SlowField:
    def __init__(self, order, modulus):
        self.prime = next(p for p in range(2, order + 1) if order % p == 0)
        self.degree = next(k for k in range(1, 9) if self.prime**k == order)
        self.order = order
        self.modulus = self.digits(modulus, self.degree + 1)
        self.multiply = functools.cache(self._multiply)
        self.add = functools.cache(self._add)

    def digits(self, number, count=None):
        return [number // self.prime**i % self.prime for i in range(count or self.degree)]

    def number(self, digits):
        return sum(digit % self.prime * self.prime**i for i, digit in enumerate(digits))

    def _add(self, a, b):
        return self.number(map(sum, zip(self.digits(a), self.digits(b), strict=True)))

    def negate(self, a):
        return self.number(-digit for digit in self.digits(a))

    def _multiply(self, a, b):
        product = [0] * (2 * self.degree)
        for i, x in enumerate(self.digits(a)):
            for j, y in enumerate(self.digits(b)):
                product[i + j] += x * y
        for top in reversed(range(self.degree, len(product))):
            factor = product[top]
            for i, coefficient in enumerate(self.modulus):
                product[top - self.degree + i] -= factor * coefficient
        return self.number(product[: self.degree])

    def inverse(self, a):
        return next(b for b in range(self.order) if self.multiply(a, b) == 1)

    def matmul(self, left, right):
        return [
            [
                functools.reduce(self.add, map(self.multiply, row, column))
                for column in zip(*right, strict=True)
            ]
            for row in left
        ]


def colored_burau(field, letter, colours):
    """Equations (1) and (2) of the paper, with t_j evaluated at colours[j - 1]."""
    size, i = len(colours), abs(letter)
    matrix = [[int(row == column) for column in range(size)] for row in range(size)]
    if letter > 0:
        t = colours[i - 1]
        entries = (t, field.negate(t), 1)
    else:
        inverse = field.inverse(colours[i])
        entries = (1, field.negate(inverse), inverse)
    for column, entry in zip((i - 2, i - 1, i), entries, strict=True):
        if column >= 0:
            matrix[i - 1][column] = entry
    return matrix


def e_multiply(field, matrix, permutation, word, t_values):
    permutation = list(permutation)
    for letter in word:
        colours = [t_values[strand] for strand in permutation]
        matrix = field.matmul(matrix, colored_burau(field, letter, colours))
        i = abs(letter)
        permutation[i - 1], permutation[i] = permutation[i], permutation[i - 1]
    return matrix, permutation
