"""Places a chunk's reads: each gets an anchor, its best match without gaps, from which the rest is followed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from goby_codecs.dna.packed import WORD_BASES
from goby_codecs.placed.matching import (
    BASE_BITS,
    BREAK_BITS,
    CLIP_BITS,
    LEAST_GAIN,
    SUBSTITUTION_BITS,
    Match,
    around,
    extend,
    place_bits,
    search,
)
from goby_codecs.placed.packed import PackedReads, bases_at, differences, pack_reads
from goby_codecs.placed.seeds import Hits, SeedIndex
from goby_py.columns.packed import Texts
from goby_py.columns.strings import take
from goby_py.kernels.arrays import Bools, Int64Matrix, Int64s
from goby_py.kernels.intrinsics import bit_length, count_ones, load
from goby_py.kernels.jit import helper, kernel

_SAMPLE_LETTERS = 1 << 19
_SURE_GAIN = 400
_LONGEST_FRAGMENT = 1000
"""How far from its partner a mate is looked for without seeds."""
_PROBES, _MOST_PROBE_DIFFERENCES = 2, 7
_LONGEST_SHIFT = 20
"""A longer insertion or deletion is crossed by seeds."""
_FEWEST_BASES_PER_BLOCK = 4
_START, _STOP, _DIAGONAL, _GAIN = range(4)


class Blocks(NamedTuple):
    """Stretches of reads that are the text's but for substitutions. They are in order, and do not overlap."""

    starts: Int64s
    """Among the letters of all reads."""
    lengths: Int64s
    places: Int64s


class _Side(NamedTuple):
    reads: PackedReads
    starts: Int64s
    ends: Int64s
    anchors: Int64Matrix
    """A Match for each read. It has no gain if the read is not placed."""


def _side(reads: PackedReads, bounds: Int64s) -> _Side:
    return _Side(reads, bounds[:-1], bounds[1:].copy(), np.zeros((len(bounds) - 1, len(Match._fields)), np.int64))


def place(index: SeedIndex, sides: Sequence[Texts], left_out: Sequence[Bools] = ()) -> list[Blocks]:
    """`sides` has the reads, and then any mates. `left_out` has flags for each."""
    hits = Hits.room(index.shape)
    found = [_side(pack_reads(reads.data), reads.bounds) for reads in sides]
    for side, flags in zip(found, left_out, strict=False):
        side.ends[flags] = side.starts[flags]
    for side in found:
        _find_anchors(index, side, found[0], side is not found[0], _SURE_GAIN, hits)
    if len(found) > 1:
        _look_beside_partners(index, found[1], found[0])
        _look_beside_partners(index, found[0], found[1])
    return [_blocks(index, side, hits) for side in found]


def best_matches(index: SeedIndex, reads: PackedReads, bounds: Int64s, enough: int) -> Int64Matrix:
    """Return a Match for each stretch of the reads. One that gains `enough` ends the search."""
    side = _side(reads, bounds)
    _find_anchors(index, side, side, False, enough, Hits.room(index.shape))
    return side.anchors


def placed_permille(index: SeedIndex, reads: Texts) -> int:
    """Return the share of the letters that are in blocks, judged on a sample."""
    sample = take(reads, np.arange(0, reads.rows, len(reads.data) // _SAMPLE_LETTERS + 1))
    return 1000 * int(place(index, [sample])[0].lengths.sum()) // max(len(sample.data), 1)


def _blocks(index: SeedIndex, side: _Side, hits: Hits) -> Blocks:
    rows = np.empty((len(side.anchors) + (side.ends - side.starts).sum() // _FEWEST_BASES_PER_BLOCK, 3), np.int64)
    starts, stops, diagonals = rows[: _follow_all(index, side, hits, rows)].T
    return Blocks(starts.copy(), stops - starts, starts + diagonals)


@helper
def _keep_anchor(side: _Side, row: int, match: Match) -> None:
    side.anchors[row, _START], side.anchors[row, _STOP] = match.start, match.stop
    side.anchors[row, _DIAGONAL], side.anchors[row, _GAIN] = match.diagonal, match.gain


@helper
def _first_place(side: _Side, row: int) -> int:
    return load(side.starts, row) + side.anchors[row, _DIAGONAL]


@kernel
def _find_anchors(index: SeedIndex, side: _Side, partners: _Side, are_mates: bool, enough: int, hits: Hits) -> None:
    """Among repeats, a mate takes the copy near its partner, and another read that near the read before it."""
    near = 2 * index.shape.size
    for row in range(len(side.anchors)):
        if are_mates and partners.anchors[row, _GAIN]:
            near = _first_place(partners, row)
        match = search(index, side.reads, load(side.starts, row), load(side.ends, row), near, enough, hits)
        _keep_anchor(side, row, match)
        if match.gain:
            near = _first_place(side, row)


@kernel
def _look_beside_partners(index: SeedIndex, side: _Side, partners: _Side) -> None:
    """Try each place across from the partner: seeds miss a read with many errors, and the right copy of a repeat."""
    size = index.shape.size
    for row in range(len(side.anchors)):
        first, end, near = load(side.starts, row), load(side.ends, row), _first_place(partners, row)
        best = side.anchors[row, _GAIN]
        is_beside = best > 0 and abs(_first_place(side, row) + near) <= _LONGEST_FRAGMENT
        if is_beside or not partners.anchors[row, _GAIN] or end - first < WORD_BASES:
            continue
        for at in range(first, end - WORD_BASES + 1, max((end - first) // _PROBES, WORD_BASES)):
            probe, last = bases_at(side.reads.text, at), at - first - near
            for place in range(max(last - _LONGEST_FRAGMENT, -size), min(last, size)):
                if count_ones(differences(probe, bases_at(index.text, place))) <= _MOST_PROBE_DIFFERENCES:
                    found = around(index, side.reads, first, at, end, place - at)
                    gain = found.gain - place_bits(index, first + found.diagonal, near)
                    if gain > max(best, 2 * SUBSTITUTION_BITS):
                        best = gain
                        _keep_anchor(side, row, Match(found.start, found.stop, found.diagonal, gain))


@helper
def _next_block(index: SeedIndex, reads: PackedReads, at: int, end: int, diagonal: int, hits: Hits) -> Match:
    """Return the block after one that stops at `at`: past a short indel, or else wherever seeds lead."""
    best = Match(at, at, 0, 0)
    for turn in range(2, 2 * _LONGEST_SHIFT + 2):
        size, is_insertion = turn >> 1, turn & 1
        cost = BREAK_BITS + 2 * bit_length(size)
        if BASE_BITS * (end - at) + CLIP_BITS - cost <= best.gain:
            break
        found = extend(index, reads, at + size * is_insertion, end, diagonal + size * (1 - 2 * is_insertion))
        gain = found.gain + CLIP_BITS * (found.stop == end) - cost
        if gain > best.gain:
            best = Match(found.start, found.stop, found.diagonal, gain)
    if not best.gain:
        found = search(index, reads, at, end, at + diagonal, BREAK_BITS + LEAST_GAIN, hits)
        if found.gain > BREAK_BITS:
            return found
    return best


@kernel
def _follow_all(index: SeedIndex, side: _Side, hits: Hits, blocks: Int64Matrix) -> int:
    """Fill in the start, stop and diagonal of each block, and return how many there are."""
    count = 0
    for row in range(len(side.anchors)):
        if not side.anchors[row, _GAIN]:
            continue
        first = count
        blocks[count, _START], blocks[count, _STOP] = side.anchors[row, _START], side.anchors[row, _STOP]
        blocks[count, _DIAGONAL], count = side.anchors[row, _DIAGONAL], count + 1
        # The part before the anchor is followed along the read's other strand, and its blocks are then turned round.
        for sign in range(-1, 2, 2):
            at = side.anchors[row, _STOP] if sign > 0 else -side.anchors[row, _START]
            end = load(side.ends, row) if sign > 0 else -load(side.starts, row)
            diagonal = sign * side.anchors[row, _DIAGONAL]
            while at < end:
                block = _next_block(index, side.reads, at, end, diagonal, hits)
                if not block.gain:
                    break
                at, diagonal = block.stop, block.diagonal
                blocks[count, _START] = block.start if sign > 0 else -block.stop
                blocks[count, _STOP] = block.stop if sign > 0 else -block.start
                blocks[count, _DIAGONAL], count = sign * diagonal, count + 1
            if sign < 0:
                _reverse(blocks, first, count)
    return count


@helper
def _reverse(rows: Int64Matrix, first: int, end: int) -> None:
    for step in range(end - first >> 1):
        for column in range(rows.shape[1]):
            one, other = first + step, end - 1 - step
            rows[one, column], rows[other, column] = rows[other, column], rows[one, column]
