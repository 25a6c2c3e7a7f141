"""The handshake vectors, as keys."""

import json

from ironwood_iot import DeviceKey
from ironwood_iot.protocol import Certificate
from tests.tools import ROOT


def _unhexed(fields):
    return {k: bytes.fromhex(v) if isinstance(v, str) else v for k, v in fields.items()}


NETWORK = _unhexed(json.loads((ROOT / "tests/vectors/handshake.json").read_text()))
CASES = list(map(_unhexed, NETWORK["cases"]))


def device_key(case):
    certificate = Certificate.decode(case["certificate"])
    return DeviceKey(certificate, case["private_matrix"], case["pairing_key"])
