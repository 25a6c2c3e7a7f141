"""The sizes that a network is made with."""

from ironwood_iot.core.braids import walk_length
from ironwood_iot.errors import InputError

STRAND_COUNTS = range(10, 65, 2)
PROFILES = {"b16f256": (16, 256), "b32f256": (32, 256)}  # name: (N, q)

CONJUGATES = 32  # the paper's r
MAX_WORD_LETTERS = 4096  # in z or one α of a key; 64 strands need 2,048
# β is a word in half of the α conjugates and their inverses, a device's β_i in all of the γ.
ALPHA_SYMBOLS = CONJUGATES
GAMMA_SYMBOLS = 2 * CONJUGATES
ALPHA_WALK = walk_length(ALPHA_SYMBOLS, bits=128)
GAMMA_WALK = walk_length(GAMMA_SYMBOLS, bits=128)


def check_strands(strands: int) -> None:
    if strands not in STRAND_COUNTS:
        raise InputError(f"the number of strands must be even and from 10 to 64, not {strands}")
