"""Seeds are a sample of k-mers that a read and a text choose alike, on either strand.

A seed's outermost two bases differ in one way, and the two within them in another. That holds for one k-mer in 16, is
the same on the other strand, and can be tested for a word of places at once. Rarer seeds must also have a small hash.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from goby_codecs.edits.text import WORD_BASES, WORD_MASK, PackedText, forward_word, other_strand
from goby_py.columns.strings import HASH_MULTIPLIER
from goby_py.kernels.arrays import Bytes, Int64s
from goby_py.kernels.intrinsics import bit_length, load, prefetch, shift_right, store
from goby_py.kernels.jit import helper, kernel
from goby_py.parallel.pipeline import Pipeline

BUCKET = 8
"""The slots of one hash: a cache line."""
MOST_COPIES = 4
"""The places that are kept of a repeated seed."""
SPOT_BITS = 41
"""A spot is twice a k-mer's position, plus one if its hash is that of the other strand."""
SPOT_MASK = (1 << SPOT_BITS) - 1
LOOK_AHEAD = 8

DENSEST = 4
_LOW_BITS = 0x5555555555555555 & WORD_MASK
_SLOTS_PER_SEED = 2
_SMALL_TEXT = 1 << 20
_FEW_SEEDS = 128
_SLICE = 1 << 22


class Seeds(NamedTuple):
    keys: Int64s
    spots: Int64s


class SeedIndex(NamedTuple):
    slots: Int64s
    """Each is zero, or the top bits of a key above a spot."""
    k: int
    rarity: int
    """One k-mer in two to this power is a seed."""


def build_index(text: PackedText, memory: int, pipeline: Pipeline, room: int = 0) -> SeedIndex:
    """`room` is the size to which a draft may grow. A large text without a draft's errors can do with fewer seeds."""
    size = max(text.size, room)
    rarity = DENSEST + (not room and size > _SMALL_TEXT)
    while (size >> rarity) * _SLOTS_PER_SEED * 8 > memory:
        rarity += 1
    buckets = (size >> rarity) * _SLOTS_PER_SEED // BUCKET + 1
    # Short seeds survive more errors, and long ones seldom match by chance. An odd one is never its own complement.
    index = SeedIndex(np.zeros(buckets * BUCKET, np.int64), max(size.bit_length() // 2 + 3, 15) | 1, rarity)
    jobs = (
        partial(find_seeds, text, start, min(start + _SLICE + index.k - 1, text.size), index.k, rarity)
        for start in range(0, text.size, _SLICE)
    )
    for seeds in pipeline.run(jobs):
        insert(index, seeds)
    return index


def find_seeds(text: PackedText, start: int, end: int, k: int, rarity: int) -> Seeds:
    """Return them in order of position."""
    room = (end - start >> rarity - 1) + 64
    while True:
        seeds = Seeds(np.empty(room, np.int64), np.empty(room, np.int64))
        if (count := _find_seeds(text.data, start, end, k, rarity, seeds)) < room:
            return Seeds(seeds.keys[:count], seeds.spots[:count])
        room = count + 1


@kernel
def _find_seeds(data: Bytes, start: int, end: int, k: int, rarity: int, seeds: Seeds) -> int:
    """Return how many there are. They are all in `seeds` only if it has room for one more."""
    count, mask, unwanted = 0, (1 << 2 * k) - 1, (1 << rarity - DENSEST) - 1
    for first in range(start, end - k + 1, WORD_BASES):
        outer = forward_word(data, first) ^ forward_word(data, first + k - 1)
        inner = forward_word(data, first + 1) ^ forward_word(data, first + k - 2)
        chosen = outer & ~outer >> 1 & ~inner & inner >> 1 & _LOW_BITS
        chosen &= (1 << 2 * min(end - k + 1 - first, WORD_BASES)) - 1
        while chosen:
            at = first + (bit_length(chosen & -chosen) >> 1)
            forward = forward_word(data, at) & mask
            backward = other_strand(forward, k) & mask
            hashed, slot = min(forward, backward) * HASH_MULTIPLIER, min(count, len(seeds.keys) - 1)
            store(seeds.keys, slot, (hashed ^ shift_right(hashed, 29)) * HASH_MULTIPLIER)
            store(seeds.spots, slot, 2 * at + int(backward < forward))
            count, chosen = count + int(hashed >> 40 & unwanted == 0), chosen & chosen - 1
    return count


@helper
def bucket_of(index: SeedIndex, key: int) -> int:
    return ((key >> 9 & 0xFFFFFFFF) * (len(index.slots) // BUCKET) >> 32) * BUCKET


@helper
def check_of(key: int) -> int:
    """Never zero, so that no empty slot has it."""
    return key >> SPOT_BITS | 1


@kernel
def insert(index: SeedIndex, seeds: Seeds) -> None:
    """A seed whose bucket is full is left out: its neighbours stand in for it."""
    for seed in range(len(seeds.keys)):
        prefetch(index.slots, bucket_of(index, load(seeds.keys, min(seed + LOOK_AHEAD, len(seeds.keys) - 1))))
        first, check, copies = bucket_of(index, load(seeds.keys, seed)), check_of(load(seeds.keys, seed)), 0
        for slot in range(first, first + BUCKET):
            if load(index.slots, slot) == 0:
                if copies < MOST_COPIES:
                    store(index.slots, slot, check << SPOT_BITS | load(seeds.spots, seed))
                break
            copies += int(load(index.slots, slot) >> SPOT_BITS == check)


@kernel
def meets(index: SeedIndex, seeds: Seeds, since: int) -> bool:
    """Whether seeds may overlap the text from this position on.

    Among many seeds, some are of repeats. It then takes two in a row that are as far apart in the text.
    """
    last_spot = last_position = -1
    for seed in range(len(seeds.keys)):
        prefetch(index.slots, bucket_of(index, load(seeds.keys, min(seed + LOOK_AHEAD, len(seeds.keys) - 1))))
        first, spot = bucket_of(index, load(seeds.keys, seed)), load(seeds.spots, seed) >> 1
        for slot in range(first, first + BUCKET):
            position = (load(index.slots, slot) & SPOT_MASK) >> 1
            if load(index.slots, slot) >> SPOT_BITS == check_of(load(seeds.keys, seed)) and position >= since:
                if len(seeds.keys) <= _FEW_SEEDS:
                    return True
                distance = spot - last_spot if last_spot >= 0 else 0
                if distance >= index.k and abs(abs(position - last_position) - distance) <= distance >> 3:
                    return True
                last_spot, last_position = spot, position
    return False
