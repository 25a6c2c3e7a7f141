import asyncio

import pytest

from ironwood_iot import CommandResult, InputError, IronwoodError, Link, Offline, Online, Reading
from ironwood_iot.protocol import NodeInfo
from ironwood_iot.protocol.extensions import Outcome, encode_outcome
from tests.rig import code, virtual


class Lamp:
    def __init__(self):
        self.ran = []

    async def __call__(self, command):
        self.ran.append(command.value)
        if command.name == "slow":
            await asyncio.sleep(120)
        if command.name == "broken":
            raise ValueError("the bulb is gone")
        return object() if command.name == "odd" else {"level": command.value}


@pytest.fixture
def lamp():
    return Lamp()


@virtual
async def test_commands_run_in_order_and_each_has_its_result(rig, lamp):
    async with rig.gateway() as gateway, rig.node(on_command=lamp):
        names = ["set", "broken", "odd", "set"]
        results = await asyncio.gather(
            *(gateway.send("kitchen", name, n) for n, name in enumerate(names))
        )
    assert lamp.ran == [0, 1, 2, 3]
    assert [result.status for result in results] == ["done", "failed", "failed", "done"]
    assert (results[0].value, results[1].value) == ({"level": 0}, "the bulb is gone")
    assert rig.seen(CommandResult) == results
    assert len({result.id for result in results}) == 4


@virtual
async def test_a_slow_command_whose_answer_is_lost_runs_once(rig, lamp):
    async with rig.gateway() as gateway, rig.node(on_command=lamp) as node:
        rig.lose_next(lambda packet: packet.up and packet.message.code.is_response(), count=3)
        command = await gateway.enqueue("kitchen", "slow", 1, timeout=900)
        await node.report({"n": 1})  # whose answer brings the command a second way
        assert (await gateway.result(command)).status == "done"
    assert lamp.ran == [1]


@virtual
async def test_a_sleeping_nodes_commands_leave_with_its_next_report(rig, lamp):
    link = Link(block_size=32)
    async with rig.gateway() as gateway, rig.node(on_command=lamp, sleeps=True, link=link) as node:
        sent = len(rig.packets)
        ids = [
            await gateway.enqueue("kitchen", "set", value, timeout=3600) for value in (1, "x" * 400)
        ]
        late = await gateway.send("kitchen", "set", 3, timeout=60)
        assert (late.status, len(rig.packets)) == ("expired", sent)
        await node.report({"n": 1})
        assert [(await gateway.result(each)).status for each in ids] == ["done", "done"]
    assert lamp.ran == [1, "x" * 400]


@pytest.mark.parametrize("sleeps", [False, True])
@virtual
async def test_a_handler_may_report(rig, sleeps):
    async def handler(command):
        await node.report({"n": command.value})

    async with rig.gateway() as gateway, rig.node(on_command=handler, sleeps=sleeps) as node:
        command = await gateway.enqueue("kitchen", "set", 5)
        await node.poll()
        assert (await gateway.result(command)).status == "done"
    assert rig.values() == [5]


@virtual
async def test_a_command_that_got_no_result_is_unconfirmed_and_cannot_overtake_the_next(rig, lamp):
    async with rig.gateway() as gateway, rig.node(on_command=lamp):
        held = rig.lose_next(lambda packet: not packet.up)
        assert (await gateway.send("kitchen", "set", "old", timeout=1)).status == "unconfirmed"
        await gateway.send("kitchen", "set", "new")
        rig.deliver(held[0])
        await asyncio.sleep(100)
    assert lamp.ran == ["new"]


@virtual
async def test_an_id_is_queued_once(rig, lamp):
    async with rig.gateway() as gateway, rig.node(on_command=lamp):
        first = await gateway.send("kitchen", "set", 1, id="mine")
        assert await gateway.send("kitchen", "set", 1, id="mine") == first
        with pytest.raises(InputError, match="another command"):
            await gateway.send("kitchen", "set", 2, id="mine")
    assert lamp.ran == [1]


@virtual
async def test_a_device_cannot_answer_for_another(rig):
    async with rig.gateway() as gateway:
        silent, meddler = rig.peer("a"), rig.peer("b")
        await silent.join()
        await meddler.join()
        command = await gateway.enqueue("a", "set")
        assert (
            code(await meddler.post_protected("r", encode_outcome(Outcome(command, True))))
            == "2.04"
        )
        assert (await gateway.result(command)).status == "unconfirmed"


@virtual
async def test_a_node_that_knows_no_additions_is_sent_none(rig):
    async with rig.gateway() as gateway:
        peer = rig.peer()
        await peer.join(NodeInfo(sleeps=True))
        command = await gateway.enqueue("kitchen", "set")
        assert (await peer.report(1)).payload == b""
        assert (await gateway.result(command)).status == "expired"


@virtual
async def test_bad_commands_are_refused_and_queues_are_capped(rig):
    async with (
        rig.gateway(max_commands_per_device=2, max_commands=3) as gateway,
        rig.node("a", sleeps=True),
        rig.node("b", sleeps=True),
    ):
        for arguments in (
            ("c", "set"),
            ("a", ""),
            ("a", "x" * 65),
            ("a", "set", "x" * 600),
            ("a", "set", b""),
        ):
            with pytest.raises(InputError):
                await gateway.enqueue(*arguments)
        ids = [await gateway.enqueue(name, "set") for name in "aa"]
        with pytest.raises(IronwoodError, match="wait for 'a'"):
            await gateway.enqueue("a", "set")
        await gateway.enqueue("b", "set")
        with pytest.raises(IronwoodError, match="too many commands"):
            await gateway.enqueue("b", "set")
        await rig.revoke(gateway, "a")
        assert [(await gateway.result(each)).status for each in ids] == ["cancelled"] * 2
        with pytest.raises(InputError, match="revoked"):
            await gateway.enqueue("a", "set")


@virtual
async def test_a_node_is_offline_when_it_misses_its_interval(rig):
    async with rig.gateway() as gateway, rig.node(interval=60) as node, rig.node("unannounced"):
        for _ in range(5):
            await asyncio.sleep(90)
            await node.poll()
        last_seen = gateway.device("kitchen").last_seen
        await asyncio.sleep(1000)
        assert [device.state for device in gateway.devices()] == ["offline", "online"]
        await node.report({"n": 1})
        assert gateway.device("kitchen").state == "online"
        await asyncio.sleep(100)
    assert [type(event) for event in rig.events[2:]] == [Offline, Online, Reading, Offline]
    assert rig.events[2].time - last_seen == pytest.approx(1.5 * 60 + 5, abs=0.01)
