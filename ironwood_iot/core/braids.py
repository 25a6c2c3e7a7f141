"""Braid words: sequences of signed Artin indices, where -i stands for the inverse of b_i."""

from array import array
from collections.abc import Iterable, Sequence
from itertools import accumulate

from ironwood_iot.support.randomness import Random, below

Word = tuple[int, ...]


def to_bytes(word: Sequence[int]) -> bytes:
    return array("b", word).tobytes()


def inverse(word: Sequence[int]) -> Word:
    return tuple(-letter for letter in reversed(word))


def join(words: Iterable[Sequence[int]]) -> Word:
    """The freely reduced product of freely reduced words, which can cancel only at the seams."""
    letters: list[int] = []
    for word in words:
        cancelled = 0
        while letters and cancelled < len(word) and letters[-1] == -word[cancelled]:
            letters.pop()
            cancelled += 1
        letters += word[cancelled:]
    return tuple(letters)


def joined_length(packed_words: Iterable[bytes]) -> int:
    """len(join(words)) for words from `to_bytes`, without making thousands of integers."""
    letters = bytearray()
    for word in packed_words:
        cancelled = 0
        while letters and cancelled < len(word) and letters[-1] + word[cancelled] == 256:
            letters.pop()
            cancelled += 1
        letters += word[cancelled:]
    return len(letters)


def permutation(word: Iterable[int], strands: int) -> list[int]:
    order = list(range(strands))
    for letter in word:
        i = abs(letter)
        order[i - 1], order[i] = order[i], order[i - 1]
    return order


def is_pure(word: Iterable[int], strands: int) -> bool:
    return permutation(word, strands) == list(range(strands))


def with_inverses(words: Sequence[Word]) -> tuple[Word, ...]:
    """An alphabet in which symbol k + len(words) is the inverse of symbol k."""
    return (*words, *map(inverse, words))


def draw_walk(random: Random, symbols: int, length: int) -> bytes:
    """A uniform freely reduced word over an alphabet `with_inverses`, as steps for `spell`."""
    return below(random, symbols, 1) + below(random, symbols - 1, length - 1)


def spell(walk: bytes, symbols: int) -> list[int]:
    """A walk's symbols. Each step counts on from the inverse of the last, so none cancels."""
    past_inverse = symbols // 2 + 1
    return list(accumulate(walk, lambda last, step: (last + past_inverse + step) % symbols))


def walk_length(symbols: int, bits: int) -> int:
    """The least length at which there are 2^bits freely reduced words."""
    length = 1
    while symbols * (symbols - 1) ** (length - 1) < 2**bits:
        length += 1
    return length


def random_word(random: Random, generators: range, length: int) -> Word:
    alphabet = [*generators, *(-index for index in generators)]
    walk = draw_walk(random, len(alphabet), length)
    return tuple(alphabet[symbol] for symbol in spell(walk, len(alphabet)))


def purify(random: Random, word: Word, strands: int) -> Word:
    """`word`, followed by crossings of random sign that bring every strand home."""
    order = permutation(word, strands)
    crossings = []
    for start in range(1, strands):
        i = start
        while i and order[i - 1] > order[i]:
            order[i - 1], order[i] = order[i], order[i - 1]
            crossings.append(i)
            i -= 1
    signs = below(random, 2, len(crossings))
    return join([word, *((i if sign else -i,) for i, sign in zip(crossings, signs, strict=True))])
