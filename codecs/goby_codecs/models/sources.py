"""The other columns that a model may predict from, lined up with the rows being coded.

An operand names one view of one stream: the stream's id times eight, plus the view.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from goby_py.columns.packed import Texts
from goby_py.columns.strings import hashes, take
from goby_py.descriptors.layout import Layout
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Int64Matrix, Int64s
from goby_py.kernels.intrinsics import bit_length, load, shift_right, store
from goby_py.kernels.jit import quick_kernel

VALUE = 0
"""A number; the hash of a string."""
SIZE = 1
"""A number on a logarithmic scale; the length of a string."""
CHANGED = 2
"""Whether VALUE differs from the row before."""
INDEX = 3
"""Of a stream of counts: the items of the same list before this one."""
REMAINING = 4
"""Likewise, the items after it."""
LINK = 5
"""How many rows back the related row is, or zero."""
TEXT = 6
"""The string itself."""
SWITCH = 7
"""The same as VALUE. Offering it tells an encoder that the column marks the rows to reverse."""

NO_OPERAND = 0
LOCAL_IDS = range(1, 32)
"""Stream ids that a model may give to its own parts."""


PER_BASE = frozenset(["per-base-values"])
"""The required feature of the models and streams for long reads and flows."""


def operand(stream: int, view: int) -> int:
    return stream << 3 | view


def stream_of(name: int) -> int:
    return name >> 3


def view_of(name: int) -> int:
    return name & 7


class Sources:
    """The operands of the stream being coded. This base class has none."""

    message: Layout | None = None
    """The type of the strings being coded, if they are serialized messages."""

    def __init__(self, rows: int) -> None:
        self.rows = rows
        self._numbers: dict[int, Int64s] = {}

    def candidates(self) -> list[int]:
        """Return the operands that an encoder may use, the most promising last."""
        return []

    def numbers(self, name: int) -> Int64s:
        if name not in self._numbers:
            if view_of(name) == CHANGED:
                values = self.numbers(name - CHANGED + VALUE)
                changed = np.ones(self.rows, np.int64)
                changed[1:] = values[1:] != values[:-1]
                self._numbers[name] = changed
            else:
                self._numbers[name] = self._find_numbers(name)
        return self._numbers[name]

    def links(self, name: int) -> Int64s:
        """Return distances that are known to stay within the rows."""
        if view_of(name) != LINK:
            raise DamagedArchiveError(f"expected a link, found operand {name}", "operand")
        return self.numbers(name)

    def texts(self, name: int) -> Texts:
        raise DamagedArchiveError(f"the recipe names an unknown operand, {name}", "operand")

    def _find_numbers(self, name: int) -> Int64s:
        raise DamagedArchiveError(f"the recipe names an unknown operand, {name}", "operand")

    def subset(self, rows: Int64s) -> "Sources":
        """Return the sources of some rows, given in rising order."""
        return _Subset(self, rows)

    def of_view(self, *views: int) -> list[int]:
        return [name for name in self.candidates() if view_of(name) in views]

    def matrix(self, names: Sequence[int]) -> Int64Matrix:
        matrix = np.empty((len(names), self.rows), np.int64)
        for place, name in enumerate(names):
            matrix[place] = self.numbers(name)
        return matrix


class Wrapped(Sources):
    """Passes every request to `inner`. A subclass overrides the part that differs."""

    def __init__(self, inner: Sources, rows: int) -> None:
        super().__init__(rows)
        self.inner = inner
        self.message = inner.message

    def candidates(self) -> list[int]:
        return self.inner.candidates()

    def texts(self, name: int) -> Texts:
        return self.inner.texts(name)

    def _find_numbers(self, name: int) -> Int64s:
        return self.inner.numbers(name)


class _Subset(Wrapped):
    def __init__(self, inner: Sources, kept: Int64s) -> None:
        super().__init__(inner, len(kept))
        self._kept = kept

    def texts(self, name: int) -> Texts:
        return take(self.inner.texts(name), self._kept)

    def _find_numbers(self, name: int) -> Int64s:
        values = self.inner.numbers(name)[self._kept]
        if view_of(name) != LINK:
            return values
        # A link to a row that was left out is dropped.
        targets = self._first_place[self._kept - values]
        return np.where((values > 0) & (targets >= 0), np.arange(self.rows) - targets, 0)

    @cached_property
    def _first_place(self) -> Int64s:
        places = np.full(self.inner.rows, -1, np.int64)
        firsts = np.flatnonzero(np.diff(self._kept, prepend=-1))
        places[self._kept[firsts]] = firsts
        return places


class Extended(Wrapped):
    """Sources with a model's own earlier parts added, under the local ids."""

    def __init__(self, inner: Sources, parts: Sequence[Int64s], offered: Sequence[int]) -> None:
        super().__init__(inner, inner.rows)
        self._parts = parts
        self._offered = offered

    def candidates(self) -> list[int]:
        own = [operand(LOCAL_IDS[part], view) for part in self._offered for view in (VALUE, SIZE, CHANGED)]
        return self.inner.candidates() + own

    def _find_numbers(self, name: int) -> Int64s:
        part = stream_of(name) - LOCAL_IDS.start
        if 0 <= part < len(self._parts) and view_of(name) in (VALUE, SIZE):
            return summarize(self._parts[part], view_of(name))
        return self.inner.numbers(name)


class WithTexts(Wrapped):
    """Sources with a model's own strings added, under the local ids from `first`."""

    def __init__(self, inner: Sources, parts: Sequence[Texts], first: int = LOCAL_IDS.start) -> None:
        super().__init__(inner, inner.rows)
        self._parts = dict(enumerate(parts, first))

    def candidates(self) -> list[int]:
        return self.inner.candidates() + [operand(stream, TEXT) for stream in self._parts]

    def texts(self, name: int) -> Texts:
        return self._parts[stream_of(name)] if stream_of(name) in self._parts else self.inner.texts(name)

    def _find_numbers(self, name: int) -> Int64s:
        if stream_of(name) in self._parts and view_of(name) in (VALUE, SIZE):
            return summarize(self._parts[stream_of(name)], view_of(name))
        return self.inner.numbers(name)


COLUMN = operand(LOCAL_IDS[0], VALUE)
ROW_ABOVE = operand(LOCAL_IDS[-1], LINK)


class _Above(Sources):
    def __init__(self, rows: int, width: int) -> None:
        super().__init__(rows)
        self._width = width

    def _find_numbers(self, name: int) -> Int64s:
        if name != ROW_ABOVE:
            return super()._find_numbers(name)
        return (np.arange(self.rows) >= self._width) * self._width


def grid(entries: int, width: int) -> Sources:
    """Return the sources of a matrix's entries: each one's COLUMN, and a link to that in the ROW_ABOVE."""
    return Extended(_Above(entries, width), [np.arange(entries) % width], [])


def summarize(stream: Int64s | Texts, view: int) -> Int64s:
    """Return the VALUE or SIZE view of a stream."""
    if isinstance(stream, Texts):
        return hashes(stream) if view == VALUE else stream.lengths
    return stream if view == VALUE else np.sign(stream) * magnitudes(np.abs(stream), 1)


def magnitudes(values: Int64s, precision: int) -> Int64s:
    """Return unsigned values on a scale that is exact up to `2 << precision`, and logarithmic beyond."""
    out = np.empty(len(values), np.int64)
    _magnitudes(values, precision, out)
    return out


@quick_kernel
def _magnitudes(values: Int64s, precision: int, out: Int64s) -> None:
    for row in range(len(values)):
        dropped = max(bit_length(load(values, row)) - 1 - precision, 0)
        store(out, row, (dropped << precision) + shift_right(load(values, row), dropped))
