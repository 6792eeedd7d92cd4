"""Field modelling for numbers: each model here leaves a simpler column to another model."""

from dataclasses import dataclass

import numpy as np

from goby_codecs.entropy.recipe_io import Cursor, Sink, check_range
from goby_codecs.models.base import NumberModel, read_numbers, write_numbers
from goby_codecs.models.sources import NO_OPERAND, Extended, Sources
from goby_py.columns.packed import narrow, widen
from goby_py.kernels.arrays import Bools, Int64s, counting
from goby_py.kernels.intrinsics import load, store
from goby_py.kernels.jit import quick_kernel

MOST_TERMS = 8
MOST_DECIMALS = 22
"""Up to here a power of ten is exact in a double."""
RANK_NANOSECONDS = 12
"""Per row."""

Terms = tuple[tuple[int, int], ...]


def differences(values: Int64s, link: int, sources: Sources) -> Int64s:
    """Return the difference from the linked or previous row, for each row but the first."""
    before = values[np.arange(len(values)) - _steps(link, sources)][1:] if link else values[:-1]
    return values[1:] - before


def _steps(link: int, sources: Sources) -> Int64s:
    return np.maximum(sources.links(link), 1)


@dataclass(frozen=True)
class Delta(NumberModel, id=5):
    """The difference from the linked row, or from the row before where there is none."""

    link: int
    inner: NumberModel

    def write(self, sink: Sink, values: Int64s, sources: Sources) -> None:
        steps = differences(values, self.link, sources)
        sink.number(self.link)
        sink.signed(int(values[0]))
        sink.work += 3 * len(values) * bool(self.link)
        write_numbers(sink, self.inner, steps, without_first(sources))

    @staticmethod
    def read(cursor: Cursor, sources: Sources) -> Int64s:
        link, first = cursor.number(), cursor.signed()
        values = np.concatenate([[first], read_numbers(cursor, without_first(sources))])
        if link == NO_OPERAND:
            return values.cumsum()
        _accumulate(values, _steps(link, sources))
        return values


def without_first(sources: Sources) -> Sources:
    return sources.subset(counting(sources.rows)[1:])


@quick_kernel
def _accumulate(values: Int64s, steps: Int64s) -> None:
    for row in range(1, len(values)):
        store(values, row, load(values, row) + load(values, row - load(steps, row)))


def prediction(terms: Terms, sources: Sources) -> Int64s:
    total = np.zeros(sources.rows, np.int64)
    for name, factor in terms:
        total += sources.numbers(name) * factor
    return total


@dataclass(frozen=True)
class Residual(NumberModel, id=6):
    """What is left after subtracting whole multiples of other columns."""

    terms: Terms
    inner: NumberModel

    def write(self, sink: Sink, values: Int64s, sources: Sources) -> None:
        sink.number(len(self.terms))
        for name, factor in self.terms:
            sink.number(name)
            sink.signed(factor)
        write_numbers(sink, self.inner, values - prediction(self.terms, sources), sources)

    @staticmethod
    def read(cursor: Cursor, sources: Sources) -> Int64s:
        terms = tuple((cursor.number(), cursor.signed()) for _ in range(cursor.number(MOST_TERMS, "a number of terms")))
        return read_numbers(cursor, sources) + prediction(terms, sources)


@dataclass(frozen=True)
class Ranks(NumberModel, id=7):
    """The distinct values, then each row's place among them."""

    distinct: NumberModel
    ranks: NumberModel
    by_count: bool = False
    """List the commonest first, and not the smallest. A rare value then leaves the others' ranks alone."""

    def write(self, sink: Sink, values: Int64s, sources: Sources) -> None:
        distinct, ranks = rank_values(values, self.by_count)
        sink.number(len(distinct) - 1)
        write_numbers(sink, self.distinct, distinct)
        write_numbers(sink, self.ranks, ranks, sources)
        sink.work += RANK_NANOSECONDS * len(values)

    @staticmethod
    def read(cursor: Cursor, sources: Sources) -> Int64s:
        last = cursor.number(sources.rows - 1, "a dictionary's last index")
        distinct = read_numbers(cursor, Sources(last + 1))
        return distinct[check_range(read_numbers(cursor, sources), last, "a dictionary index")]


def rank_values(values: Int64s, by_count: bool = False) -> tuple[Int64s, Int64s]:
    low, high = int(values.min()), int(values.max())
    if high - low > 8 * len(values):
        distinct, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    else:
        places = values - low
        counts = np.bincount(places)
        distinct = counting(len(counts)) + low
    listed = np.flatnonzero(counts)
    if by_count:
        listed = listed[np.argsort(-counts[listed], kind="stable")]
    ranks = np.empty(len(counts), np.int64)
    ranks[listed] = counting(len(listed))
    return distinct[listed], ranks[places]


def split_decimals(bits: Int64s, dtype: str, decimals: int) -> tuple[Int64s, Int64s]:
    """Return floats as whole numbers of a decimal unit, and how far their bits are from those."""
    with np.errstate(all="ignore"):
        scaled = np.rint(narrow(bits, dtype).astype(np.float64) * float(10**decimals))
        units = np.where(np.abs(scaled) < 2**53, scaled, 0).astype(np.int64)
    return units, bits - _decimal_bits(units, dtype, decimals)


def _decimal_bits(units: Int64s, dtype: str, decimals: int) -> Int64s:
    # IEEE 754 defines each of these steps to the last bit, so all processors agree.
    return widen((units.astype(np.float64) / float(10**decimals)).astype(dtype))


@dataclass(frozen=True)
class Decimal(NumberModel, id=8):
    """For floats that were once decimal text."""

    dtype: str
    decimals: int
    units: NumberModel
    errors: NumberModel

    def write(self, sink: Sink, values: Int64s, sources: Sources) -> None:
        units, errors = split_decimals(values, self.dtype, self.decimals)
        sink.number(self.decimals << 1 | (self.dtype == "float64"))
        write_numbers(sink, self.units, units, sources)
        write_numbers(sink, self.errors, errors, Extended(sources, [units], [0]))

    @staticmethod
    def read(cursor: Cursor, sources: Sources) -> Int64s:
        decimals, wide = divmod(cursor.number(MOST_DECIMALS << 1 | 1, "a number of decimals"), 2)
        units = read_numbers(cursor, sources)
        errors = read_numbers(cursor, Extended(sources, [units], [0]))
        return _decimal_bits(units, "float64" if wide else "float32", decimals) + errors


def write_repeats(sink: Sink, model: NumberModel, link: int, repeats: Bools, sources: Sources) -> Int64s:
    """Write which of the linked rows repeat the row that they link to. Return the other rows."""
    linked = np.flatnonzero(sources.links(link))
    sink.number(link)
    sink.work += 40_000 + 6 * sources.rows
    write_numbers(sink, model, repeats[linked].astype(np.int64), sources.subset(linked))
    return np.flatnonzero(~repeats)


def read_repeats(cursor: Cursor, sources: Sources) -> tuple[Int64s, Int64s]:
    """Return the rows that are stored, and for every row its place among those."""
    distances = sources.links(cursor.number()).copy()
    linked = np.flatnonzero(distances)
    distances[linked] *= read_numbers(cursor, sources.subset(linked)) != 0
    places = np.empty(sources.rows, np.int64)
    _follow_links(distances, places)
    return np.flatnonzero(distances == 0), places


@quick_kernel
def _follow_links(distances: Int64s, places: Int64s) -> None:
    stored = 0
    for row in range(len(distances)):
        distance = load(distances, row)
        store(places, row, load(places, row - distance) if distance else stored)
        stored += distance == 0


def repeated_numbers(values: Int64s, distances: Int64s) -> Bools:
    return (distances > 0) & (values == values[np.arange(len(values)) - distances])


@dataclass(frozen=True)
class LinkedNumbers(NumberModel, id=9):
    """Leaves out the rows that repeat their linked row: a mate's, or a template's."""

    link: int
    repeats: NumberModel
    rest: NumberModel

    def write(self, sink: Sink, values: Int64s, sources: Sources) -> None:
        repeats = repeated_numbers(values, sources.links(self.link))
        stored = write_repeats(sink, self.repeats, self.link, repeats, sources)
        write_numbers(sink, self.rest, values[stored], sources.subset(stored))

    @staticmethod
    def read(cursor: Cursor, sources: Sources) -> Int64s:
        stored, places = read_repeats(cursor, sources)
        return read_numbers(cursor, sources.subset(stored))[places]
