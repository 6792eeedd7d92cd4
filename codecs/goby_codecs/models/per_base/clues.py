"""Clues: what is known at each byte of a string before the string is decoded, such as the bases around it."""

from typing import NamedTuple

import numpy as np

from goby_codecs.entropy.recipe_io import Cursor, Sink
from goby_codecs.models.sources import NO_OPERAND, Sources
from goby_py.columns.packed import Texts
from goby_py.columns.strings import reverse_rows, with_bounds
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bytes, Int64s, counting, counts_of
from goby_py.kernels.intrinsics import copy_items, load, store
from goby_py.kernels.jit import kernel

BYTE = 0
"""The track's byte."""
TRIPLET = 1
"""The track's base and the two after it, in two bits each."""
RUN = 2
"""How many bytes of the track's run come before this one, and how many after, in four bits each."""
PLACE = 3
"""The distance from the start of the string, on a logarithmic scale."""
CLASS = 4
"""A byte that is stored for each string."""
_KINDS = 5

REACH = 15
"""The furthest that a clue may be from the byte."""
LONGEST_SIDE = 15
"""Of a run, as its clue counts it."""
_TO_MIRROR = np.maximum(counting(256) % 16 - counting(256) // 16, 0).astype(np.uint8)
_PLACES = np.arange(44, dtype=np.uint8).repeat([1 << max(value // 4 - 1, 0) for value in range(44)])
"""By place up to 4095: exact at first, then four values to each doubling."""


class Track(NamedTuple):
    """Another column's strings, lined up with those being coded."""

    operand: int = NO_OPERAND
    turn: int = 0
    """Bit 0 reverses the rows whose switch is zero, and bit 1 the others."""

    def write(self, sink: Sink) -> None:
        sink.number(self.operand << 2 | self.turn)

    @classmethod
    def read(cls, cursor: Cursor) -> "Track":
        return cls(*divmod(cursor.number(), 4))

    def turned(self, texts: Texts, switch: int, sources: Sources) -> Texts:
        if not self.turn:
            return texts
        switched = sources.numbers(switch) != 0 if switch else np.zeros(texts.rows, np.bool_)
        return reverse_rows(texts, self.turn >> switched.astype(np.int64) & 1)


class Clue(NamedTuple):
    kind: int
    track: Track = Track()
    offset: int = 0

    def write(self, sink: Sink) -> None:
        sink.number((self.offset + REACH) * _KINDS + self.kind)
        self.track.write(sink)

    @classmethod
    def read(cls, cursor: Cursor) -> "Clue":
        shifted, kind = divmod(cursor.number((2 * REACH + 1) * _KINDS - 1, "a clue"), _KINDS)
        track = Track.read(cursor)
        if kind >= PLACE and track.operand:
            raise DamagedArchiveError(f"a clue of kind {kind} has an operand", "model")
        return cls(kind, track, shifted - REACH)


class Clues:
    """Works out the clues of some strings. Those that differ only in their offsets are views of one array."""

    def __init__(self, bounds: Int64s, sources: Sources, switch: int, classes: Bytes | None = None) -> None:
        self._bounds, self._sources, self._switch = bounds, sources, switch
        self.classes = classes
        self._tracks: dict[Track, Bytes] = {}
        self._padded: dict[tuple[int, Track], Bytes] = {}

    def track(self, track: Track) -> Texts:
        if track not in self._tracks:
            texts = track.turned(self._sources.texts(track.operand), self._switch, self._sources)
            self._tracks[track] = with_bounds(texts, self._bounds)
        return Texts(self._bounds, self._tracks[track])

    def values(self, clue: Clue) -> Bytes:
        size, key = int(self._bounds[-1]), (clue.kind, clue.track)
        if key not in self._padded:
            self._padded[key] = np.empty(size + 2 * REACH, np.uint8)
            self._padded[key][:REACH] = self._padded[key][-REACH:] = 0
            self._fill(*key, self._padded[key][REACH:-REACH])
        return self._padded[key][REACH + clue.offset :][:size]

    def _fill(self, kind: int, track: Track, out: Bytes) -> None:
        if kind == BYTE:
            out[:] = self.track(track).data
        elif kind == TRIPLET:
            _triplets(self.track(track).data, out)
        elif kind == RUN:
            _runs(self.track(track), out)
        elif kind == PLACE:
            _places(self._bounds, _PLACES, out)
            out[:] = track.turned(Texts(self._bounds, out), self._switch, self._sources).data
        else:
            assert self.classes is not None
            out[:] = self.classes.repeat(counts_of(self._bounds))


@kernel
def _triplets(bases: Bytes, out: Bytes) -> None:
    for at in range(len(out) - 2):
        store(out, at, (load(bases, at) >> 1 & 3) | (load(bases, at + 1) << 1 & 12) | (load(bases, at + 2) << 3 & 48))
    for at in range(max(len(out) - 2, 0), len(out)):
        store(out, at, 0)


def _runs(track: Texts, out: Bytes) -> None:
    continues = np.zeros(len(out) + 2 * LONGEST_SIDE + 1, np.uint8)
    np.equal(track.data[1:], track.data[:-1], continues[LONGEST_SIDE + 1 :][: len(out) - 1].view(np.bool_))
    continues[LONGEST_SIDE + track.bounds] = 0
    _count_sides(continues, out)


@kernel
def _count_sides(continues: Bytes, out: Bytes) -> None:
    """No byte waits for the one before, so the compiler does many at once."""
    for at in range(len(out)):
        before = after = 0
        left = right = 1
        for step in range(LONGEST_SIDE):
            left &= load(continues, at + LONGEST_SIDE - step)
            right &= load(continues, at + LONGEST_SIDE + 1 + step)
            before, after = before + left, after + right
        store(out, at, before | after << 4)


@kernel
def _places(bounds: Int64s, places: Bytes, out: Bytes) -> None:
    for row in range(len(bounds) - 1):
        start, end = load(bounds, row), load(bounds, row + 1)
        copy_items(out, start, places, 0, min(end - start, len(places)))
        last = load(places, len(places) - 1)
        for at in range(start + len(places), end):
            store(out, at, last)


def fold(data: Bytes, runs: Bytes) -> Bytes:
    """Return the bytes with each in the second half of a run XORed with its mirror image. Twice gives them back."""
    out = np.empty_like(data)
    _fold(data, runs, out)
    return out


@kernel
def _fold(data: Bytes, runs: Bytes, out: Bytes) -> None:
    for at in range(len(data)):
        back = load(_TO_MIRROR, load(runs, at))
        store(out, at, load(data, at) ^ (load(data, at - back) & -back >> 8))
