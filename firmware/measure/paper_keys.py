"""Ten seeded keys, with ephemerals whose β and β′ have just the lengths of the paper's Table 1."""

import dataclasses
import functools
from random import Random
from typing import NamedTuple

from ironwood_iot.core import braids, steps
from ironwood_iot.core.braids import Word
from ironwood_iot.core.field import Field
from ironwood_iot.core.keys import HomeKey, NetworkKey, PublicKey
from ironwood_iot.core.parameters import ALPHA_WALK
from ironwood_iot.core.steps import Ephemeral
from ironwood_sim.studies.paper import ROWS

_STRANDS = 16
_DRAWS_FOR_A_KEY = 200


class Case(NamedTuple):
    home: HomeKey
    public: PublicKey
    ephemeral: Ephemeral


@functools.cache
def paper_case(row: int) -> Case:
    """The key is made as ever, but for the lengths of its α. Rows count from 0."""
    beta, beta_prime = map(int, ROWS[row][:2])
    random = Random(f"table 1/{row}")
    network = NetworkKey.generate(Field(256), _STRANDS, random.randbytes)
    ((_, public),) = network.device_keys(random.randbytes, 1)
    while True:
        home = dataclasses.replace(
            network.home,
            mixing=_alphas(random, beta - 2 * len(network.home.z), pure=False),
            pure=_alphas(random, beta_prime - beta, pure=True),
        )
        if ephemeral := _fitting(home, random, beta, beta_prime):
            return Case(home, public, ephemeral)


def _alphas(random: Random, walk_letters: int, pure: bool) -> tuple[Word, ...]:
    """Sixteen α, of which a walk has about so many letters."""

    def alpha() -> Word:
        # A pure word's length is even.
        length = (walk_letters // 2 + random.randrange(ALPHA_WALK)) // ALPHA_WALK * 2
        while True:
            drawn = length - 2 * random.randrange(_STRANDS) if pure else length
            word = braids.random_word(random.randbytes, range(1, _STRANDS // 2), drawn)
            word = braids.purify(random.randbytes, word, _STRANDS) if pure else word
            if len(word) == length and braids.is_pure(word, _STRANDS) == pure:
                return word

    return tuple(alpha() for _ in range(16))


def _fitting(home: HomeKey, random: Random, beta: int, beta_prime: int) -> Ephemeral | None:
    """First a β of the right length, and then a β′ for it."""
    draws = (steps.draw_ephemeral(home, random.randbytes) for _ in range(_DRAWS_FOR_A_KEY))
    for first in draws:
        if home.braid_lengths(first.mixing_walk, first.pure_walk)[0] == beta:
            for other in draws:
                if home.braid_lengths(first.mixing_walk, other.pure_walk)[1] == beta_prime:
                    return first._replace(pure_walk=other.pure_walk)
    return None
