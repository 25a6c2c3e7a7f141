"""Trials of whole handshakes, from the first message's bytes to OSCORE's master secret."""

import time
from typing import Literal

from ironwood_iot.authority.root_key import AuthorityKey, Identity
from ironwood_iot.bench.timing import Trial
from ironwood_iot.protocol import Initiator, Responder, Suite, cbor

Part = Literal["first contact", "repeat", "node"]


def ironwood(network: AuthorityKey, suite: Suite, part: Part) -> Trial:
    """A repeat goes by fingerprint, and the gateway decodes the certificate that it stored."""
    (key,) = network.make_devices([Identity(1, "sensor-1", suite)])
    gateway = Responder(network.gateway, allow_paper=suite is Suite.PAPER)
    repeat = part == "repeat"
    recall = {key.certificate.fingerprint: key.certificate.encoded}.get if repeat else None

    def trial(times: int) -> float:
        marks = [time.perf_counter()]
        nodes = [Initiator(key, allow_paper=True) for _ in range(times)]
        hellos = [node.hello(by_fingerprint=repeat) for node in nodes]
        marks.append(time.perf_counter())
        pending = []
        for hello in hellos:
            gateway._well_signed.clear()  # or only the first would be a first contact
            pending.append(gateway.reply(gateway.check(hello, now=0, recall=recall)))
        marks.append(time.perf_counter())
        finishes = [node.finish(each.reply)[0] for node, each in zip(nodes, pending, strict=True)]
        marks.append(time.perf_counter())
        for each, finish in zip(pending, finishes, strict=True):
            each.finish(finish)
        marks.append(time.perf_counter())
        first = 0 if part == "node" else 1
        return marks[first + 1] - marks[first] + marks[first + 3] - marks[first + 2]

    return trial


def edhoc_identity(key_id: bytes) -> tuple[bytes, bytes]:
    """A static P-256 key, and its credential as a CWT claims set."""
    import lakers

    private, x = map(bytes, lakers.p256_generate_key_pair())
    cose_key = {1: 2, 2: key_id, -1: 1, -2: x, -3: bytes(32)}  # EDHOC uses only x
    return private, cbor.encode({2: "bench", 8: {1: cose_key}})


def edhoc_responder() -> Trial | None:
    """Static Diffie-Hellman with known credentials, EDHOC's cheapest. None without lakers."""
    try:
        import lakers
    except ImportError:
        return None
    (own_key, own), (peer_key, peer) = edhoc_identity(b"\1"), edhoc_identity(b"\2")
    by_reference = lakers.CredentialTransfer.ByReference

    def trial(times: int) -> float:
        total = 0.0
        for _ in range(times):
            initiator = lakers.EdhocInitiator()
            first = initiator.prepare_message_1()
            started = time.perf_counter()
            responder = lakers.EdhocResponder(own_key, own)
            responder.process_message_1(first)
            second = responder.prepare_message_2(by_reference)
            total += time.perf_counter() - started
            initiator.parse_message_2(second)
            initiator.verify_message_2(peer_key, peer, own)
            third, _ = initiator.prepare_message_3(by_reference)
            started = time.perf_counter()
            responder.parse_message_3(third)
            responder.verify_message_3(peer)
            responder.completed_without_message_4()
            for label, size in ((0, 16), (1, 8)):
                responder.edhoc_exporter(label, b"", size)
            total += time.perf_counter() - started
        return total

    return trial
