"""The consensus at two bits a base, in pieces. Work goes piece by piece, so that few need be in memory at once."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from goby_codecs.dna.codes import LOW_BITS, differing, word_at
from goby_py.columns.packed import Texts
from goby_py.engine.shelf import put_back
from goby_py.kernels.arrays import Buffer, Bytes, Int64s, as_bytes, offsets_of
from goby_py.kernels.intrinsics import count_ones, load, prefetch, read32, shift_right, store, swap_bytes, write64
from goby_py.kernels.jit import helper, kernel

COMPLEMENT = 3 * LOW_BITS
# Threads start at different pieces, so that up to this many modelled ones are decoded side by side.
_STARTS = 4
_LOOK_AHEAD = 8


class Stretches(NamedTuple):
    """Each lies within the consensus."""

    lefts: Int64s
    lengths: Int64s
    strands: Int64s


class _Visit(NamedTuple):
    packed: Bytes
    start: int
    end: int
    rows: Int64s
    """The stretches that may reach into the piece."""


class PackedBases:
    def __init__(self, sizes: Sequence[int], piece: Callable[[int], Buffer]) -> None:
        """`piece` gives four bases to a byte, the first in the low bits."""
        self._bounds = offsets_of(np.array(sizes, np.int64))
        self._piece = piece
        self._sweeps = count()

    def __len__(self) -> int:
        return int(self._bounds[-1])

    def codes(self, stretches: Stretches) -> Texts:
        bounds = offsets_of(stretches.lengths)
        out = Texts(bounds, np.empty(bounds[-1], np.uint8))
        for visit in self._sweep(stretches):
            _copy(visit, stretches, out)
        return out

    def between(self, start: int, end: int) -> Bytes:
        return self.codes(Stretches(*np.array([[start], [end - start], [0]]))).data

    def mismatches(self, stretches: Stretches, text: Bytes, starts: Int64s) -> Int64s:
        """Compare each stretch with the codes at its start in a text that has margins."""
        counts = np.zeros(len(starts), np.int64)
        for visit in self._sweep(stretches):
            _compare(visit, stretches, text, starts, counts)
        return counts

    def _sweep(self, stretches: Stretches) -> Iterator[_Visit]:
        pieces, bounds = len(self._bounds) - 1, self._bounds.tolist()
        if pieces == 1:
            order, firsts, lasts = np.arange(len(stretches.lefts)), [0], [len(stretches.lefts)]
        else:
            lefts = stretches.lefts[order := np.argsort(stretches.lefts)]
            firsts = np.searchsorted(lefts, self._bounds[:-1] - stretches.lengths.max(initial=0), "right").tolist()
            lasts = np.searchsorted(lefts, self._bounds[1:]).tolist()
        start = next(self._sweeps) % _STARTS * pieces // _STARTS
        for number in (*range(start, pieces), *range(start)):
            if len(rows := order[firsts[number] : lasts[number]]):
                packed = self._piece(number)
                yield _Visit(as_bytes(packed), bounds[number], bounds[number + 1], rows)
                put_back(packed)


@helper
def spread(bits: int) -> int:
    """Turn the eight pairs in the low 16 bits into a word of eight bytes."""
    word = (bits & 0xFF) | (bits & 0xFF00) << 24
    word = (word | word << 12) & 0x000F000F000F000F
    return (word | word << 6) & COMPLEMENT


@helper
def squeezed(word: int) -> int:
    """Undo `spread`. Each byte gives its two low bits."""
    word &= COMPLEMENT
    word = (word | word >> 6) & 0x000F000F000F000F
    word = (word | word >> 12) & 0x000000FF000000FF
    return (word | word >> 24) & 0xFFFF


@helper
def first_bytes(size: int) -> int:
    """Return a mask of a word's first bytes, of which there is at least one."""
    return shift_right(-1, 8 * max(8 - size, 0))


@helper
def _eight_at(packed: Bytes, at: int) -> int:
    bits = 0
    if (at >> 2) + 4 <= len(packed):
        bits = read32(packed, at >> 2)
    else:
        for byte in range(at >> 2, len(packed)):
            bits |= load(packed, byte) << 8 * (byte - (at >> 2))
    return spread(bits >> 2 * (at & 3))


@helper
def _within(visit: _Visit, stretches: Stretches, step: int) -> tuple[int, int, int]:
    """Return a stretch's row, and the part of it that the piece holds, as places in the piece."""
    ahead = load(visit.rows, min(step + _LOOK_AHEAD, len(visit.rows) - 1))
    prefetch(visit.packed, load(stretches.lefts, ahead) - visit.start >> 2)
    prefetch(visit.packed, load(stretches.lefts, ahead) + load(stretches.lengths, ahead) - visit.start >> 2)
    row = load(visit.rows, step)
    left = load(stretches.lefts, row)
    return row, max(left - visit.start, 0), min(left + load(stretches.lengths, row), visit.end) - visit.start


@kernel
def _copy(visit: _Visit, stretches: Stretches, out: Texts) -> None:
    for step in range(len(visit.rows)):
        row, low, high = _within(visit, stretches, step)
        left, is_reverse = load(stretches.lefts, row) - visit.start, load(stretches.strands, row) != 0
        origin = load(out.bounds, row + 1) + left if is_reverse else load(out.bounds, row) - left
        if high - low >= 8:
            for start in range(low, high, 8):
                at = min(start, high - 8)
                word = _eight_at(visit.packed, at)
                if is_reverse:
                    write64(out.data, origin - at - 8, swap_bytes(word) ^ COMPLEMENT)
                else:
                    write64(out.data, origin + at, word)
        else:
            for at in range(low, high):
                base = _eight_at(visit.packed, at) & 3
                store(out.data, origin - at - 1 if is_reverse else origin + at, base ^ 3 * is_reverse)


@kernel
def _compare(visit: _Visit, stretches: Stretches, text: Bytes, starts: Int64s, counts: Int64s) -> None:
    for step in range(len(visit.rows)):
        row, low, high = _within(visit, stretches, step)
        start, found = load(starts, row), 0
        place = -start - load(stretches.lengths, row) if load(stretches.strands, row) else start
        place += visit.start - load(stretches.lefts, row)
        for at in range(low, high, 8):
            found += count_ones(
                differing(_eight_at(visit.packed, at), word_at(text, place + at)) & first_bytes(high - at)
            )
        store(counts, row, load(counts, row) + found)
