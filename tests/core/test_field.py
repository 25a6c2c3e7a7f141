import numpy as np
import pytest

from ironwood_iot import InputError
from ironwood_iot.core import Field, matrices
from ironwood_iot.core.field import ORDERS
from tests.core.reference import SlowField


def test_every_prime_power_from_7_to_256_is_a_field():
    primes = [p for p in range(2, 257) if all(p % d for d in range(2, p))]
    assert list(ORDERS) == sorted(p**k for p in primes for k in range(1, 9) if 7 <= p**k <= 256)


@pytest.mark.parametrize("order", [0, 5, 6, 10, 100, 255, 257, 512, "256", 7.5])
def test_other_orders_are_refused(order):
    with pytest.raises(InputError, match="prime power"):
        Field(order)


@pytest.mark.parametrize(
    ("order", "modulus"), [(256, 0x11B), (32, 0b100101), (9, 9 + 1), (8, 0b1011)]
)
def test_the_modulus_is_the_smallest_irreducible(order, modulus):
    assert Field(order).modulus == modulus


@pytest.mark.parametrize("order", ORDERS)
def test_field_laws(order):
    field = Field(order)
    add, multiply = field.add, field.multiply
    a, b, c = np.random.default_rng(order).integers(0, order, (3, 3000), np.uint8)
    for operation in (add, multiply):
        assert (operation(a, b) == operation(b, a)).all()
        assert (operation(operation(a, b), c) == operation(a, operation(b, c))).all()
    assert (multiply(a, add(b, c)) == add(multiply(a, b), multiply(a, c))).all()
    every = np.arange(order)
    assert (add(every, 0) == every).all()
    assert (multiply(every, 1) == every).all()
    assert not add(every, field.negate(every)).any()
    assert (multiply(every[1:], field.inverse(every[1:])) == 1).all()

    slow = SlowField(order, field.modulus)
    pairs = list(zip(a[:100].tolist(), b[:100].tolist(), strict=True))
    assert multiply(a[:100], b[:100]).tolist() == [slow.multiply(x, y) for x, y in pairs]
    assert add(a[:100], b[:100]).tolist() == [slow.add(x, y) for x, y in pairs]


@pytest.mark.parametrize("order", [7, 9, 256])
def test_a_matrix_has_an_inverse_exactly_when_its_rank_is_full(order):
    field = Field(order)
    stack = np.random.default_rng(order).integers(0, order, (30, 10, 10), np.uint8)
    stack[0, 3] = field.add(stack[0, 1], stack[0, 2])
    stack[1, :5, 0] = 0  # needs a row exchange
    inverses, exist = matrices.invert_each(field, stack)
    assert exist.tolist() == [matrices.rank(field, matrix) == 10 for matrix in stack]
    assert not exist[0]
    assert exist.sum() > 15
    assert (matrices.multiply(field, stack[exist], inverses[exist]) == np.eye(10)).all()
