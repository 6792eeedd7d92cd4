"""Seeds: the k-mers whose hash is low, which are the same ones in every genome and on either strand.

A seed of rarity r is one k-mer in 2**r, and is a seed of every lower rarity too. So a table can be thinned.
"""

from typing import NamedTuple

import numpy as np

from goby_codecs.genomes.pooled.packed import LEAD, word_at
from goby_py.columns.strings import HASH_MULTIPLIER
from goby_py.kernels.arrays import Bools, Bytes, Int64s
from goby_py.kernels.intrinsics import load, prefetch, read64, shift_right, store
from goby_py.kernels.jit import helper, kernel

HIGHEST_RARITY = 16
MOST_SLOTS = 1 << 30
PLACE_BITS = 42

# A key's top 16 bits give its rarity, the next 32 its first slot, and its lowest bit its strand.
# A slot holds 21 more bits of the key, the place and the strand. Zero is an empty one.
_CHECK_SHIFT = PLACE_BITS + 1
_AHEAD = 16


class Seeds(NamedTuple):
    keys: Int64s
    places: Int64s


class Table(NamedTuple):
    """A slot never changes once it is filled. So a search that stops at later places is unaffected by insertions."""

    slots: Int64s
    rarity: int
    depth: int
    """The most places that it keeps for one k-mer."""


@helper
def _scattered(forward: int, backward: int) -> int:
    return (min(forward, backward) + 1) * HASH_MULTIPLIER


@helper
def _key(forward: int, backward: int) -> int:
    first = _scattered(forward, backward)
    second = (first ^ shift_right(first, 32)) * HASH_MULTIPLIER
    return first & -(1 << 48) | shift_right(second, 16) & -2 | int(backward < forward)


@helper
def is_as_rare(key: int, rarity: int) -> bool:
    return shift_right(key, 48) < 1 << HIGHEST_RARITY - rarity


@helper
def first_slot(table: Table, key: int) -> int:
    return (key >> 16 & 0xFFFFFFFF) * len(table.slots) >> 32


@helper
def next_slot(table: Table, slot: int) -> int:
    return slot + 1 if slot + 1 < len(table.slots) else 0


@helper
def has_key(entry: int, key: int) -> bool:
    return (entry ^ key >> 1 << _CHECK_SHIFT) >> _CHECK_SHIFT == 0


@helper
def place_in(entry: int) -> int:
    return entry >> 1 & (1 << PLACE_BITS) - 1


@helper
def insert(table: Table, key: int, place: int) -> int:
    """Return how many slots that fills. The table must have an empty one besides."""
    slot, alike = first_slot(table, key), 0
    while load(table.slots, slot):
        alike += int(has_key(load(table.slots, slot), key))
        if alike == table.depth:
            return 0
        slot = next_slot(table, slot)
    store(table.slots, slot, key >> 1 << _CHECK_SHIFT | place << 1 | key & 1)
    return 1


@kernel
def insert_all(table: Table, seeds: Seeds) -> int:
    filled = 0
    for row in range(len(seeds.keys)):
        prefetch(table.slots, first_slot(table, load(seeds.keys, min(row + _AHEAD, len(seeds.keys) - 1))))
        filled += insert(table, load(seeds.keys, row), load(seeds.places, row))
    return filled


def find_seeds(text: Bytes, size: int, k: int, rarity: int, unit: int) -> Seeds:
    """Return those that start at a multiple of `unit`, in order. In a text of few k-mers the last may be left out."""
    room = min(size, (size >> rarity) * 2 + 1024) + 1
    places = np.empty(room, np.int64)
    return _at(places[: _find(text, LEAD + size, k, rarity, unit, places)], text, k)


@kernel
def _find(text: Bytes, end: int, k: int, rarity: int, unit: int, places: Int64s) -> int:
    count, latest, mask, last = 0, -1, (1 << 2 * k) - 1, len(places) - 1
    backward = word_at(text, 1 - LEAD - k) & mask >> 2
    for start in range(LEAD, end - k + 1):
        forward = read64(text, start >> 2) >> 2 * (start & 3) & mask
        backward = (backward << 2 | 3 - (forward >> 2 * k - 2)) & mask
        store(places, count, start)
        # A run of one base would otherwise be a seed at every place.
        is_seed = is_as_rare(_scattered(forward, backward), rarity) & (start & unit - 1 == 0) & (forward != latest)
        count, latest = min(count + int(is_seed), last), forward
    return count


def seeds_in(slots: Int64s, text: Bytes, k: int) -> Seeds:
    """Return the seeds that a stretch of a table holds."""
    return _at(slots[slots != 0] >> 1 & (1 << PLACE_BITS) - 1, text, k)


def _at(places: Int64s, text: Bytes, k: int) -> Seeds:
    found = Seeds(np.empty(len(places), np.int64), places)
    _find_keys(text, k, found)
    return found


@kernel
def _find_keys(text: Bytes, k: int, seeds: Seeds) -> None:
    mask = (1 << 2 * k) - 1
    for row in range(len(seeds.keys)):
        prefetch(text, load(seeds.places, min(row + _AHEAD, len(seeds.keys) - 1)) >> 2)
        place = load(seeds.places, row)
        store(seeds.keys, row, _key(word_at(text, place) & mask, word_at(text, -place - k) & mask))


def are_as_rare(keys: Int64s, rarity: int) -> Bools:
    return keys >> 48 & 0xFFFF < 1 << HIGHEST_RARITY - rarity


def rarer(seeds: Seeds, rarity: int) -> Seeds:
    none = np.zeros(0, np.int64)
    return worth_keeping(seeds, rarity, rarity, 0, none, none)


def worth_keeping(seeds: Seeds, rarity: int, copied_rarity: int, k: int, starts: Int64s, ends: Int64s) -> Seeds:
    """Within the copies from `starts` to `ends`, seeds repeat their source's, so fewer will do."""
    kept = Seeds(np.empty(len(seeds.keys) + 1, np.int64), np.empty(len(seeds.keys) + 1, np.int64))
    count = _keep(seeds, rarity, copied_rarity, k, starts, ends, kept)
    return Seeds(kept.keys[:count].copy(), kept.places[:count].copy())


@kernel
def _keep(seeds: Seeds, rarity: int, copied_rarity: int, k: int, starts: Int64s, ends: Int64s, kept: Seeds) -> int:
    count = copy = 0
    for row in range(len(seeds.keys)):
        key, place = load(seeds.keys, row), load(seeds.places, row)
        while copy < len(ends) and load(ends, copy) < place + k:
            copy += 1
        is_copied = copy < len(ends) and load(starts, copy) <= place
        store(kept.keys, count, key)
        store(kept.places, count, place)
        count += int(is_as_rare(key, copied_rarity if is_copied else rarity))
    return count


def copied_rarity(rarity: int) -> int:
    return min(max(rarity + 2, 6), HIGHEST_RARITY)
