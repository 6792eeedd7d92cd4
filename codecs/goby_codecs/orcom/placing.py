"""Finds where a read lies best on the consensus, among the places that its seeds lead to.

A read's fit is a number, and the least is the best. From the top it has the mismatches, one more than the read's left
end, and its strand. A read with no place has more mismatches than any place may have, and zero for the rest.
"""

import numpy as np

from goby_codecs.dna.codes import MARGIN
from goby_codecs.orcom.packed import PackedBases, Stretches
from goby_codecs.orcom.seeds import Seeds, read40
from goby_py.columns.packed import Texts
from goby_py.kernels.arrays import Bytes, Int64s
from goby_py.kernels.intrinsics import load, store
from goby_py.kernels.jit import kernel

UNPLACED = 0
"""A place in the margin, where no read can be."""

_PLACE_BITS = 41
_BASES_PER_MISMATCH = 6
_MOST_TRIED = 16


def no_fits(lengths: Int64s) -> Int64s:
    return lengths // _BASES_PER_MISMATCH + 1 << _PLACE_BITS


def mismatches_of(fits: Int64s) -> Int64s:
    return fits >> _PLACE_BITS


def places_of(fits: Int64s, lengths: Int64s) -> Int64s:
    """Return places in a text that has a margin, or UNPLACED."""
    ends = (fits & (1 << _PLACE_BITS) - 1) >> 1
    lefts = ends - 1 + MARGIN
    return np.where(ends, np.where(fits & 1, -lefts - lengths, lefts), UNPLACED)


def best_fits(bases: PackedBases, reads: Texts, seeds: Seeds, answers: Bytes, k: int) -> Int64s:
    """`reads` are codes, with margins."""
    theirs, rows, spots = np.empty((3, len(seeds.spots)), np.int64)
    count = _propose(reads.bounds, seeds, answers, k, len(bases), theirs, rows, spots)
    rows, spots, fits = rows[:count], spots[:count], no_fits(lengths := reads.lengths)
    found = bases.mismatches(Stretches(spots >> 1, lengths[rows], spots & 1), reads.data, reads.bounds[rows])
    np.minimum.at(fits, rows, found << _PLACE_BITS | spots + 2)
    return fits


@kernel
def _propose(
    bounds: Int64s, seeds: Seeds, answers: Bytes, k: int, size: int, theirs: Int64s, rows: Int64s, spots: Int64s
) -> int:
    """List each read's different places, as twice the left end plus the strand. Return how many there are."""
    for seed in range(len(theirs)):
        store(theirs, load(seeds.order, seed), read40(answers, seed) - 1)
    row = first = count = 0
    for seed in range(len(theirs)):
        own, found = load(seeds.spots, seed) - 1, load(theirs, seed)
        while own >> 1 >= load(bounds, row + 1):
            row, first = row + 1, count
        start, end, strand = load(bounds, row), load(bounds, row + 1), (own ^ found) & 1
        left = (found >> 1) - (end - 2 - (own >> 1) + k if strand else (own >> 1) - start)
        is_new = found >= 0 and 0 <= left <= size - (end - start) and count - first < _MOST_TRIED
        for earlier in range(first, count):
            is_new &= load(spots, earlier) != 2 * left + strand
        if is_new:
            store(rows, count, row)
            store(spots, count, 2 * left + strand)
            count += 1
    return count
