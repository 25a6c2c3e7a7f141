"""The real gateway and nodes, on a network that an adversary runs."""

import asyncio
import contextlib
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import cbor2
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from ironwood_iot import Joined, Reading, Suite
from ironwood_iot.protocol import AwaitingFinish, Initiator
from ironwood_iot.support import meter
from ironwood_sim.virtual_time import VirtualLoop
from tests import keys
from tests.rig import GATEWAY, Rig, edited

SUITES = {"a": Suite.KEYED, "b": Suite.KEYED, "c": Suite.X25519}
names = st.sampled_from(sorted(SUITES))
recent = st.integers(0, 11)  # counts back from the newest datagram


class Witness(meter.Meter):
    """Notes every encryption, and every step of every handshake, at both ends."""

    def __init__(self, patches):
        super().__init__()
        self.nonces, self.replied, self.node_accepted, self.gateway_accepted = [], [], [], []
        self._spy(
            patches,
            AwaitingFinish,
            "__init__",
            lambda p, _: self.replied.append((p.certificate.name, p.oscore)),
        )
        self._spy(
            patches,
            Initiator,
            "finish",
            lambda n, r: self.node_accepted.append((n._key.certificate.name, r[1])),
        )
        self._spy(
            patches,
            AwaitingFinish,
            "finish",
            lambda p, r: self.gateway_accepted.append((p.certificate.name, r[1])),
        )

    @staticmethod
    def _spy(patches, owner, name, note):
        original = getattr(owner, name)

        def spied(instance, *arguments):
            result = original(instance, *arguments)
            note(instance, result)
            return result

        patches.enter_context(mock.patch.object(owner, name, spied))

    def encrypted(self, key, nonce):
        self.nonces.append((key, nonce))


class Adversary(RuleBasedStateMachine):
    """No datagram arrives unless a rule delivers it, so whatever no rule picks is dropped."""

    def __init__(self):
        super().__init__()
        self.cleanup = contextlib.ExitStack()
        self.directory = Path(self.cleanup.enter_context(tempfile.TemporaryDirectory()))
        self.runner = self.cleanup.enter_context(asyncio.Runner(loop_factory=VirtualLoop))
        self.witness, self.rig = Witness(self.cleanup), Rig()
        self.rig.intercept = lambda packet: True
        self.addresses = {name: self.rig.new_address() for name in SUITES}
        self.nodes, self.revoked_at, self.acknowledged = {}, {}, []
        self.reports = self.state_losses = 0
        self.gateway_exits = contextlib.AsyncExitStack()

    def run(self, work=None, seconds=0.1):
        async def and_wait():
            meter.current.set(self.witness)
            if work is not None:
                await work
            await asyncio.sleep(seconds)

        self.runner.run(and_wait())

    async def start_gateway(self):
        state = self.directory / f"state{self.state_losses}"
        self.gateway = await self.gateway_exits.enter_async_context(self.rig.gateway(state=state))
        await self.apply_revocations()

    async def apply_revocations(self):
        await self.rig.revoke(self.gateway, *self.revoked_at, number=len(self.revoked_at))

    async def live(self, name):
        options = {"state": self.directory / name} if name != "a" else {}
        machine = self.rig.machine(self.addresses[name])
        async with self.rig.node(
            keys.device(name, SUITES[name]), machine=machine, timeout=None, **options
        ) as node:
            while True:
                self.reports += 1
                await node.report({"n": (number := self.reports)})
                self.acknowledged.append(number)
                await asyncio.sleep(3)

    async def boot(self, name):
        await self.power_off(name)
        self.nodes[name] = asyncio.create_task(self.live(name))

    async def power_off(self, name):
        if task := self.nodes.pop(name, None):
            task.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await task

    async def send(self, packet):
        self.rig.deliver(packet)

    def packet(self, back):
        return self.rig.packets[-1 - back % len(self.rig.packets)]

    @initialize()
    def start(self):
        self.run(self.start_gateway())
        for name in SUITES:
            self.run(self.boot(name))

    @rule(back=recent | st.integers(0, 500))
    def deliver_repeat_or_reorder(self, back):
        self.run(self.send(self.packet(back)))

    @rule(back=recent, name=names)
    def misdirect(self, back, name):
        packet = self.packet(back)
        changed = {"source" if packet.up else "destination": self.addresses[name]}
        self.run(self.send(packet.but(**changed)))

    @rule(host=recent, donor=recent, field=st.none() | st.integers(0, 7))
    def splice(self, host, donor, field):
        """One message's payload, or one field of it, inside another that goes the same way."""
        packet = self.packet(host)
        alike = [p for p in self.rig.packets if p.up == packet.up and p.message.payload]
        own, other = (
            packet.message.payload,
            alike[-1 - donor % len(alike)].message.payload if alike else b"",
        )
        if field is not None:
            with contextlib.suppress(cbor2.CBORError, TypeError, LookupError):
                other = edited(own, field, cbor2.loads(other)[field])
        self.run(self.send(packet.but(data=packet.data.removesuffix(own) + other)))

    @rule(request=recent, answer=recent)
    def answer_with_an_earlier_answer(self, request, answer):
        asked = self.packet(request)
        if asked.up and (answers := [p.data for p in self.rig.packets if not p.up]):
            earlier = answers[-1 - answer % len(answers)]
            data = earlier[:2] + asked.data[2:8] + earlier[8:]  # its message ID and token
            self.run(self.send(asked.but(source=GATEWAY, destination=asked.source, data=data)))

    @rule(seconds=st.sampled_from([1, 4, 400]))
    def drop_everything_for(self, seconds):
        self.run(seconds=seconds)

    @rule(seconds=st.sampled_from([0.02, 0.04, 3.5, 10]))
    def behave_for(self, seconds):
        self.rig.intercept = lambda packet: False
        self.run(self.send(self.packet(0)), seconds)
        self.rig.intercept = lambda packet: True

    @rule(keeps_state=st.booleans())
    def restart_the_gateway(self, keeps_state):
        self.run(self.gateway_exits.aclose())
        if not keeps_state:
            shutil.rmtree(self.directory / f"state{self.state_losses}")
            self.state_losses += 1
        self.run(self.start_gateway())

    @rule(name=names)
    def reboot(self, name):
        self.run(self.boot(name))

    @precondition(lambda self: self.acknowledged and not self.revoked_at)
    @rule(name=names)
    def revoke(self, name):
        self.run(self._revoke(name))

    async def _revoke(self, name):
        self.revoked_at[name] = self.rig.now()
        await self.apply_revocations()

    @invariant()
    def no_session_without_the_other_end(self):
        witness = self.witness
        assert {(name, session.oscore) for name, session in witness.node_accepted} <= set(
            witness.replied
        )
        assert set(witness.gateway_accepted) <= set(witness.node_accepted)
        joined = [event.device for event in self.rig.seen(Joined)]
        assert joined == [name for name, _ in witness.gateway_accepted][: len(joined)]

    @invariant()
    def no_key_or_nonce_twice(self):
        witness = self.witness
        secrets = [oscore.master_secret for _, oscore in witness.replied]
        for used in (witness.nonces, secrets, witness.node_accepted, witness.gateway_accepted):
            assert len(set(used)) == len(used)

    @invariant()
    def readings_are_honest(self):
        values = self.rig.values()
        assert set(self.acknowledged) <= set(values)
        assert self.state_losses or len(set(values)) == len(values)
        for event in self.rig.seen(Joined | Reading):
            assert event.time <= self.revoked_at.get(event.device, event.time)

    def teardown(self):
        """Whatever was done, every device in good standing gets through once it stops."""
        with self.cleanup:
            booted, before = list(self.nodes), len(self.rig.events)
            self.rig.intercept = lambda packet: False

            def heard():
                return {
                    event.device for event in self.rig.events[before:] if isinstance(event, Reading)
                }

            expected = set(booted) - set(self.revoked_at)
            for _ in range(40):
                if not expected <= heard():
                    self.run(seconds=10)
            for name in booted:
                self.run(self.power_off(name))
            self.run(self.gateway_exits.aclose())
            assert expected <= heard()


TestAdversary = Adversary.TestCase
TestAdversary.settings = settings(max_examples=30, stateful_step_count=40)
