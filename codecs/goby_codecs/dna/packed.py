"""Words of a text that has four bases to a byte. Places are those of `codes`: a negative one reads the other strand."""

from goby_py.kernels.arrays import Bytes
from goby_py.kernels.intrinsics import read64, shift_right, swap_bytes
from goby_py.kernels.jit import helper

WORD_BASES = 28
"""The bases that one load gives, wherever in a byte they start."""

_WORD = (1 << 2 * WORD_BASES) - 1
_LOW_PAIRS, _LOW_NIBBLES = 0x3333333333333333, 0x0F0F0F0F0F0F0F0F


@helper
def other_strand(word: int, count: int) -> int:
    """Return the reverse complement of a word's first `count` bases."""
    word = swap_bytes(~word)
    word = word >> 4 & _LOW_NIBBLES | (word & _LOW_NIBBLES) << 4
    return shift_right(word >> 2 & _LOW_PAIRS | (word & _LOW_PAIRS) << 2, 64 - 2 * count)


@helper
def word_past(margin: int, text: Bytes, place: int) -> int:
    """Return WORD_BASES bases, the first in the low bits. The text has `margin` bases before place 0."""
    start = (place if place >= 0 else -place - WORD_BASES) + margin
    word = read64(text, start >> 2) >> 2 * (start & 3)
    return word & _WORD if place >= 0 else other_strand(word, WORD_BASES)
