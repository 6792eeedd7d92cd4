"""Finds a target's matches in a dictionary, on both strands, and picks among them by cost in bits.

A match's diagonal is its place in the dictionary less its place in the target. One on a recent
diagonal is cheap, which is what lets a match resume after a substitution or a short indel.
"""

from typing import NamedTuple

import numpy as np

from goby_codecs.dna.codes import MARGIN, base_at, holds, match_length
from goby_codecs.dna.kmers import KmerIndex, first_entry, prefetch_entry
from goby_codecs.genomes.factor.diagonals import OLDER_SLOT_BITS, RECENT, move_to_front, nearest
from goby_py.kernels.arrays import Bytes, Int64s
from goby_py.kernels.intrinsics import bit_length, load
from goby_py.kernels.jit import helper, kernel

SHORTEST = 5

# Costs are in 256ths of a bit. They are empirical estimates that steer the parse, and not part of the format.
_BIT = 256
_LITERAL = 490
"""About 1.9 bits."""
_MATCH = 8 * _BIT
_LONGEST_INDEL = 24
_PREFETCHED = 8
_SCORE, _START, _LENGTH, _DIAGONAL = range(4)
_NONE = -(1 << 62)


class Factors(NamedTuple):
    starts: Int64s
    """In the target, counted from its first base."""
    places: Int64s
    lengths: Int64s


class Search(NamedTuple):
    recent: Int64s
    best: Int64s
    depth: int
    """The places to try for each k-mer."""
    greedy: bool
    """Whether the match that reaches farthest wins, whatever it costs."""


def parse(index: KmerIndex, target: Bytes, depth: int, greedy: bool = False) -> Factors:
    """`target` is a text of one sequence."""
    found = Factors(*np.empty((3, len(target) // SHORTEST + 1), np.int64))
    count = _parse(index, target, Search(np.zeros(RECENT, np.int64), np.zeros(4, np.int64), depth, greedy), found)
    return Factors(found.starts[:count] - MARGIN, found.places[:count].copy(), found.lengths[:count].copy())


@helper
def _consider(
    index: KmerIndex, target: Bytes, search: Search, covered: int, at: int, diagonal: int, cost_per_base: int
) -> None:
    """Try the match through `at`.

    `covered` is where the last match ended. `cost_per_base` is the recent cost of a matched base.
    """
    if not holds(index.text, at + diagonal, 1) or (
        diagonal == load(search.best, _DIAGONAL) and at < load(search.best, _START) + load(search.best, _LENGTH)
    ):
        return
    end = at + match_length(index.text, at + diagonal, target, at, len(target) - MARGIN - at)
    if end == at:
        return
    while at > covered and base_at(index.text, at - 1 + diagonal) == load(target, at - 1):
        at -= 1
    if end - at < SHORTEST:
        return
    slot = nearest(search.recent, diagonal)
    if slot == RECENT:
        cost = _MATCH + (bit_length(len(index.text)) + 5) * _BIT
    else:
        shift = abs(diagonal - load(search.recent, slot))
        cost = _MATCH + (OLDER_SLOT_BITS * (slot > 0) + 4 * (shift > 0) + 3 * bit_length(shift) // 2) * _BIT
    score = (end << 12) - cost if search.greedy else cost_per_base * (end - covered) - cost - _LITERAL * (at - covered)
    if _LITERAL * (end - at) > cost and score > load(search.best, _SCORE):
        search.best[_SCORE], search.best[_START], search.best[_LENGTH], search.best[_DIAGONAL] = (
            score,
            at,
            end - at,
            diagonal,
        )


@helper
def _next_diagonal(search: Search, gap: int, attempt: int) -> int:
    """Return the diagonals worth a try `gap` bases after a match, one per turn, then _NONE."""
    last = load(search.recent, 0)
    if attempt < 2:
        return last - gap * attempt
    if gap <= 1 and attempt <= RECENT:
        return load(search.recent, attempt - 1)
    if gap in (0, 2, 8, 24) and attempt < RECENT + 1 + 2 * _LONGEST_INDEL:
        step = max(attempt - RECENT - 1, 0)
        return last + ((step >> 1) + 1) * (1 - 2 * (step & 1))
    return _NONE


@kernel
def _parse(index: KmerIndex, target: Bytes, search: Search, found: Factors) -> int:
    end, k = len(target) - MARGIN, index.k
    covered = at = MARGIN
    count, mean_length = 0, 1000
    while at < end:
        cost_per_base = max(20 * _BIT // mean_length, 1)
        search.best[_SCORE], search.best[_LENGTH], limit = _NONE, 0, end
        # Only every few places of the dictionary are indexed, so the search goes on that far past a first find.
        while at < limit:
            attempt = strand = tried = 0
            entry = first_entry(index, target, at)
            prefetch_entry(index, target, min(at + _PREFETCHED, end))
            prefetch_entry(index, target, ~min(at + _PREFETCHED + k - 1, end + k))
            while True:
                diagonal = _next_diagonal(search, at - covered, attempt) if attempt >= 0 and count else _NONE
                if diagonal != _NONE:
                    attempt += 1
                elif entry and tried < search.depth:
                    place = entry * index.step
                    diagonal = (~(place + k - 1) if strand else place) - at
                    attempt, entry, tried = -1, load(index.links, entry), tried + 1
                elif strand == 0:
                    attempt, strand, entry, tried = -1, 1, first_entry(index, target, ~(at + k - 1)), 0
                    continue
                else:
                    break
                _consider(index, target, search, covered, at, diagonal, cost_per_base)
            at += 1
            if limit == end and load(search.best, _LENGTH):
                limit = min(at + index.step, end - 1)
        if load(search.best, _LENGTH):
            start, length, diagonal = (
                load(search.best, _START),
                load(search.best, _LENGTH),
                load(search.best, _DIAGONAL),
            )
            found.starts[count], found.places[count], found.lengths[count] = start, start + diagonal, length
            move_to_front(search.recent, nearest(search.recent, diagonal), diagonal)
            count, mean_length = count + 1, max(mean_length + (length - mean_length >> 3), 16)
            covered = at = start + length
    return count
