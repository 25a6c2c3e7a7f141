"""Charge, from a node's time spent computing, transmitting, receiving and asleep."""

from ironwood_sim.links.base import Usage
from ironwood_sim.member import Member

_MILLICOULOMBS_PER_MAH = 3600
_DAY = 86400


def _always_listens(member: Member) -> bool:
    return not member.group.spec.sleeps and member.attachment.radio.can_always_listen


def idle_ma(member: Member) -> float:
    chip, link = member.group.chip, member.group.link
    return (chip.sleep_ua + link.sleep_ua) / 1000 + link.receive_ma * _always_listens(member)


def active_mc(member: Member, cycles: float, usage: Usage) -> dict[str, float]:
    """Millicoulombs on top of the idle current."""
    link = member.group.link
    return {
        "compute": cycles / 1e6 * member.group.chip.active_ua_per_mhz / 1000,
        "transmit": usage.transmit * link.transmit_ma,
        "receive": 0 if _always_listens(member) else usage.receive * link.receive_ma,
    }


def charge_mc(member: Member, run_seconds: float) -> dict[str, float]:
    active = active_mc(member, member.processor.cycles_spent, member.attachment.radio.usage)
    return active | {"idle": idle_ma(member) * max(0.0, run_seconds - member.arrives_at)}


def battery_days(member: Member) -> float | None:
    """The first join is paid once. All that came after it is spread over the readings, for ever."""
    capacity, joined = member.group.spec.battery_mah, member.first_join
    if capacity is None or joined is None or not member.sent_at:
        return None
    joining = sum(active_mc(member, joined.cycles, joined.usage).values())
    since = sum(charge_mc(member, 0).values()) - joining
    mean_ma = idle_ma(member) + since / (len(member.sent_at) * member.group.spec.interval)
    left = max(0.0, capacity * _MILLICOULOMBS_PER_MAH - joining)
    return left / mean_ma / _DAY if mean_ma else None
