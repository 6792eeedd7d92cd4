"""What the encoder matches against: excerpts of earlier chunks and of the reference, packed, with their seeds."""

import mmap
import os
import tempfile
from typing import IO, NamedTuple

import numpy as np

from goby_codecs.genomes.pooled import seeds
from goby_codecs.genomes.pooled.packed import LEAD, SPARE_BYTES
from goby_codecs.genomes.pooled.seeds import HIGHEST_RARITY, MOST_SLOTS, Seeds, Table
from goby_py.columns.growing import GrowingArray
from goby_py.kernels.arrays import Bytes, Int64s, as_bytes, ranges
from goby_py.plugins.codec import Resources
from goby_py.sequences.mapped_contig import let_go

# Empirical, and not part of the format.
_FIRST_SLOTS = 1 << 12
_CHEAP_SLOTS = 1 << 24
"""Past this size a table is thinned rather than grown, until it has the rarity below."""
_RARITY_WHEN_LARGE = 4
_FULL_PERCENT = 65
_SLOTS_AT_ONCE = 1 << 18


class Text(NamedTuple):
    """A chunk's bases, or a stretch of the reference."""

    packed: Bytes
    size: int
    case: Int64s
    """The places where the case changes, first to lower. Their number is even."""


class Excerpts(NamedTuple):
    text: Bytes
    starts: Int64s
    ends: Int64s
    sources: Int64s
    """By excerpt: the number that the caller gave to its chunk or reference."""
    positions: Int64s
    """By excerpt: where it starts in its source."""
    case: Int64s


class Snapshot(NamedTuple):
    """The pool at one time. What is added later does not change what is found in it."""

    excerpts: Excerpts
    table: Table


class Pool:
    """The text takes up to 5/16 of the memory and then moves to a file. The table takes up to a seventh."""

    def __init__(self, resources: Resources, k: int, rarity: int, depth: int) -> None:
        self.k = k
        self.size = LEAD
        """In bases. It is a multiple of four."""
        self._resources = resources
        self._text = np.zeros(2 * SPARE_BYTES, np.uint8)
        self._file: IO[bytes] | None = None
        self._map: mmap.mmap | None = None
        self._columns = [GrowingArray(np.zeros(0, np.int64), 0) for _ in Excerpts._fields[1:]]
        self._most_slots = min(max(resources.memory // 56, _FIRST_SLOTS), MOST_SLOTS)
        self._table = Table(np.zeros(_FIRST_SLOTS, np.int64), rarity, depth)
        self._filled = 0

    @property
    def rarity(self) -> int:
        return self._table.rarity

    def snapshot(self) -> Snapshot:
        if self._map is not None:
            let_go(self._map, 0, len(self._map))
        return Snapshot(Excerpts(self._text, *(column.filled for column in self._columns)), self._table)

    def expect(self, bases: int) -> None:
        """Make room at once for the seeds of this many new bases."""
        self._make_room(bases >> self.rarity)

    def add(self, source: int, text: Text, starts: Int64s, ends: Int64s, found: Seeds, position: int = 0) -> None:
        """Keep stretches of a text that starts at `position` in its source. They start at multiples of four."""
        sizes = (ends - starts + 3) // 4
        moves = self.size + 4 * (sizes.cumsum() - sizes) - starts
        is_whole = len(starts) == 1 and ends[0] - starts[0] == text.size
        self._append(text.packed[SPARE_BYTES:-SPARE_BYTES] if is_whole else text.packed[ranges(starts // 4, sizes)])
        columns = (starts + moves, ends + moves, np.full(len(starts), source), starts - LEAD + position)
        for column, values in zip(self._columns, (*columns, _case_of(text, starts, ends, moves)), strict=True):
            column.extend(values, False)
        found = seeds.rarer(found, self.rarity)
        if is_whole:
            found = Seeds(found.keys, found.places + moves[0])
        else:
            owners = np.searchsorted(starts, found.places, "right") - 1
            is_inside = (owners >= 0) & (found.places + self.k <= ends[owners])
            found = Seeds(found.keys[is_inside], (found.places + moves[owners])[is_inside])
        self._make_room(len(found.keys))
        self._insert(found)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def _append(self, packed: Bytes) -> None:
        start, end = self.size // 4, self.size // 4 + len(packed)
        if end + SPARE_BYTES > len(self._text):
            self._grow(end + SPARE_BYTES)
        if self._file is None:
            self._text[start:end] = packed
        else:
            self._file.write(packed.data)
            self._file.flush()
        self.size = 4 * end

    def _grow(self, size: int) -> None:
        held, room = self._text[: self.size // 4], self._resources.memory * 5 // 16
        if size <= room:
            self._text = np.zeros(min(2 * size, room), np.uint8)
            self._text[: len(held)] = held
            return
        if self._file is None:
            self._file = tempfile.TemporaryFile(dir=self._resources.tmp_dir)  # noqa: SIM115
            self._file.write(held.data)
            self._file.flush()
        os.truncate(self._file.fileno(), 2 * size)
        self._map = mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ)
        self._text = as_bytes(memoryview(self._map))

    def _make_room(self, added: int) -> None:
        before, wanted = self._table, self._filled + added
        slots, rarity = len(before.slots), before.rarity
        while 100 * wanted > _FULL_PERCENT * slots:
            if slots < self._most_slots and (slots < _CHEAP_SLOTS or rarity >= _RARITY_WHEN_LARGE):
                slots = min(4 * slots, self._most_slots)
            elif rarity < HIGHEST_RARITY:
                rarity, wanted = rarity + 1, wanted // 2
            else:
                break
        if (slots, rarity) != (len(before.slots), before.rarity):
            self._table, self._filled = Table(np.zeros(slots, np.int64), rarity, before.depth), 0
            for at in range(0, len(before.slots), _SLOTS_AT_ONCE):
                self._insert(seeds.seeds_in(before.slots[at : at + _SLOTS_AT_ONCE], self._text, self.k))

    def _insert(self, found: Seeds) -> None:
        """Thinning may leave more than it should, and a search must always come to an empty slot."""
        room = len(self._table.slots) * 7 // 8 - self._filled
        self._filled += seeds.insert_all(self._table, Seeds(*(part[:room] for part in seeds.rarer(found, self.rarity))))


def _case_of(text: Text, starts: Int64s, ends: Int64s, moves: Int64s) -> Int64s:
    """Return where the case changes in the stretches, once they have moved."""
    opened, closed = text.case[::2], text.case[1::2]
    firsts = np.searchsorted(closed, starts, "right")
    counts = np.maximum(np.searchsorted(opened, ends, "left") - firsts, 0)
    runs = text.case.reshape(-1, 2)[ranges(firsts, counts)]
    low, high, move = (part.repeat(counts)[:, None] for part in (starts, ends, moves))
    return (runs.clip(low, high) + move).reshape(-1)
