"""A hash table of every few k-mers of a packed text. A k-mer and its reverse complement are one seed.

A bucket is one cache line: a check byte for each slot, zero if that is free, and then each slot's entry. An entry
is the seed's number in the text, and then a bit for its strand. What does not fit a bucket is left out, since a
read has several seeds and one is enough.
"""

from typing import NamedTuple

import numpy as np

from goby_codecs.dna.codes import LOW_BITS
from goby_codecs.dna.packed import other_strand
from goby_codecs.placed.packed import PackedReads, bases_at, byte_of, differences, others_at
from goby_py.columns.strings import HASH_MULTIPLIER
from goby_py.kernels.arrays import Bytes, Int64s
from goby_py.kernels.intrinsics import count_ones, load, prefetch, read32, read64, shift_right, store, write32
from goby_py.kernels.jit import helper, kernel

BUCKET_BYTES = 64
_SLOTS, _MEAN_LOAD, _FIRST_ENTRY = 12, 8, 16
_MOST_COPIES = 4
"""Of one seed, so that a repeat does not push out the others in its bucket."""
_SEEDS_BEFORE_THINNING, _MOST_SEEDS = 1 << 26, 1 << 31
_SHORTEST_STEP, _USUAL_STEP = 4, 12
_SHORT_SEED, _LONG_SEED = 19, 21
"""Odd, so that no k-mer is its own reverse complement."""
_SEVEN_BITS = 0x7F * LOW_BITS
_BATCH = 32
_FEWEST_CHANGES = 7


class Shape(NamedTuple):
    size: int
    """The bases of the text."""
    k: int
    step: int
    buckets: int

    @classmethod
    def of(cls, size: int) -> "Shape":
        step = max(min(size // _SEEDS_BEFORE_THINNING + 1, _USUAL_STEP), _SHORTEST_STEP, size // _MOST_SEEDS + 1)
        return cls(size, _SHORT_SEED if step == _SHORTEST_STEP else _LONG_SEED, step, size // step // _MEAN_LOAD + 1)


class SeedIndex(NamedTuple):
    text: Bytes
    table: Bytes
    shape: Shape


def make_buckets(text: Bytes, shape: Shape, first: int, end: int) -> Bytes:
    """Return a part of the table. It is the same however the table is divided."""
    table = np.zeros((end - first) * BUCKET_BYTES, np.uint8)
    _fill(SeedIndex(text, table, shape), first * BUCKET_BYTES, np.empty(2 * _BATCH, np.int64))
    return table


@helper
def _key(text: Bytes, place: int, shape: Shape) -> int:
    """Return the offset of a k-mer's bucket, then eight bits of check, then one of strand."""
    own = bases_at(text, place) & (1 << 2 * shape.k) - 1
    other = other_strand(own, shape.k)
    mixed = min(own, other) * HASH_MULTIPLIER
    mixed = (mixed ^ shift_right(mixed, 32)) * HASH_MULTIPLIER
    bucket = shift_right(shift_right(mixed, 32) * shape.buckets, 32)
    return bucket * BUCKET_BYTES << 9 | max(mixed >> 24 & 0xFF, 1) << 1 | (other < own)


@helper
def _equal_bytes(word: int, byte: int) -> int:
    """Return eight bits: whether each byte of a word has this value."""
    word ^= byte * LOW_BITS
    zeros = shift_right(~((word & _SEVEN_BITS) + _SEVEN_BITS | word), 7) & LOW_BITS
    return shift_right(zeros * 0x0102040810204080, 56)


@helper
def _slots_with(table: Bytes, bucket: int, check: int) -> int:
    """Return a bit for each slot of a bucket that has this check."""
    low, high = _equal_bytes(read64(table, bucket), check), _equal_bytes(read64(table, bucket + 8), check)
    return (low | high << 8) & (1 << _SLOTS) - 1


@helper
def lowest_bit(bits: int) -> int:
    return count_ones((bits & -bits) - 1)


@kernel
def _fill(part: SeedIndex, offset: int, waiting: Int64s) -> None:
    """Seeds wait in batches while their buckets are fetched."""
    table, shape = part.table, part.shape
    seed, seeds = 0, (shape.size - shape.k) // shape.step + 1
    while seed < seeds:
        count = 0
        while seed < seeds and count < len(waiting):
            key = _key(part.text, seed * shape.step, shape) - (offset << 9)
            store(waiting, count, key)
            store(waiting, count + 1, seed)
            count, seed = count + 2 * ((key >= 0) & (key >> 9 < len(table))), seed + 1
        for at in range(0, count, 2):
            prefetch(table, load(waiting, at) >> 9)
        for at in range(0, count, 2):
            key = load(waiting, at)
            bucket, check = key >> 9, key >> 1 & 0xFF
            free = _slots_with(table, bucket, 0)
            if free and count_ones(_slots_with(table, bucket, check)) < _MOST_COPIES:
                store(table, bucket + lowest_bit(free), check)
                write32(table, bucket + _FIRST_ENTRY + 4 * lowest_bit(free), load(waiting, at + 1) << 1 | key & 1)


class Hits(NamedTuple):
    """Room for the results of one look-up."""

    keys: Int64s
    starts: Int64s
    """Where in the reads each seed starts."""
    places: Int64s

    @classmethod
    def room(cls, shape: Shape) -> "Hits":
        return cls(*np.empty((3, _SLOTS * shape.step), np.int64))


@helper
def _is_telling(reads: PackedReads, at: int, k: int) -> bool:
    """A few runs of one base, such as a tail of A or G, match somewhere by chance, and cost less spelled out."""
    own, mask = bases_at(reads.text, at), (1 << 2 * k) - 1
    return not others_at(reads, at) & mask and count_ones(differences(own, own >> 2) & mask >> 2) >= _FEWEST_CHANGES


@helper
def look_up(index: SeedIndex, reads: PackedReads, first: int, count: int, hits: Hits) -> int:
    """Find the k-mers at up to `step` consecutive places of the reads. Return the number of hits, some of them false.

    Of `step` such k-mers that match the text, just one is a seed.
    """
    shape, found = index.shape, 0
    for number in range(count):
        store(hits.keys, number, _key(reads.text, first + number, shape))
        prefetch(index.table, load(hits.keys, number) >> 9)
    for number in range(count):
        key = load(hits.keys, number)
        slots = _slots_with(index.table, key >> 9, key >> 1 & 0xFF)
        while slots and _is_telling(reads, first + number, shape.k):
            entry = read32(index.table, (key >> 9) + _FIRST_ENTRY + 4 * lowest_bit(slots))
            place = (entry >> 1) * shape.step
            prefetch(index.text, byte_of(place))
            store(hits.starts, found, first + number)
            store(hits.places, found, -place - shape.k if (entry ^ key) & 1 else place)
            found, slots = found + 1, slots & slots - 1
    return found
