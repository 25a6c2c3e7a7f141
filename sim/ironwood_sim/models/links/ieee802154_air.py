"""One 802.15.4 channel. Unless they have places, all stations hear each other equally well."""

import functools
import itertools
import math
from dataclasses import dataclass, field

SYMBOL = 1 / 62_500
BYTE = 2 * SYMBOL
TURNAROUND = 12 * SYMBOL

# Reception between places, over one hop or in a mesh. docs/simulator-places.md has the sources.
BUDGET_DB = 100  # sent at 0 dBm, over noise of -100 dBm
FAINTEST_DB = -5  # this and the rest are over the noise
LEAST_MARGIN_DB = 2
LOCKS_ON = 10 ** (FAINTEST_DB / 10)
BUSY = 10
ERRORLESS_DB = 8
_ERROR_TERMS = [((-1) ** k * math.comb(16, k), 1 / k - 1) for k in range(2, 17)]


def strength_after(loss_db: float) -> float:
    """A signal's ratio to the receiver's noise."""
    return 10 ** ((BUDGET_DB - loss_db) / 10)


@functools.cache
def bit_error_rate(interferers: int) -> float:
    """Among equals. Spreading lets it bear one interferer."""
    return bit_error_rate_at(1 / interferers)


def bit_error_rate_at(ratio: float) -> float:
    """Of signal to all else. O-QPSK at 2.4 GHz, from IEEE 802.15.4-2006 annex E."""
    return math.fsum(weight * math.exp(20 * ratio * slope) for weight, slope in _ERROR_TERMS) / 30


@dataclass(slots=True, eq=False)
class Transmission:
    sender: object
    start: float
    end: float
    overlaps: list[tuple[object, float, float]] = field(default_factory=list)
    missed_by: tuple[object, ...] = ()  # the stations that were sending when it began
    # The sender and `missed_by` of each that began before it: receivers lock on to the first.
    under_way: tuple[tuple[object, tuple[object, ...]], ...] = ()

    def chance_at(self, receiver: object) -> float:
        """That it is received whole. Known once it has ended."""
        if not self.overlaps:
            return 1.0
        if self.under_way or any(sender is receiver for sender, _, _ in self.overlaps):
            return 0.0
        edges = sorted(
            (min(moment, self.end), change)
            for _, start, end in self.overlaps
            for moment, change in ((start, 1), (end, -1))
        )
        chance, interferers = 1.0, 0
        for (since, change), (until, _) in itertools.pairwise(edges):
            interferers += change
            if interferers > 0:
                chance *= (1 - bit_error_rate(interferers)) ** (8 * (until - since) / BYTE)
        return chance


class Air:
    def __init__(self) -> None:
        self._recent: list[Transmission] = []

    def is_clear(self, station: object, now: float) -> bool:
        """An assessment goes by its last instant, as ns-3's does, so it misses a turnaround."""
        return not any(
            other.end > now and (other.start <= now or other.sender is station)
            for other in self._recent
        )

    def senders(self, now: float) -> list[object]:
        return [other.sender for other in self._recent if other.start <= now < other.end]

    def is_sending(self, station: object, now: float) -> bool:
        """Or turning around to."""
        return any(other.sender is station and other.end > now for other in self._recent)

    def transmit(self, station: object, now: float, seconds: float) -> Transmission:
        """Turn the radio around, and then send."""
        mine = Transmission(station, now + TURNAROUND, now + TURNAROUND + seconds)
        self._recent = [other for other in self._recent if other.end > now]
        for other in self._recent:
            if other.end > mine.start:
                if now < other.start:
                    other.missed_by += (station,)
                mine.missed_by += (other.sender,)
                mine.under_way += ((other.sender, other.missed_by),)
                mine.overlaps.append((other.sender, other.start, other.end))
                other.overlaps.append((station, mine.start, mine.end))
        self._recent.append(mine)
        return mine
