"""Seeds are the k-mers whose hash is small. A read and a text choose the same ones, on either strand."""

from functools import partial
from typing import NamedTuple

import numpy as np

from goby_codecs.edits.text import PackedText, forward_base
from goby_py.columns.strings import HASH_MULTIPLIER
from goby_py.kernels.arrays import Bytes, Int64s
from goby_py.kernels.intrinsics import load, prefetch, shift_right, store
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

_LEAST_RARITY = 4
_SLOTS_PER_SEED = 2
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


def build_index(
    text: PackedText, memory: int, pipeline: Pipeline, room: int = 0, windows: tuple[Int64s, Int64s] | None = None
) -> SeedIndex:
    """`room` is the size to which the text may grow. `windows` has the starts and ends of the only parts to index."""
    parts = [(0, text.size)] if windows is None else np.stack(windows, axis=1).tolist()
    size, rarity = max(sum(end - start for start, end in parts), room), _LEAST_RARITY
    while (size >> rarity) * _SLOTS_PER_SEED * 8 > memory:
        rarity += 1
    buckets = (size >> rarity) * _SLOTS_PER_SEED // BUCKET + 1
    # Short seeds survive more errors, and long ones seldom match by chance. An odd one is never its own complement.
    index = SeedIndex(np.zeros(buckets * BUCKET, np.int64), max(size.bit_length() // 2 + 3, 15) | 1, rarity)
    jobs = (
        partial(find_seeds, text, at, min(at + _SLICE + index.k - 1, end), index.k, rarity)
        for start, end in parts
        for at in range(start, end, _SLICE)
    )
    for seeds in pipeline.run(jobs):
        insert(index, seeds)
    return index


def find_seeds(text: PackedText, start: int, end: int, k: int, rarity: int) -> Seeds:
    """Return them in order of position."""
    room = (end - start >> rarity - 1) + 64
    while True:
        seeds = Seeds(np.empty(room, np.int64), np.empty(room, np.int64))
        if (count := _find_seeds(text.data, start, end, k, rarity, seeds)) <= room:
            return Seeds(seeds.keys[:count], seeds.spots[:count])
        room = count


@kernel
def _find_seeds(data: Bytes, start: int, end: int, k: int, rarity: int, seeds: Seeds) -> int:
    forward = backward = count = 0
    mask, top, unused = (1 << 2 * k) - 1, 2 * k - 2, 64 - rarity
    for at in range(start, end):
        base = forward_base(data, at)
        forward, backward = (forward << 2 | base) & mask, backward >> 2 | (base ^ 3) << top
        hashed = (min(forward, backward) + 1) * HASH_MULTIPLIER
        if shift_right(hashed, unused) == 0 and at - start >= k - 1:
            if count < len(seeds.keys):
                store(seeds.keys, count, (hashed ^ shift_right(hashed, 29)) * HASH_MULTIPLIER)
                store(seeds.spots, count, 2 * (at - k + 1) + int(backward < forward))
            count += 1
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
