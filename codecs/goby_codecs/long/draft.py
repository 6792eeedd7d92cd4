"""The draft of a consensus: each part of a read that the draft lacks is added to it, with its errors, as a piece.

A piece that carries on from the end of another is linked to it. From time to time, linked pieces are joined.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from goby_codecs.edits.aligner import Alignment, align
from goby_codecs.edits.seeds import SeedIndex, Seeds, build_index, find_seeds, insert, meets
from goby_codecs.edits.text import PackedText
from goby_codecs.long.reads import LoadReads, Reads, run_jobs
from goby_py.kernels.arrays import Bools, Int64s, sum_rows
from goby_py.plugins.codec import Resources

_NO_END = -1
_NEAR = 200
"""An overlap may stop this far short of where a read or a piece does, for errors and adapters."""
_OVERRUN = 24
"""It may also run this far past a piece, by chance."""
_LEAST_PIECE, _LEAST_EXTENSION = 400, 100
_LONG_OVERLAP, _LONGEST_REPEAT = 1000, 8000
_LONGEST_BREAK = 3000
_SPARE_PERMILLE = 5
_LEAST_ROOM = 1 << 22
_MOST_PER_ROUND = 256
_BASES_BETWEEN_JOINS = 3
"""Per base of the draft."""
_SLICE = 1 << 22


class _Side(NamedTuple):
    """What lies on one side of each gap. The start of piece p is end 2p, and its finish is end 2p + 1."""

    places: Int64s
    """Where the gap stops, among the reads' bases."""
    ends: Int64s
    """The end of a piece that the read leaves there, if that has no link yet."""
    cuts: Int64s
    """The position in the draft at which it does."""


class _Gap(NamedTuple):
    row: int
    start: int
    left: int
    left_cut: int
    end: int
    right: int
    right_cut: int


class _Gaps(NamedTuple):
    """The parts of reads that are to become pieces."""

    rows: Int64s
    left: _Side
    right: _Side
    rates: Int64s
    """The edits per thousand bases of each sure overlap."""

    def listed(self) -> list[_Gap]:
        return [_Gap(*gap) for gap in np.array([self.rows, *self.left, *self.right]).T.tolist()]


def _overlaps(alignment: Alignment, bounds: Int64s) -> tuple[Int64s, ...]:
    """Merge the stretches that only a bad part of the read or of the draft keeps apart.

    Return each overlap's row, start and end, the places at which it enters and leaves the draft, and its error rate.
    """
    starts, ends, low, high, strands, first, last = alignment.stretches.T
    rows = np.searchsorted(bounds, starts, "right") - 1
    entries, exits = np.where(strands, -high, low), np.where(strands, -low, high)
    skipped, passed = starts[1:] - ends[:-1], entries[1:] - exits[:-1]
    is_new = np.ones(len(starts) + 1, np.bool_)
    is_new[1:-1] = (rows[1:] != rows[:-1]) | (strands[1:] != strands[:-1])
    is_new[1:-1] |= (skipped > _LONGEST_BREAK) | (np.abs(skipped - passed) > _LEAST_PIECE + skipped // 4)
    cuts = np.flatnonzero(is_new)
    firsts, lasts = cuts[:-1], cuts[1:] - 1
    rates = 1000 * sum_rows(last - first, cuts) // sum_rows(ends - starts, cuts)
    return rows[firsts], starts[firsts], ends[lasts], entries[firsts], exits[lasts], rates


class Draft:
    def __init__(self, most_bases: int, index_memory: int, resources: Resources) -> None:
        self.is_full = False
        self._most_bases, self._index_memory, self._resources = most_bases, index_memory, resources
        self._rates = np.zeros(1001, np.int64)
        self._worst_rate = _SPARE_PERMILLE
        self._start(PackedText.with_room(most_bases), np.zeros(1, np.int64))
        self._reindex()

    def _start(self, text: PackedText, bounds: Int64s) -> None:
        self.text, self._pieces = text, len(bounds) - 1
        room = self._pieces + (self._most_bases - text.size) // _LEAST_EXTENSION + 1
        self._bounds = np.zeros(room + 1, np.int64)
        self._bounds[: len(bounds)] = bounds
        self._is_linked = np.zeros(2 * room, np.bool_)
        self._links: dict[int, tuple[int, int]] = {}
        """By end: the end that it is linked to, and where its own piece is cut."""

    def _reindex(self) -> None:
        self._room = min(max(2 * self.text.size, _LEAST_ROOM), self._most_bases)
        self._index: SeedIndex | None = None
        self._index = build_index(self.text, self._index_memory, self._resources.pipeline, self._room)

    def grow(self, loaders: Sequence[LoadReads]) -> None:
        """In each round, all cores look for the reads that have something new. Those are then added one by one."""
        done, size, since_join = 0, 1, 0
        while done < len(loaders) and not self.is_full:
            own, bases, new, since = loaders[done : done + size], 0, 0, self.text.size
            found = list(run_jobs((partial(self._look, load) for load in own), self._resources))
            for load, gaps in zip(own, found, strict=True):
                self._learn(gaps.rates)
                self._add_all(reads := load(), gaps, since)
                bases, new = bases + reads.text.size, new + int(np.diff(reads.bounds)[np.unique(gaps.rows)].sum())
            done, since_join = done + len(own), since_join + bases
            size = min(2 * size if 4 * new < bases else done // 16 + 1, _MOST_PER_ROUND)
            if self._links and since_join > _BASES_BETWEEN_JOINS * self.text.size and done < len(loaders):
                self._join()
                self._reindex()
                since_join = 0
        self._join()

    def _look(self, load: LoadReads) -> _Gaps:
        return self._gaps(load())

    def _learn(self, rates: Int64s) -> None:
        if len(rates):
            np.add.at(self._rates, rates, 1)
            totals = self._rates.cumsum()
            median, high = np.searchsorted(100 * totals, totals[-1] * np.array([50, 90])).tolist()
            self._worst_rate = max(3 * median // 2, high) + _SPARE_PERMILLE

    def _side(self, places: Int64s, positions: Int64s, at_finish: Bools, is_after: bool) -> tuple[_Side, Bools]:
        """Describe where overlaps start or stop. Also return whether that is near the end of a piece."""
        inward = np.where(at_finish, -1, 1)
        pieces = np.searchsorted(self._bounds[: self._pieces], positions + inward * _OVERRUN, "right") - 1
        ends, short = 2 * pieces + at_finish, (positions - self._bounds[pieces + at_finish]) * inward
        overrun, is_near = np.maximum(-short, 0), short <= _NEAR
        places = places - overrun if is_after else places + overrun
        free = np.where(is_near & ~self._is_linked[ends], ends, _NO_END)
        return _Side(places, free, positions + overrun * inward), is_near

    def _gaps(self, reads: Reads) -> _Gaps:
        assert self._index is not None
        rows, starts, ends, entries, exits, rates = _overlaps(align(self.text, self._index, *reads), reads.bounds)
        before, opens = self._side(starts, np.abs(entries), entries < 0, False)
        after, closes = self._side(ends, np.abs(exits), entries >= 0, True)
        # A true overlap stops only where the read or the piece does. Any other may be a mere copy of a repeat,
        # whose differences every read of this place would pay for, unless it is very long or no worse than true ones.
        is_sure = (opens | (starts - reads.bounds[rows] <= _NEAR)) & (closes | (reads.bounds[rows + 1] - ends <= _NEAR))
        is_long = ends - starts >= _LONG_OVERLAP
        kept = np.flatnonzero(is_sure | (ends - starts >= _LONGEST_REPEAT) | is_long & (rates <= self._worst_rate))

        # Each read has one gap more than it has overlaps.
        count = len(reads.bounds) - 1
        owners = np.arange(count).repeat(np.bincount(rows[kept], minlength=count) + 1)
        left, right = (_Side(reads.bounds[owners + side], *np.full((2, len(owners)), _NO_END)) for side in range(2))
        gaps_before = np.arange(len(kept)) + rows[kept]
        for field in range(len(_Side._fields)):
            right[field][gaps_before], left[field][gaps_before + 1] = before[field][kept], after[field][kept]
        lengths, links = right.places - left.places, (left.ends >= 0).astype(np.int64) + (right.ends >= 0)
        links[left.ends >> 1 == right.ends >> 1] = 0
        wanted = lengths >= np.array([_LEAST_PIECE, _LEAST_EXTENSION, 0])[links]
        left, right = (_Side(*(field[wanted] for field in side)) for side in (left, right))
        return _Gaps(owners[wanted], left, right, rates[is_sure & is_long])

    def _add_all(self, reads: Reads, gaps: _Gaps, since: int) -> None:
        """The gaps were found when the draft had `since` bases. A read that meets a later piece is aligned again."""
        for row, group in groupby(gaps.listed(), attrgetter("row")):
            own, source = list(group), reads
            if any(self._is_stale(reads.text, gap, since) for gap in own):
                again = self._gaps(source := reads.one(row))
                self._learn(again.rates)
                own = again.listed()
            for gap in own:
                self._add(source.text, gap)
                if self.is_full:
                    return

    def _seeds(self, text: PackedText, start: int, end: int) -> tuple[SeedIndex, Seeds]:
        assert self._index is not None
        return self._index, find_seeds(text, start, end, self._index.k, self._index.rarity)

    def _is_stale(self, reads: PackedText, gap: _Gap, since: int) -> bool:
        is_taken = gap.left in self._links or gap.right in self._links
        return is_taken or meets(*self._seeds(reads, gap.start, gap.end), since)

    def _add(self, reads: PackedText, gap: _Gap) -> None:
        first, piece = self.text.size, self._pieces
        if first + gap.end - gap.start > self._most_bases or piece + 1 == len(self._bounds):
            self.is_full = True
            return
        self.text.append(reads.codes(gap.start, gap.end))
        self._pieces, self._bounds[piece + 1] = piece + 1, self.text.size
        self._link(2 * piece, first, gap.left, gap.left_cut)
        self._link(2 * piece + 1, self.text.size, gap.right, gap.right_cut)
        if self.text.size > self._room:
            self._reindex()
        else:
            insert(*self._seeds(self.text, first, self.text.size))

    def _link(self, end: int, cut: int, other: int, other_cut: int) -> None:
        if other != _NO_END and not self._is_linked[other]:
            self._links[end], self._links[other] = (other, cut), (end, other_cut)
            self._is_linked[end] = self._is_linked[other] = True

    def _paths(self) -> Iterator[list[int]]:
        """Yield, for each run of linked pieces, the ends by which they are entered. Circles come last."""
        is_done = [False] * self._pieces
        for end in [*np.flatnonzero(~self._is_linked[: 2 * self._pieces]).tolist(), *range(0, 2 * self._pieces, 2)]:
            path = []
            while end != _NO_END and not is_done[end >> 1]:
                path.append(end)
                is_done[end >> 1], (end, _) = True, self._links.get(end ^ 1, (_NO_END, 0))
            if path:
                yield path

    def _join(self) -> None:
        self._index = None
        joined, bounds = PackedText.with_room(self._most_bases), [0]
        for path in self._paths():
            for end in path:
                start, finish = (
                    self._links[own][1] if own in self._links else int(self._bounds[own + 1 >> 1])
                    for own in (end & -2, end | 1)
                )
                slices = range(start, finish, _SLICE)
                for at in reversed(slices) if end & 1 else slices:
                    codes = self.text.codes(at, min(at + _SLICE, finish))
                    joined.append(codes[::-1] ^ np.uint8(3) if end & 1 else codes)
            bounds.append(joined.size)
        self._start(joined, np.array(bounds))
