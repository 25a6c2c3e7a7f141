"""The C kernel's arguments. Every path must refuse alike, or give the same result."""

from ironwood_iot.core import kernel
from tests.kernel.cases import REFUSED, all_cases, call

_OPERATIONS = {"e_multiply": 4, "invert": 2, "respond": 40}  # and how many arguments each takes
_SEPARATOR = b"\x80\x81\x80"


def run(data):
    operation, count = list(_OPERATIONS.items())[data[0] % 3 if data else 0]
    arguments = [*data[1:].split(_SEPARATOR), *[b"\1"] * count][:count]
    if operation == "invert":
        arguments[0] += b"\0"
    outcomes = {call(kernel.native, path, operation, arguments) for path in kernel.native.paths()}
    assert len(outcomes) == 1
    if outcomes == {REFUSED}:
        raise ValueError


def seeds():
    small = [
        case
        for case in all_cases()
        if case[2] not in (None, REFUSED) and sum(map(len, case[1])) < 4000
    ]
    return [
        bytes([list(_OPERATIONS).index(name)]) + _SEPARATOR.join(arguments)
        for name, arguments, _ in small
    ]
