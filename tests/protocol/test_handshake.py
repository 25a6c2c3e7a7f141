import dataclasses
import hmac

import cbor2
import pytest

from ironwood_iot import (
    DeviceKey,
    InputError,
    MalformedError,
    PeerError,
    RefusedError,
    Suite,
    UnknownFingerprintError,
    UnknownVersionError,
)
from ironwood_iot.core.keys import PublicKey
from ironwood_iot.protocol import (
    Certificate,
    Initiator,
    NodeInfo,
    Responder,
    certificate,
    cose,
    schedule,
)
from ironwood_iot.protocol.messages import Hello, Reply, reply_size
from tests import keys
from tests.keys import NOW
from tests.rig import edited

each_suite = pytest.mark.parametrize("suite", Suite, ids=str)


def hello_with(key, **changes):
    """A changed Hello under a good tag, as only the device itself could make."""
    hello = Hello.decode(Initiator(key, allow_paper=True).hello())._replace(**changes)
    th1 = hello.transcript(key.certificate.fingerprint)
    return hello._replace(tag=schedule.tag(key.pairing_key, b"hello", th1)).encode()


def reply_with(key, node, pending, **changes):
    """A changed Reply under a good tag."""
    reply = Reply.decode(pending.reply, key.certificate)._replace(**changes)
    th2 = reply.transcript(Hello.decode(node.hello()).transcript(key.certificate.fingerprint))
    return reply._replace(tag=schedule.tag(key.pairing_key, b"reply", th2)).encode()


def paired(signed):
    """A device with any certificate, and the pairing key that the gateway derives for it."""
    pairing_key = schedule.pairing_key(
        keys.authority().gateway.secret, Suite.KEYED, signed.fingerprint
    )
    return DeviceKey(signed, keys.device().private_matrix, pairing_key)


def recertified(signer=None, **changes):
    known = dataclasses.replace(keys.device().certificate, **changes)
    fields = (
        known.serial,
        known.name,
        known.suite,
        known.expires,
        known.field_order,
        known.public_key,
    )
    return paired(certificate.sign(signer or keys.authority().signing_key, known.network, *fields))


def cause_of_refusal(hello, gateway=None, **options):
    with pytest.raises(RefusedError) as refusal:
        (gateway or keys.responder()).check(hello, **({"now": NOW} | options))
    return refusal.value.cause


@each_suite
@pytest.mark.parametrize(("strands", "order"), [(16, 256), (10, 7), (32, 256)])
def test_both_ends_get_the_same_keys(suite, strands, order):
    network = keys.authority(strands, order)
    key = keys.device("a", suite, network=network)
    node, pending = keys.begin(key, network)
    finish, node_keys = node.finish(pending.reply, NodeInfo(600, sleeps=True))
    assert pending.finish(finish) == (NodeInfo(600, sleeps=True), node_keys)
    assert node_keys.export("a", 64) != node_keys.export("b", 64)
    assert len(pending.reply) == reply_size(key.certificate)


@each_suite
def test_a_flipped_bit_anywhere_is_refused(suite):
    key = keys.device("a", suite)
    node, pending = keys.begin(key)
    gateway = keys.responder(paper=suite is Suite.PAPER)
    for hello in (*keys.flips(node.hello()), *keys.flips(node.hello(by_fingerprint=True))):
        with pytest.raises(PeerError):
            gateway.check(hello, now=NOW)
    proof_starts = 8 * (len(pending.reply) - 16)
    for bit in range(proof_starts):
        with pytest.raises(PeerError):
            node.finish(keys.flip(pending.reply, bit))
    for bit in range(128):  # a good tag uses a node up, so each needs its own
        other_node, other = keys.begin(key)
        with pytest.raises(RefusedError, match="proof"):
            other_node.finish(keys.flip(other.reply, proof_starts + bit))
    finish, _ = node.finish(pending.reply)
    for changed in keys.flips(finish):
        with pytest.raises(PeerError):
            pending.finish(changed)
    assert pending.finish(finish)


def test_each_state_is_used_once():
    node, pending = keys.begin(keys.device())
    second_reply = keys.responder().reply(keys.responder().check(node.hello(), now=NOW)).reply
    finish, _ = node.finish(pending.reply)
    with pytest.raises(InputError, match="has had its Reply"):
        node.finish(second_reply)
    pending.finish(finish)
    with pytest.raises(InputError, match="already finished"):
        pending.finish(finish)


@pytest.mark.parametrize("suite", [Suite.KEYED, Suite.HYBRID], ids=str)
def test_nonces_and_shares_are_fresh(suite):
    key = keys.device("a", suite)
    first, second = (Hello.decode(Initiator(key).hello()) for _ in range(2))
    checked = keys.responder().check(first.encode(), now=NOW)
    one, two = (
        Reply.decode(keys.responder().reply(checked).reply, key.certificate) for _ in range(2)
    )
    assert first.nonce != second.nonce
    assert all(getattr(one, name) != getattr(two, name) for name in ("nonce", "session", "k", "s"))
    if suite is Suite.HYBRID:
        for a, b in ((first.share, second.share), (one.share, two.share)):
            assert a[:32] != b[:32]
            assert a[32:] != b[32:]


def test_the_paper_suite_needs_consent_and_then_excludes_the_rest():
    paper = keys.device("a", Suite.PAPER)
    with pytest.raises(InputError, match="broken"):
        Initiator(paper)
    assert cause_of_refusal(Initiator(paper, allow_paper=True).hello()) == "suite"
    assert cause_of_refusal(Initiator(keys.device()).hello(), keys.responder(paper=True)) == "suite"
    assert cause_of_refusal(hello_with(keys.device(), suite=9)) == "suite"


def test_a_device_cannot_change_its_suite():
    assert (
        cause_of_refusal(hello_with(keys.device("a", Suite.X25519), suite=1, share=b"")) == "suite"
    )
    keyed_without_its_key = dataclasses.replace(keys.device(), pairing_key=bytes(32))
    hello = hello_with(keyed_without_its_key, suite=0)
    assert cause_of_refusal(hello, keys.responder(paper=True)) == "suite"


def test_the_tag_is_checked_before_the_certificate():
    stranger = keys.device(network=keys.authority(seed=1))
    assert cause_of_refusal(Initiator(stranger).hello()) == "tag"
    assert cause_of_refusal(Initiator(stranger).hello(by_fingerprint=True)) == "tag"


def test_a_certificate_must_be_signed_by_this_authority_for_this_network():
    assert (
        cause_of_refusal(hello_with(recertified(keys.authority(seed=1).signing_key))) == "signature"
    )
    assert cause_of_refusal(hello_with(recertified(network=b"otherone"))) == "network"


def test_a_public_key_must_be_of_this_network():
    known = keys.device().certificate.public_key
    for changes in (
        {"public_key": PublicKey(known.matrix, bytes([*range(1, 16), 0]))},
        {"public_key": PublicKey(bytes(100), bytes(range(10)))},
        {"public_key": PublicKey(bytes(256), known.permutation), "field_order": 251},
    ):
        assert cause_of_refusal(hello_with(recertified(**changes))) == "certificate"


def test_expiry_and_revocation_are_checked_though_the_signature_is_remembered():
    key = keys.device("a", expires=NOW + 10)
    hello = Initiator(key).hello()
    assert keys.responder().check(hello, now=NOW + 9.9)
    assert cause_of_refusal(hello, now=NOW + 10) == "expired"
    assert cause_of_refusal(hello, revoked={key.certificate.serial}) == "revoked"


def test_a_fingerprint_serves_only_for_a_known_certificate():
    gateway, key = Responder(keys.authority().gateway), keys.device()
    hello = Initiator(key).hello(by_fingerprint=True)
    with pytest.raises(UnknownFingerprintError):
        gateway.check(hello, now=NOW)
    recall = {key.certificate.fingerprint: key.certificate.encoded}.get
    assert gateway.check(hello, now=NOW, recall=recall).certificate == key.certificate


def test_an_unknown_version_is_told_from_a_bad_shape():
    with pytest.raises(UnknownVersionError):
        keys.responder().check(cbor2.dumps([2, "anything"]), now=NOW)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda hello: hello + b"\0",
        lambda hello: hello[:-1],
        lambda hello: b"\x9f" + hello[1:] + b"\xff",
        lambda hello: b"\x87\x18\x01" + hello[2:],
        lambda hello: edited(hello, 0, True),
        lambda hello: edited(hello, 1, -1),
        lambda hello: edited(hello, 3, bytes(15)),
        lambda hello: edited(hello, 4, bytes(32)),
        lambda hello: edited(hello, 5, {"text": 1}),
        lambda hello: edited(hello, 5, {True: 1}),
        lambda hello: edited(hello, 5, {1: cbor2.CBORTag(35, "(a*)*")}),
        lambda hello: edited(hello, 5, {1: bytes(9000)}),
        lambda hello: edited(hello, 6, bytes(17)),
        lambda hello: hello[:-18] + b"\xa2\x02\x00\x01\x00" + hello[-17:],
        lambda hello: hello[:-18] + b"\xa2\x01\x00\x01\x00" + hello[-17:],
        lambda hello: hello[:-18] + b"\xa1\x01" + b"\x81" * 100 + b"\0" + hello[-17:],
    ],
)
def test_only_the_one_allowed_encoding_is_accepted(spoil):
    with pytest.raises(MalformedError):
        keys.responder().check(spoil(Initiator(keys.device()).hello()), now=NOW)


def test_unknown_extensions_are_ignored_but_hashed():
    hello = hello_with(keys.device(), ext={7: ["new", 1.5, None]})
    assert keys.responder().check(hello, now=NOW)
    assert cause_of_refusal(edited(hello, 5, {7: ["old"]})) == "tag"
    node, pending = keys.begin(keys.device())
    finish, _ = node.finish(pending.reply)
    assert pending.finish(edited(finish, 1, {1: 5, 99: "new"}))[0] == NodeInfo(5)


@pytest.mark.parametrize("info", [{1: -1}, {1: True}, {1: None}, {2: 1}])
def test_info_must_have_its_types(info):
    node, pending = keys.begin(keys.device())
    with pytest.raises(MalformedError):
        pending.finish(edited(node.finish(pending.reply)[0], 1, info))


def test_a_low_order_x25519_share_is_refused_at_both_ends():
    key = keys.device("a", Suite.X25519)
    with pytest.raises(RefusedError, match="low order"):
        keys.responder().reply(keys.responder().check(hello_with(key, share=bytes(32)), now=NOW))
    node, pending = keys.begin(key)
    with pytest.raises(RefusedError, match="low order"):
        node.finish(reply_with(key, node, pending, share=bytes(32)))


def test_an_ml_kem_key_that_fails_its_check_is_refused():
    key = keys.device("a", Suite.HYBRID)
    share = Hello.decode(Initiator(key).hello()).share
    hello = hello_with(key, share=share[:32] + b"\xff" * 3 + share[35:])
    with pytest.raises(RefusedError, match="FIPS 203"):
        keys.responder().reply(keys.responder().check(hello, now=NOW))


@pytest.mark.parametrize(
    "change",
    [
        {"k": b"\7" * 100},
        {"s": b"\7" * 10},
        {"k": b"\1" * 99},
        {"session": bytes(5)},
        {"nonce": bytes(15)},
        {"share": bytes(32)},
    ],
)
def test_a_reply_of_the_wrong_shape_is_refused_even_under_a_good_tag(change):
    network = keys.authority(10, 7)
    key = keys.device(network=network)
    node, pending = keys.begin(key, network)
    with pytest.raises(MalformedError):
        node.finish(reply_with(key, node, pending, **change))


def test_the_node_checks_the_tag_before_it_touches_its_matrix():
    node, pending = keys.begin(keys.device())
    with pytest.raises(RefusedError, match="tag"):
        node.finish(edited(pending.reply, 3, bytes(16)))
    with pytest.raises(RefusedError, match="zero"):
        node.finish(reply_with(keys.device(), node, pending, s=bytes(16)))


@pytest.mark.parametrize(
    ("index", "value"),
    [
        (0, 2),
        (1, b"short"),
        (3, ""),
        (3, "é" * 33),
        (4, 4),
        (5, -1),
        (6, 6),
        (6, 7),
        (8, bytes(16)),
    ],
)
def test_a_signed_certificate_with_a_bad_field_is_refused(index, value):
    payload = edited(certificate.unwrap(keys.device().certificate.encoded).payload, index, value)
    with pytest.raises(MalformedError):
        Certificate.decode(cose.sign(keys.authority().signing_key, payload))


def test_every_tag_is_compared_in_constant_time(monkeypatch):
    compared, compare = [], hmac.compare_digest
    monkeypatch.setattr(hmac, "compare_digest", lambda a, b: compared.append(a) or compare(a, b))
    node, pending = keys.begin(keys.device())
    finish, _ = node.finish(pending.reply)
    pending.finish(finish)
    hello, reply, finish = map(cbor2.loads, (node.hello(), pending.reply, finish))
    assert {hello[-1], reply[-2], reply[-1], finish[0]} <= set(compared)


def test_no_secret_appears_in_a_repr():
    key, network = keys.device(), keys.authority()
    node, pending = keys.begin(key)
    checked = keys.responder().check(node.hello(), now=NOW)
    _, session = node.finish(pending.reply)
    things = [key, network, network.gateway, network.braids, network.braids.home, node, pending]
    shown = "".join(map(repr, [*things, checked, session, session.oscore, key.private_key]))
    for secret in (key.pairing_key, key.private_matrix, network.gateway.secret, session.exporter):
        assert secret[:8].hex() not in shown
        assert repr(secret)[2:20] not in shown
    assert "array" not in shown
