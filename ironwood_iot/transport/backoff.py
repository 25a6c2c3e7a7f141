"""How long to wait before trying again."""

from ironwood_iot.support.randomness import Random, between
from ironwood_iot.transport.link import Link

_MOST_DOUBLINGS = 5


def delay(link: Link, random: Random, failures: int) -> float:
    """Doubles with each failure, and is spread widely so that a fleet does not return in step."""
    ceiling = link.ack_timeout * (1 << min(failures, _MOST_DOUBLINGS))
    return between(random, ceiling / 8, ceiling)
