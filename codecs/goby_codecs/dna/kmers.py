"""A hash table of a text's k-mers. Taking only every few of them bounds its memory."""

from typing import NamedTuple

import numpy as np

from goby_codecs.dna.codes import LOW_BITS, MARGIN, word_at
from goby_py.columns.strings import HASH_MULTIPLIER
from goby_py.kernels.arrays import Bytes, Int32s
from goby_py.kernels.intrinsics import load, prefetch, shift_right, store
from goby_py.kernels.jit import helper, kernel

LONGEST_KMER = 32
BYTES_PER_ENTRY = 12
"""At most: its link, and up to two heads."""
NO_KMER = -1

_PAD_BITS = 4 * LOW_BITS
_LOOK_AHEAD = 16


class KmerIndex(NamedTuple):
    """Entry e stands for place `e * step`. Entry zero lies in the margin, and ends a chain."""

    text: Bytes
    heads: Int32s
    """By hash: the latest entry."""
    links: Int32s
    """By entry: the one before it with the same hash."""
    k: int
    step: int


def step_for(size: int, least: int, memory: int) -> int:
    """Return the smallest step from `least` whose index takes no more than `memory`."""
    return max(least, -(-size * BYTES_PER_ENTRY // max(memory, 1 << 20)), (size >> 31) + 1)


def build(text: Bytes, k: int, step: int, earlier: KmerIndex | None = None) -> KmerIndex:
    """`earlier` indexes the start of the same text. It is left as it is."""
    links = np.zeros((len(text) - MARGIN) // step + 1, np.int32)
    index, first = KmerIndex(text, np.zeros(1 << len(links).bit_length(), np.int32), links, k, step), 1
    if earlier is not None and (earlier.k, earlier.step, len(earlier.heads)) == (k, step, len(index.heads)):
        first = len(earlier.links)
        index.heads[:], links[:first] = earlier.heads, earlier.links
    _insert(index, first)
    return index


@helper
def kmer_hash(text: Bytes, place: int, k: int) -> int:
    """Return a hash that is not negative, or NO_KMER where the k bases reach into a margin."""
    state = seen = 0
    for done in range(0, k, 8):
        word = word_at(text, place + done) & shift_right(-1, 8 * max(done + 8 - k, 0))
        state, seen = (state ^ shift_right(state, 29) ^ word) * HASH_MULTIPLIER, seen | word
    return NO_KMER if seen & _PAD_BITS else shift_right((state ^ shift_right(state, 29)) * HASH_MULTIPLIER, 30)


@helper
def first_entry(index: KmerIndex, text: Bytes, place: int) -> int:
    """Return the latest entry that may have the k-mer at a place of another text."""
    key = kmer_hash(text, place, index.k)
    return 0 if key == NO_KMER else load(index.heads, key & (len(index.heads) - 1))


@helper
def prefetch_entry(index: KmerIndex, text: Bytes, place: int) -> None:
    prefetch(index.heads, kmer_hash(text, place, index.k) & (len(index.heads) - 1))


@kernel
def _insert(index: KmerIndex, first: int) -> None:
    for entry in range(first, len(index.links)):
        prefetch_entry(index, index.text, min(entry + _LOOK_AHEAD, len(index.links) - 1) * index.step)
        key = kmer_hash(index.text, entry * index.step, index.k)
        if key != NO_KMER:
            store(index.links, entry, load(index.heads, key & (len(index.heads) - 1)))
            store(index.heads, key & (len(index.heads) - 1), entry)
