"""The encoder's texts, at four bases to a byte. Places are as in `dna.codes`, and the first base is at LEAD."""

import numpy as np

from goby_py.kernels.arrays import Bytes, Int64s
from goby_py.kernels.intrinsics import bit_length, load, read64, shift_right, store, swap_bytes
from goby_py.kernels.jit import helper

LEAD = 32
SPARE_BYTES = LEAD // 4
"""A text has this many before and after its bases, so that a word may be read at any base."""
WORD_BASES = 28
_WORD = (1 << 2 * WORD_BASES) - 1
_NIBBLES, _PAIRS = 0x0F0F0F0F0F0F0F0F, 0x3333333333333333


def with_spare(packed: Bytes) -> Bytes:
    spare = np.zeros(SPARE_BYTES, np.uint8)
    return np.concatenate([spare, packed, spare])


@helper
def word_at(text: Bytes, place: int) -> int:
    """Return WORD_BASES bases, the first in the low bits."""
    if place >= 0:
        return read64(text, place >> 2) >> 2 * (place & 3) & _WORD
    first = -place - WORD_BASES
    word = swap_bytes(read64(text, first >> 2) >> 2 * (first & 3) << 8)
    word = shift_right(word, 4) & _NIBBLES | (word & _NIBBLES) << 4
    return ~(shift_right(word, 2) & _PAIRS | (word & _PAIRS) << 2) & _WORD


@helper
def base_at(text: Bytes, place: int) -> int:
    forward = place ^ place >> 63
    return (load(text, forward >> 2) >> 2 * (forward & 3) ^ place >> 63) & 3


@helper
def set_base(text: Bytes, place: int, base: int) -> None:
    store(text, place >> 2, load(text, place >> 2) & ~(3 << 2 * (place & 3)) | base << 2 * (place & 3))


@helper
def match_length(text: Bytes, place: int, other: Bytes, start: int, most: int) -> int:
    length = 0
    while length < most:
        bits = word_at(text, place + length) ^ word_at(other, start + length)
        if bits:
            return min(length + (bit_length(bits & -bits) - 1 >> 1), most)
        length += WORD_BASES
    return most


@helper
def count_up_to(ordered: Int64s, value: int) -> int:
    """Return how many are no more than `value`."""
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) >> 1
        if load(ordered, middle) <= value:
            low = middle + 1
        else:
            high = middle
    return low
