"""The encoder's texts, at four bases to a byte. Places are as in `dna.codes`, and the first base is at LEAD."""

import numpy as np

from goby_codecs.dna.packed import WORD_BASES, word_past
from goby_py.kernels.arrays import Bytes, Int64s
from goby_py.kernels.intrinsics import bit_length, load, store
from goby_py.kernels.jit import helper

LEAD = 32
SPARE_BYTES = LEAD // 4
"""A text has this many before and after its bases, so that a word may be read at any base."""


def with_spare(packed: Bytes) -> Bytes:
    spare = np.zeros(SPARE_BYTES, np.uint8)
    return np.concatenate([spare, packed, spare])


@helper
def word_at(text: Bytes, place: int) -> int:
    """Return WORD_BASES bases, the first in the low bits."""
    return word_past(0, text, place)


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
