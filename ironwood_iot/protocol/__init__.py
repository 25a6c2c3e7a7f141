"""Both ends of the handshake, bytes in and bytes out, to embed over any carrier."""

from ironwood_iot.protocol.certificate import Certificate
from ironwood_iot.protocol.initiator import Initiator
from ironwood_iot.protocol.messages import NodeInfo
from ironwood_iot.protocol.responder import AwaitingFinish, CheckedHello, Responder
from ironwood_iot.protocol.schedule import SessionKeys
from ironwood_iot.protocol.suites import Suite

__all__ = [
    "AwaitingFinish",
    "Certificate",
    "CheckedHello",
    "Initiator",
    "NodeInfo",
    "Responder",
    "SessionKeys",
    "Suite",
]
