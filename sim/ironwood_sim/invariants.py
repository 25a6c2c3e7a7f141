"""What must hold in every run, whatever the network does."""

import hashlib
from typing import NamedTuple

from ironwood_iot.errors import IronwoodError


class InvariantError(IronwoodError):
    """The real code broke one of its promises."""


class Context(NamedTuple):
    secret: bytes
    salt: bytes
    node_id: bytes
    gateway_id: bytes


class Invariants:
    def __init__(self) -> None:
        self.violations: list[str] = []
        self.node_contexts: dict[bytes, Context] = {}
        self.keys_compared = 0
        self.repeats_after_state_loss = 0
        self._nonces: set[bytes] = set()
        self._state_losses = 0
        # For each reading delivered, how often the gateway had lost its state by then.
        self._delivered: dict[tuple[str, int], int] = {}
        self._acknowledged: list[tuple[str, int]] = []
        self._revoked_at: dict[str, float] = {}

    def encrypted(self, key: bytes, nonce: bytes) -> None:
        pair = hashlib.blake2s(key + nonce, digest_size=12).digest()
        if pair in self._nonces:
            self.violations.append(f"the nonce {nonce.hex()} was used twice with one key")
        self._nonces.add(pair)

    def node_derived(self, context: Context) -> None:
        self.node_contexts[context.node_id] = context

    def gateway_derived(self, context: Context) -> None:
        """A gateway derives a context when its Finish comes, so the node has by then."""
        self.keys_compared += 1
        if self.node_contexts.get(context.node_id) != context:
            self.violations.append(
                f"the ends of session {context.node_id.hex()} hold different keys"
            )

    def gateway_lost_state(self) -> None:
        self._state_losses += 1

    def revoked(self, device: str, moment: float) -> None:
        self._revoked_at.setdefault(device, moment)

    def admitted(self, device: str, moment: float) -> None:
        if moment > self._revoked_at.get(device, moment):
            self.violations.append(f"{device} got in after it was revoked")

    def delivered(self, device: str, number: int) -> bool:
        """Whether this is the reading's first delivery."""
        earlier = self._delivered.get((device, number))
        self._delivered[device, number] = self._state_losses
        if earlier == self._state_losses:
            self.violations.append(f"reading {number} of {device} was delivered twice")
        elif earlier is not None:
            # A gateway with no state cannot know what it took before it restarted.
            self.repeats_after_state_loss += 1
        return earlier is None

    def acknowledged(self, device: str, number: int) -> None:
        self._acknowledged.append((device, number))

    def conclude(self, seed: int) -> dict[str, int]:
        """How much was checked. Raises if any of it failed."""
        for device, number in self._acknowledged:
            if (device, number) not in self._delivered:
                self.violations.append(f"reading {number} of {device} was acknowledged, and lost")
        if self.violations:
            raise InvariantError(
                f"INVARIANT BROKEN with seed {seed}: {self.violations[0]} "
                f"({len(self.violations)} in all); please report this with the scenario"
            )
        return {
            "sessions_compared": self.keys_compared,
            "nonces": len(self._nonces),
            "acknowledged_readings": len(self._acknowledged),
            "revoked_devices": len(self._revoked_at),
            "repeats_after_state_loss": self.repeats_after_state_loss,
        }
