"""An anchor is a seed that a read shares with the text. A chain is a read's anchors along one diagonal."""

from typing import NamedTuple

import numpy as np

from goby_codecs.edits.seeds import (
    BUCKET,
    LOOK_AHEAD,
    MOST_COPIES,
    SPOT_BITS,
    SPOT_MASK,
    SeedIndex,
    Seeds,
    bucket_of,
    check_of,
    find_seeds,
)
from goby_codecs.edits.text import PackedText
from goby_py.kernels.arrays import Int64s
from goby_py.kernels.intrinsics import load, prefetch, store
from goby_py.kernels.jit import kernel

_LOOK_BACK = 48
# Two anchors of a chain may lie on diagonals this far apart, and one more for every so many bases between them.
_DRIFT, _BASES_PER_DRIFT = 24, 16


class Anchors(NamedTuple):
    """The read's k-mer at `places`, on whichever strand agrees with the text, is the text's at `positions`."""

    rows: Int64s
    places: Int64s
    positions: Int64s


def chained_anchors(index: SeedIndex, reads: PackedText, bounds: Int64s) -> Anchors:
    """Return them by read, then from the longest chain to the shortest, and then along the text."""
    seeds = find_seeds(reads, 0, reads.size, index.k, index.rarity)
    rows, places, positions, chains = np.empty((4, MOST_COPIES * len(seeds.keys)), np.int64)
    count = _chain(index, seeds, bounds, Anchors(rows, places, positions), chains)
    rows, places, positions, chains = rows[:count], places[:count], positions[:count], chains[:count]
    # Anchors come in runs of one chain, so sorting the runs is enough.
    starts = np.flatnonzero(np.diff(chains, prepend=-1))
    own, lengths = chains[starts], np.diff(starts, append=count)
    order = np.lexsort((places[starts], own, -np.bincount(chains)[own], rows[starts]))
    anchors = Anchors(*np.empty((3, count), np.int64))
    _copy_runs(Anchors(rows, places, positions), starts[order], lengths[order], anchors)
    return anchors


@kernel
def _chain(index: SeedIndex, seeds: Seeds, bounds: Int64s, anchors: Anchors, chains: Int64s) -> int:
    """A chain goes by the number of its first anchor. Return how many anchors there are."""
    count = row = first = 0
    for seed in range(len(seeds.keys)):
        prefetch(index.slots, bucket_of(index, load(seeds.keys, min(seed + LOOK_AHEAD, len(seeds.keys) - 1))))
        key, spot = load(seeds.keys, seed), load(seeds.spots, seed)
        while spot >> 1 >= load(bounds, row + 1):
            row, first = row + 1, count
        if (spot >> 1) + index.k > load(bounds, row + 1):
            continue
        earlier, bucket = count, bucket_of(index, key)
        for slot in range(bucket, bucket + BUCKET):
            entry = load(index.slots, slot)
            if entry >> SPOT_BITS != check_of(key) or count == earlier + MOST_COPIES:
                continue
            place = -(spot >> 1) - index.k if (entry ^ spot) & 1 else spot >> 1
            position, chain, least = (entry & SPOT_MASK) >> 1, count, 1 << 62
            for other in range(earlier - 1, max(first, earlier - _LOOK_BACK) - 1, -1):
                distance = place - load(anchors.places, other)
                drift = abs(position - load(anchors.positions, other) - distance)
                same_strand = place ^ load(anchors.places, other) >= 0
                if same_strand and drift < min(least, _DRIFT + abs(distance) // _BASES_PER_DRIFT):
                    chain, least = load(chains, other), drift
                    if drift <= MOST_COPIES:
                        break
            store(anchors.rows, count, row)
            store(anchors.places, count, place)
            store(anchors.positions, count, position)
            store(chains, count, chain)
            count += 1
    return count


@kernel
def _copy_runs(anchors: Anchors, starts: Int64s, lengths: Int64s, out: Anchors) -> None:
    """A run on the other strand is turned round."""
    count = 0
    for run in range(len(starts)):
        start, length = load(starts, run), load(lengths, run)
        for step in range(length):
            anchor = start + (step if load(anchors.places, start) >= 0 else length - 1 - step)
            store(out.rows, count, load(anchors.rows, anchor))
            store(out.places, count, load(anchors.places, anchor))
            store(out.positions, count, load(anchors.positions, anchor))
            count += 1
