"""Calls to the kernel, each with what NumPy says that it should give."""

import functools

import numpy as np

from ironwood_iot.core import Field, braids, emult, matrices, steps
from ironwood_iot.core.keys import PublicKey
from ironwood_iot.core.shortcut import NumpyShortcut
from tests import keys

REFUSED = "refused"
FIELD = Field(256)


def _e_multiply_cases(random):
    for strands in range(10, 65, 2):
        matrix = random.integers(0, 256, (strands, strands), np.uint8)
        order = random.permutation(strands).astype(np.uint8)
        t_values = random.integers(1, 256, strands, np.uint8)
        length = 0 if strands == 12 else random.integers(1, 300)
        word = (random.integers(1, strands, length) * random.choice([-1, 1], length)).astype(
            np.int8
        )
        expected = emult.on_path("numpy", FIELD, matrix, order, word, t_values)
        arguments = [part.tobytes() for part in (matrix, order, word, t_values)]
        yield "e_multiply", arguments, b"".join(part.tobytes() for part in expected)


def _invert_cases(random):
    for size in (1, 9, 15, 16, 17, 31, 33, 63, 64):
        stack = random.integers(0, 256, (4, size, size), np.uint8)
        stack[1] *= random.random((size, size)) < 0.3  # zero pivots
        stack[2] = np.diag(random.integers(1, 256, size))[random.permutation(size)]
        stack[3, -1] = FIELD.multiply(7 * (size > 1), stack[3, 0])
        for matrix, inverse, exists in zip(stack, *matrices.invert_each(FIELD, stack), strict=True):
            yield "invert", [bytes([size]), matrix.tobytes()], inverse.tobytes() if exists else None


def respond_arguments(home, public, ephemeral):
    words = map(braids.to_bytes, (home.z, *home.mixing, *home.pure))
    key = [home.m0.tobytes(), home.t_values.tobytes(), *words]
    return [*key, public.matrix, public.permutation, *ephemeral]


def _respond_cases():
    for strands in (10, 16, 18, 32, 34, 64):
        network, random = keys.authority(strands).braids, keys.seeded(strands)
        home, devices = network.home, network.device_keys(random, 20 if strands == 16 else 2)
        jobs = [(public, steps.draw_ephemeral(home, random)) for _, public in devices]
        public, good = jobs[0]
        c, c_prime = good.coefficients[:strands], good.coefficients[strands:]
        zero_corner = b"\1\1" + bytes(strands - 2)
        for coefficients in (bytes(strands) + c_prime, zero_corner + c_prime, c + zero_corner):
            jobs.append((public, good._replace(coefficients=coefficients)))
        jobs.append((PublicKey(bytes(strands**2), public.permutation), good))
        jobs.append(
            (PublicKey(np.eye(strands, dtype=np.uint8).tobytes(), public.permutation), good)
        )
        responses = NumpyShortcut(home).respond(jobs)
        assert responses[-5:] == [None] * 5
        assert any(responses)
        for job, response in zip(jobs, responses, strict=True):
            yield "respond", respond_arguments(home, *job), response and b"".join(response)


def _spoilt(operation, arguments, changes):
    for index, value in changes:
        changed = list(arguments)
        changed[index] = value(changed[index]) if callable(value) else value
        yield operation, changed, REFUSED


def _refusals():
    def resized(indices):
        return [
            (i, change) for i in indices for change in (b"", lambda b: b[1:], lambda b: b + b"\1")
        ]

    def starting(byte):
        return lambda data: bytes([byte & 0xFF]) + data[1:]

    good = [bytes(256), bytes(range(16)), b"\1", b"\2" * 16]
    letters = [(2, starting(letter)) for letter in (0, 16, -16, 127, -128)]
    orders = [(1, starting(strand)) for strand in (1, 16, 64, 255)]
    yield from _spoilt(
        "e_multiply", good, [*resized([0, 1, 3]), *letters, *orders, (3, starting(0))]
    )
    yield "e_multiply", [bytes(66 * 66), bytes(range(66)), b"\1", b"\2" * 66], REFUSED
    yield from _spoilt("invert", [b"\4", bytes(16)], [*resized([1]), (0, b"\0")])
    yield "invert", [bytes([65]), bytes(65 * 65)], REFUSED

    home = keys.authority().braids.home
    ephemeral = steps.draw_ephemeral(home, keys.seeded(0))
    good = respond_arguments(home, keys.device().certificate.public_key, ephemeral)
    words = [(2, starting(16)), (2, b"\1" * 4097), (3, starting(8)), (34, b"\1")]
    walks = [(i, bad) for i in (-1, -2) for bad in (b"", starting(32), b"\0\x1f", bytes(257))]
    yield from _spoilt(
        "respond", good, [*resized([0, 1, -3, -4, -5]), (-4, starting(16)), *words, *walks]
    )


@functools.cache
def all_cases():
    random = np.random.default_rng(1)
    return [*_e_multiply_cases(random), *_invert_cases(random), *_respond_cases(), *_refusals()]


def call(native, path, operation, arguments):
    try:
        if operation == "invert":
            return native.invert(path, arguments[0][0], arguments[1])
        if operation == "e_multiply":
            return b"".join(native.e_multiply(path, *arguments))
        plan = native.plan(path, *arguments[:3], tuple(arguments[3:35]))
        response = native.respond(plan, *arguments[35:])
        return response and b"".join(response)
    except ValueError:
        return REFUSED
