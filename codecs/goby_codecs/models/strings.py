"""Models for columns of strings."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from goby_codecs.entropy.recipe_io import Cursor, Sink, check_range, checked_offsets
from goby_codecs.models.base import (
    ByteModel,
    NumberModel,
    TextModel,
    read_bytes,
    read_numbers,
    read_texts,
    write_bytes,
    write_numbers,
    write_texts,
)
from goby_codecs.models.sources import Sources, Wrapped
from goby_codecs.models.transforms import read_repeats, write_repeats
from goby_py import limits
from goby_py.columns.packed import Texts
from goby_py.columns.strings import (
    common_ends,
    concatenate,
    equal_rows,
    first_equal,
    gather,
    interleave,
    reverse_rows,
    take,
)
from goby_py.kernels.arrays import Bools, Int64s, counting
from goby_py.kernels.intrinsics import load, store
from goby_py.kernels.jit import quick_kernel

DICTIONARY_NANOSECONDS = 25
"""Per row."""


@dataclass(frozen=True)
class Spelled(TextModel, id=16):
    """The lengths, then the bytes."""

    lengths: NumberModel
    body: ByteModel

    def write(self, sink: Sink, texts: Texts, sources: Sources) -> None:
        write_numbers(sink, self.lengths, texts.lengths, sources)
        write_bytes(sink, self.body, texts, sources)

    @staticmethod
    def read(cursor: Cursor, sources: Sources) -> Texts:
        bounds = checked_offsets(read_numbers(cursor, sources), limits.CHUNK_BYTES, "the length of strings")
        return Texts(bounds, read_bytes(cursor, bounds, sources))


def index_strings(texts: Texts, known: Texts) -> tuple[Int64s, Int64s]:
    """Number the distinct strings as they first appear, after the known ones.

    Return each row's number, and the rows at which a new string appears.
    """
    firsts = first_equal(concatenate(known, texts) if known.rows else texts)
    new = np.empty(texts.rows, np.int64)
    count = _number(firsts, known.rows, new)
    return firsts[known.rows :], new[:count]


@quick_kernel
def _number(firsts: Int64s, known: int, new: Int64s) -> int:
    """Overwrite `firsts`, each row's first equal row, with dictionary indices. Return how many are new."""
    count = distinct = 0
    for row in range(len(firsts)):
        if load(firsts, row) < row:
            store(firsts, row, load(firsts, load(firsts, row)))
            continue
        store(firsts, row, distinct)
        distinct += 1
        if row >= known:
            store(new, count, row - known)
            count += 1
    return count


@quick_kernel
def _find_new(indices: Int64s, largest: int, new: Int64s) -> int:
    count = 0
    for row in range(len(indices)):
        if load(indices, row) > largest:
            store(new, count, row)
            count, largest = count + 1, load(indices, row)
    return count


@lru_cache(maxsize=64)
def known_strings(table: bytes, depth: int = 0) -> Texts:
    if not table:
        return Texts.empty(0)
    cursor = Cursor(table, depth=depth)
    texts = read_texts(cursor, Sources(cursor.number(limits.CHUNK_RECORDS, "a dictionary's size")))
    cursor.finish()
    return texts


@dataclass(frozen=True)
class Dictionary(TextModel, id=17):
    """Each row's number among the distinct strings, then those strings that the table lacks."""

    indices: NumberModel
    strings: TextModel
    table: bytes = b""
    overhead: ClassVar = 80_000

    def tables(self) -> Iterator[bytes]:
        yield from filter(None, [self.table])
        yield from super().tables()

    def write(self, sink: Sink, texts: Texts, sources: Sources) -> None:
        indices, new = index_strings(texts, known_strings(self.table))
        sink.table(self.table)
        write_numbers(sink, self.indices, indices, sources)
        write_texts(sink, self.strings, take(texts, new), sources.subset(new))
        sink.work += DICTIONARY_NANOSECONDS * texts.rows

    @staticmethod
    def read(cursor: Cursor, sources: Sources) -> Texts:
        known = known_strings(cursor.table(), cursor.depth)
        indices = read_numbers(cursor, sources)
        new = np.empty(len(indices), np.int64)
        new = new[: _find_new(indices, known.rows - 1, new)]
        strings = concatenate(known, read_texts(cursor, sources.subset(new)))
        return take(strings, check_range(indices, strings.rows - 1, "a dictionary index"))


def repeated_strings(texts: Texts, distances: Int64s) -> Bools:
    return (distances > 0) & equal_rows(texts, texts, np.arange(texts.rows) - distances)


@dataclass(frozen=True)
class LinkedStrings(TextModel, id=18):
    """Leaves out the rows that repeat their linked row: a mate's, or a template's."""

    link: int
    repeats: NumberModel
    rest: TextModel

    def write(self, sink: Sink, texts: Texts, sources: Sources) -> None:
        repeats = repeated_strings(texts, sources.links(self.link))
        stored = write_repeats(sink, self.repeats, self.link, repeats, sources)
        write_texts(sink, self.rest, take(texts, stored), sources.subset(stored))

    @staticmethod
    def read(cursor: Cursor, sources: Sources) -> Texts:
        stored, places = read_repeats(cursor, sources)
        return take(read_texts(cursor, sources.subset(stored)), places)


def same_strings(texts: Texts, other: Texts) -> Bools:
    return equal_rows(texts, other, np.arange(texts.rows))


@dataclass(frozen=True)
class Copied(TextModel, id=19):
    """Leaves out the rows that equal another column, stored or derived."""

    source: int
    matches: NumberModel
    rest: TextModel

    def write(self, sink: Sink, texts: Texts, sources: Sources) -> None:
        same = same_strings(texts, sources.texts(self.source))
        stored = np.flatnonzero(~same)
        sink.number(self.source)
        write_numbers(sink, self.matches, same.astype(np.int64), sources)
        write_texts(sink, self.rest, take(texts, stored), sources.subset(stored))

    @staticmethod
    def read(cursor: Cursor, sources: Sources) -> Texts:
        other = sources.texts(cursor.number())
        same = read_numbers(cursor, sources) != 0
        copied, stored = np.flatnonzero(same), np.flatnonzero(~same)
        if not len(stored):
            return other
        rest = read_texts(cursor, sources.subset(stored))
        return interleave(sources.rows, [(copied, take(other, copied)), (stored, rest)])


def splice(texts: Texts, other: Texts) -> tuple[Int64s, Int64s, Texts]:
    """Return, by row: the length of the common suffix, the length removed from `other`, and what replaces it."""
    prefixes, suffixes = common_ends(texts, other)
    middles = gather(texts.data, texts.bounds[:-1] + prefixes, texts.lengths - prefixes - suffixes)
    return suffixes, other.lengths - prefixes - suffixes, middles


@dataclass(frozen=True)
class Spliced(TextModel, id=24):
    """Each row is another column's with one stretch replaced, as a mate's name is."""

    source: int
    suffixes: NumberModel
    removed: NumberModel
    middles: TextModel

    def write(self, sink: Sink, texts: Texts, sources: Sources) -> None:
        suffixes, removed, middles = splice(texts, sources.texts(self.source))
        sink.number(self.source)
        write_numbers(sink, self.suffixes, suffixes, sources)
        write_numbers(sink, self.removed, removed, sources)
        write_texts(sink, self.middles, middles, sources)

    @staticmethod
    def read(cursor: Cursor, sources: Sources) -> Texts:
        other = sources.texts(cursor.number())
        suffixes, removed = (check_range(read_numbers(cursor, sources), len(other.data), "a length") for _ in range(2))
        prefixes = check_range(other.lengths - suffixes - removed, len(other.data), "a length")
        rows = 3 * counting(sources.rows)
        parts = [
            (rows, gather(other.data, other.bounds[:-1], prefixes)),
            (rows + 1, read_texts(cursor, sources)),
            (rows + 2, gather(other.data, other.bounds[1:] - suffixes, suffixes)),
        ]
        bounds, data = interleave(3 * sources.rows, parts)
        return Texts(bounds[::3].copy(), data)


class ReversedSources(Wrapped):
    def __init__(self, inner: Sources, switch: int) -> None:
        super().__init__(inner, inner.rows)
        self._switch = switch
        self._texts: dict[int, Texts] = {}

    def texts(self, name: int) -> Texts:
        if name not in self._texts:
            self._texts[name] = self.reverse(self.inner.texts(name))
        return self._texts[name]

    def reverse(self, texts: Texts) -> Texts:
        return reverse_rows(texts, self.inner.numbers(self._switch))


@dataclass(frozen=True)
class Reversed(TextModel, id=20):
    """Reverses the rows where `switch` is not zero, in this column and those that it is predicted from.

    That puts the values of a read on the reverse strand in the order in which they were sequenced.
    """

    switch: int
    inner: TextModel

    def write(self, sink: Sink, texts: Texts, sources: Sources) -> None:
        reversed_sources = ReversedSources(sources, self.switch)
        sink.number(self.switch)
        write_texts(sink, self.inner, reversed_sources.reverse(texts), reversed_sources)

    @staticmethod
    def read(cursor: Cursor, sources: Sources) -> Texts:
        reversed_sources = ReversedSources(sources, cursor.number())
        return reversed_sources.reverse(read_texts(cursor, reversed_sources))
