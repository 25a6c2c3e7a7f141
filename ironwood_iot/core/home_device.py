"""The Home Device's side: draw ephemerals until steps 2 to 7 give a response fit to send."""

from collections.abc import Sequence

from ironwood_iot.core import braids, steps
from ironwood_iot.core.keys import HomeKey, PublicKey
from ironwood_iot.core.shortcut import NumpyShortcut
from ironwood_iot.core.steps import Response
from ironwood_iot.support import meter
from ironwood_iot.support.randomness import Random

# At q = 7 a draw fails three times in ten, so an honest key fails all these with chance 2^-110.
_MOST_DRAWS = 64


class HomeDevice:
    def __init__(self, home: HomeKey, random: Random) -> None:
        self._home = home
        self._random = random
        self._shortcut = NumpyShortcut(home)
        self.is_quick = False
        self._alpha_strands = braids.permutation(home.z, home.strands)[: home.strands // 2]

    def fits(self, public: PublicKey) -> bool:
        """Whether σ_i leaves the α's strands alone, as every word in the γ conjugates does."""
        order = public.permutation
        return len(order) == self._home.strands and all(order[i] == i for i in self._alpha_strands)

    def respond(self, publics: Sequence[PublicKey]) -> list[Response | None]:
        """A response for each key that `fits`, or None for one that no ephemeral suits."""
        responses: list[Response | None] = [None] * len(publics)
        waiting: Sequence[int] = range(len(publics))
        for _ in range(_MOST_DRAWS):
            if not waiting:
                break
            jobs = [(publics[i], steps.draw_ephemeral(self._home, self._random)) for i in waiting]
            for i, response in zip(waiting, self._shortcut.respond(jobs), strict=True):
                responses[i] = response
            if meter.current.get() is not None:
                for i, (_, ephemeral) in zip(waiting, jobs, strict=True):
                    if responses[i] is not None:
                        self._count(ephemeral)
            waiting = [i for i in waiting if responses[i] is None]
        return responses

    def _count(self, ephemeral: steps.Ephemeral) -> None:
        meter.count("agreement")
        meter.count("artin_generator", sum(map(len, steps.ephemeral_braids(self._home, ephemeral))))
