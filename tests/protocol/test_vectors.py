import dataclasses
import io

import cbor2
import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ironwood_iot import GatewayKey
from ironwood_iot.core import Field, braids, matrices, steps
from ironwood_iot.protocol import (
    AwaitingFinish,
    Initiator,
    NodeInfo,
    Responder,
    certificate,
    shares,
)
from ironwood_iot.protocol.messages import Reply, reply_size
from tests import keys
from tests.protocol.vectors import CASES, NETWORK, device_key

each_case = pytest.mark.parametrize("case", CASES, ids=lambda case: f"suite{case['suite']}")
SIGNER = Ed25519PrivateKey.from_private_bytes(NETWORK["authority_seed"])


def scripted(case, *names):
    return io.BytesIO(b"".join(case.get(name, b"") for name in names)).read


def info_of(case):
    info = cbor2.loads(case["finish"])[1]
    return NodeInfo(info.get(1), info.get(2, False))


def literal_response(case):
    return steps.literal_response(
        Field(256),
        np.array(NETWORK["t_values"], np.uint8),
        device_key(case).certificate.public_key,
        matrices.from_bytes(case["c"], 16),
        matrices.from_bytes(case["c_prime"], 16),
        case["beta"],
        case["beta_prime"],
    )


def check_keys(session, case):
    oscore = session.oscore
    assert (oscore.master_secret, oscore.master_salt) == (
        case["master_secret"],
        case["master_salt"],
    )
    assert (oscore.node_id, oscore.gateway_id) == (case["session"], case["session"] + b"\0")
    assert session.export("example", 32) == case["exported_32_for_label_example"]


@each_case
def test_the_authority_signs_the_same_certificate(case):
    known = device_key(case).certificate
    fields = (known.serial, known.name, known.suite, known.expires, 256, known.public_key)
    assert certificate.sign(SIGNER, NETWORK["network"], *fields).encoded == case["certificate"]


@each_case
def test_steps_4_to_7(case):
    reply = Reply.decode(case["reply"], device_key(case).certificate)
    assert tuple(literal_response(case)) == (reply.k, reply.s, case["s_prime"])
    assert reply.transcript(case["th1"]) == case["th2"]
    assert reply_size(device_key(case).certificate) == len(case["reply"])


@each_case
def test_the_node(case):
    random = scripted(case, "node_nonce", "node_x25519", "node_mlkem_seed")
    node = Initiator(device_key(case), allow_paper=True, random=random)
    assert node.hello() == case["hello"]
    assert node.hello(by_fingerprint=True) == case["hello_by_fingerprint"]
    finish, session = node.finish(case["reply"], info_of(case))
    assert finish == case["finish"]
    check_keys(session, case)


@each_case
def test_the_gateway(case, monkeypatch):
    # The vectors give β and β′ but no conjugates, so any z under which σ_i fits will do.
    sigma = device_key(case).certificate.public_key.permutation
    unmoved_first = sorted(range(16), key=lambda strand: sigma[strand] != strand)
    z = word_with_permutation(unmoved_first)
    home = dataclasses.replace(keys.authority().braids.home, z=z)
    key = GatewayKey(NETWORK["network"], SIGNER.public_key(), NETWORK["gateway_secret"], home)
    gateway = Responder(key, allow_paper=case["suite"] == 0)
    hello = gateway.check(case["hello"], now=keys.NOW)
    assert hello.transcript == case["th1"]
    assert gateway.check(case["hello_by_fingerprint"], now=keys.NOW) == hello

    if case["suite"] == 3:
        replay_encapsulation(case, monkeypatch)
    random = scripted(case, "gateway_nonce", "gateway_x25519")
    pending = AwaitingFinish(hello, literal_response(case), case["session"], random)
    assert pending.reply == case["reply"]
    assert pending._prk == case["prk"]
    info, session = pending.finish(case["finish"])
    assert info == info_of(case)
    check_keys(session, case)


def word_with_permutation(order):
    """A word whose permutation is `order`."""
    current, word = list(range(len(order))), [1, 1]
    for place, strand in enumerate(order):
        word += range(current.index(strand), place, -1)
        current = braids.permutation(word, len(order))
    return tuple(word)


def replay_encapsulation(case, monkeypatch):
    """The library takes no seed for encapsulating, so the vector's own ciphertext is given back."""
    private = shares.MLKEM768PrivateKey.from_seed_bytes(case["node_mlkem_seed"])
    ciphertext = cbor2.loads(case["reply"])[4][32:]

    class Replayed:
        def __init__(self, encoded):
            assert encoded == private.public_key().public_bytes_raw()

        def encapsulate(self):
            return private.decapsulate(ciphertext), ciphertext

    monkeypatch.setattr(shares.MLKEM768PublicKey, "from_public_bytes", Replayed)
