"""A scenario's timed faults."""

import asyncio
from collections.abc import Sequence

from ironwood_sim.hub import Hub
from ironwood_sim.member import Member
from ironwood_sim.scenario import Fault
from ironwood_sim.world import World


def affected(fault: Fault, number: int, world: World, members: Sequence[Member]) -> list[Member]:
    candidates = [member for member in members if fault.group in (None, member.group.name)]
    chosen = world.random(f"fault {number}").sample(
        candidates, round(fault.fraction * len(candidates))
    )
    return sorted(chosen, key=lambda member: member.serial)


async def inject(fault: Fault, world: World, hub: Hub, members: list[Member]) -> None:
    await world.sleep_until(fault.at)
    match fault.kind:
        case "gateway_restart":
            await hub.go_down(fault.duration, abruptly=False)
        case "power_cut":
            on_mains = [member for member in members if member.group.spec.battery_mah is None]
            outages = (member.lose_power(fault.duration) for member in on_mains)
            await asyncio.gather(hub.go_down(fault.duration, abruptly=True), *outages)
        case "node_reboot":
            await asyncio.gather(*(member.lose_power(fault.duration) for member in members))
        case "partition":
            for member in members:
                member.attachment.partitions += 1
            await asyncio.sleep(fault.duration)
            for member in members:
                member.attachment.partitions -= 1
        case "address_change":
            for member in members:
                if member.attachment.port is not None:
                    member.attachment.port.move()
        case "revocation":
            await hub.revoke(members)
