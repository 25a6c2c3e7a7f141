"""Carries datagrams between the nodes and the gateway, over each node's link.

In a live run a datagram that has crossed its link goes on through real loopback sockets.
"""

import contextvars
import hashlib
import itertools
import struct
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field

from ironwood_iot.transport.address import COAP_PORT, Address
from ironwood_iot.transport.udp import Receiver, UdpCarrier
from ironwood_sim.models.links.base import Radio
from ironwood_sim.run.invariants.checker import Context
from ironwood_sim.run.story import Stories
from ironwood_sim.run.timeline import Timeline

Tap = Callable[[float, Address, Address, bytes], None]
_REQUEST_CODES = range(1, 32)  # in a CoAP header's second byte
_TRACE_ENTRY = struct.Struct("!dI?I")
# In the tasks that deal with a datagram, the address that it came from.
heard_from: contextvars.ContextVar[Address] = contextvars.ContextVar("heard_from")


@dataclass(slots=True, eq=False)
class Attachment:
    """A node's place in the network. It outlasts the node's reboots."""

    number: int
    radio: Radio
    timeline: Timeline
    # ML-KEM's randomness cannot be seeded, so a hybrid node's bytes differ between runs.
    repeatable: bool
    name: str = ""
    contexts: list[Context] = field(default_factory=list)  # of its sessions, in order
    partitions: int = 0
    datagrams_sent: int = 0
    last_sent: bytes = b""
    bytes_up: int = 0
    bytes_down: int = 0
    port: "Port | None" = None
    # If wanted, when the latest datagrams for the node left the gateway, and when they arrived.
    downlinks: deque[tuple[float, float]] | None = None


class Port:
    """What a Gateway or Node takes for its socket."""

    __slots__ = ("_context", "_network", "_receive", "_socket", "address", "node")

    def __init__(self, network: "Network", node: Attachment | None, receive: Receiver) -> None:
        self.node = node
        self._network = network
        self._receive = receive
        self._context = contextvars.copy_context()  # holds its machine's meter
        self._socket: UdpCarrier | None = None
        self.address = self._bind()

    def _bind(self) -> Address:
        network = self._network
        if network.live:
            port = 0 if self.node else network.gateway_address.port
            self._socket = UdpCarrier(Address("127.0.0.1", port), self._heard)
            address = self._socket.address
        else:
            address = network.new_address() if self.node else network.gateway_address
        if self.node:
            self.node.port, network.nodes[address] = self, self.node
        else:
            network.gateway_address = address
        network.ports[address] = self
        return address

    def move(self) -> None:
        """Take a new address, as after a NAT's rebinding."""
        self.close()
        self.address = self._bind()

    def close(self) -> None:
        if self._network.ports.get(self.address) is self:
            del self._network.ports[self.address]
            if self.node:
                self.node.port = None
        if self._socket is not None:
            self._socket.close()

    def send(self, data: bytes, peer: Address) -> None:
        if self._network.ports.get(self.address) is self:
            self._network.send(self, data, peer)

    def pass_to(self, destination: "Port", source: Address, data: bytes) -> None:
        if self._socket is None:
            destination._heard(data, source)
        else:
            self._socket.send(data, destination.address)

    def _heard(self, data: bytes, source: Address) -> None:
        self._context.run(heard_from.set, source)
        self._context.run(self._receive, data, source)


@dataclass(slots=True)
class _Datagram:
    network: "Network"
    node: Attachment
    sender: Port
    source: Address
    destination: Address
    data: bytes
    uplink: bool
    left_at: float

    def arrive(self) -> None:
        port = self.network.ports.get(self.destination)
        if self.node.partitions:
            self.lose("partition")
        elif port is None:
            self.lose("gateway_down" if self.uplink else "node_gone")
        else:
            # The gateway owes nothing for an answer to its own push.
            asks = self.uplink and self.data[1] in _REQUEST_CODES
            self.node.timeline.enter("at_gateway" if asks else "waiting")
            self.network.record_arrival(self)
            self.sender.pass_to(port, self.source, self.data)

    def lose(self, cause: str) -> None:
        self.network.losses[cause] += 1
        self.tell("lost", cause=cause)
        self.node.timeline.enter("waiting")

    def tell(self, event: str, **facts: object) -> None:
        way = "up" if self.uplink else "down"
        self.network.stories.tell(self.node.name, event, way=way, bytes=len(self.data), **facts)


class Network:
    def __init__(
        self, clock: Callable[[], float], live: bool, tap: Tap | None, stories: Stories
    ) -> None:
        self.live = live
        self.stories = stories
        self.gateway_address = Address("127.0.0.1", 0) if live else Address("fd00::1", COAP_PORT)
        self.ports: dict[Address, Port] = {}
        self.nodes: dict[Address, Attachment] = {}  # by every address that each has had
        self.datagrams = 0
        self.losses: Counter[str] = Counter()
        self.trace = hashlib.sha256()
        self._clock = clock
        self._tap = tap  # sees what a capture on the gateway would
        self._hosts = itertools.count(1)

    def new_address(self) -> Address:
        high, low = divmod(next(self._hosts), 65536)
        return Address(f"fd00::1:{high:x}:{low:x}", COAP_PORT)

    def send(self, sender: Port, data: bytes, destination: Address) -> None:
        uplink = sender.node is not None
        node = sender.node or self.nodes.get(destination)
        if node is None:  # in a live run, some other program wrote to the gateway
            return
        self.datagrams += 1
        if uplink:
            node.datagrams_sent += 1
            node.bytes_up += len(data)
        else:
            node.bytes_down += len(data)
            if self._tap:
                self._tap(self._clock(), sender.address, destination, data)
        node.timeline.enter("on_link")
        source, now = sender.address, self._clock()
        datagram = _Datagram(self, node, sender, source, destination, data, uplink, now)
        if self.stories.are_wanted:
            datagram.tell("resent" if uplink and data == node.last_sent else "sent")
            if uplink:
                node.last_sent = data
        node.radio.carry(datagram)

    def record_arrival(self, datagram: _Datagram) -> None:
        now, node, data = self._clock(), datagram.node, datagram.data
        self.trace.update(_TRACE_ENTRY.pack(round(now, 6), node.number, datagram.uplink, len(data)))
        if self.stories.are_wanted:
            datagram.tell("arrived", took=now - datagram.left_at)
        if node.repeatable:
            self.trace.update(data)
        if node.downlinks is not None and not datagram.uplink:
            node.downlinks.append((datagram.left_at, now))
        if self._tap and datagram.uplink:
            self._tap(now, datagram.source, datagram.destination, data)
