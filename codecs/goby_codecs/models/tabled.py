"""Bytes under static rANS. Contexts that behave alike share a table, and chunks can share the tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import prod
from typing import ClassVar, NamedTuple

import numpy as np

from goby_codecs.entropy import rans
from goby_codecs.entropy.integers import LINKED, PREVIOUS, PREVIOUS_SIZE
from goby_codecs.models.adaptive import Adaptive, Context
from goby_codecs.models.base import ByteModel, check_range, read_numbers, write_numbers
from goby_codecs.models.serial import Cursor, Sink
from goby_codecs.models.sources import LINK, LOCAL_IDS, VALUE, Extended, Sources, operand
from goby_codecs.models.taps import (
    MEAN,
    POSITION,
    POSITION_CLASSES,
    ROW,
    Tap,
    row_bytes,
    row_means,
    tap_bytes,
)
from goby_codecs.models.transforms import Delta
from goby_py import limits
from goby_py.arrays import Bytes, Int32s, Int64Matrix, Int64s, UInt16s
from goby_py.errors import DamagedArchiveError
from goby_py.intrinsics import load, store
from goby_py.jit import kernel
from goby_py.packed import Texts

MOST_CONTEXTS = 1 << 16
MOST_TABLES = 256
MOST_TAPS = 8
MOST_WEIGHT = 1023

_FIRST = operand(LOCAL_IDS[0], VALUE)
_MEANS = Adaptive((Context(PREVIOUS),))
_WEIGHTS = Adaptive((Context(0, (_FIRST,)), Context(PREVIOUS), Context(PREVIOUS_SIZE, (_FIRST,))), depth=3)
_LEVELS = Delta(0, Adaptive(centre=0))


class Features(NamedTuple):
    """What a byte's context is made of. `levels` maps the 256 values of each feature to a few."""

    taps: tuple[Tap, ...]
    levels: Int64Matrix
    """The first row is for the previous byte, the second for the larger of the two before it; then the taps."""

    @property
    def sizes(self) -> list[int]:
        return (self.levels.max(axis=1) + 1).tolist()

    @property
    def depth(self) -> int:
        return rans.HISTORY if self.levels[1].any() else int(self.levels[0].any())

    def mean_levels(self, texts: Texts) -> Int64s | None:
        if Tap(MEAN) not in self.taps:
            return None
        return self.levels[2 + self.taps.index(Tap(MEAN))][row_means(texts)]

    def contexts(self, bounds: Int64s, sources: Sources, mean_levels: Int64s | None) -> rans.Contexts:
        """Number the contexts with the first feature as the lowest digit."""
        strides = np.cumprod([1, *self.sizes[:-1]])
        parts = (self.levels * strides[:, None]).astype(np.int32)
        by_row, by_place = np.zeros(len(bounds) - 1, np.int64), np.zeros(len(POSITION_CLASSES), np.uint16)
        others = []
        for tap, part, stride in zip(self.taps, parts[2:], strides[2:], strict=True):
            if tap.kind == POSITION:
                by_place += part[POSITION_CLASSES].astype(np.uint16)
            elif tap == Tap(MEAN):
                assert mean_levels is not None
                by_row += mean_levels * stride
            elif tap.kind == ROW:
                by_row += part[row_bytes(tap, sources)]
            else:
                others.append((tap_bytes(tap, bounds, sources, None), part))
        side = np.empty(bounds[-1], np.uint16)
        _fill_side(bounds, by_row, by_place, side)
        for values, part in others:
            _add_side(values, part, side)
        return rans.Contexts(side, parts[0], parts[1], self.depth)


@kernel
def _fill_side(bounds: Int64s, by_row: Int64s, by_place: UInt16s, side: UInt16s) -> None:
    for row in range(len(by_row)):
        start, end, base = load(bounds, row), load(bounds, row + 1), load(by_row, row)
        listed = min(end - start, len(by_place))
        for place in range(listed):
            store(side, start + place, base + load(by_place, place))
        base += load(by_place, len(by_place) - 1)
        for at in range(start + listed, end):
            store(side, at, base)


@kernel
def _add_side(values: Bytes, part: Int32s, side: UInt16s) -> None:
    for at in range(len(side)):
        store(side, at, load(side, at) + load(part, load(values, at)))


@dataclass(frozen=True, eq=False)
class Tables:
    features: Features
    table_of: Int64s
    """By context number."""
    alphabet: Int64s
    weights: Int64Matrix
    """By table and place in the alphabet: the square root of the frequency, on any scale."""

    def serialize(self) -> bytes:
        sink, (taps, levels) = Sink(), self.features
        sink.number(len(taps))
        for tap in taps:
            tap.write(sink)
        write_numbers(sink, _LEVELS, levels.reshape(-1))
        sink.number(len(self.weights) - 1)
        if len(self.weights) > 1:
            contexts = (Context(PREVIOUS), Context(0, (_FIRST,)), Context(LINKED), Context(LINKED | PREVIOUS))
            model = Adaptive(contexts, _Above.OPERAND, first_fresh=0)
            write_numbers(sink, model, self.table_of, _map_sources(self.features))
        sink.number(len(self.alphabet) - 1)
        write_numbers(sink, _LEVELS, self.alphabet)
        write_numbers(sink, _WEIGHTS, self.weights.reshape(-1), _weight_sources(*self.weights.shape))
        return bytes(sink.data)

    @staticmethod
    @lru_cache(maxsize=32)
    def parse(table: bytes, depth: int = 0) -> "Tables":
        cursor = Cursor(table, depth=depth)
        taps = tuple(Tap.read(cursor) for _ in range(cursor.number(MOST_TAPS, "a number of taps")))
        levels = check_range(read_numbers(cursor, Sources(256 * (2 + len(taps)))), 255, "a level")
        features = Features(taps, levels.reshape(-1, 256))
        contexts = limits.check(prod(features.sizes), MOST_CONTEXTS, "a number of contexts")
        last = cursor.number(MOST_TABLES - 1, "a number of tables")
        table_of = read_numbers(cursor, _map_sources(features)) if last else np.zeros(contexts, np.int64)
        alphabet = read_numbers(cursor, Sources(cursor.number(255, "an alphabet's size") + 1))
        weights = read_numbers(cursor, _weight_sources(last + 1, len(alphabet)))
        cursor.finish()
        check_range(table_of, last, "a table's number")
        weights = check_range(weights, MOST_WEIGHT, "a weight").reshape(last + 1, -1)
        if not weights.any(axis=1).all() or (np.diff(alphabet) <= 0).any() or len(set(taps)) < len(taps):
            raise DamagedArchiveError("a rANS table is empty, or a byte or tap is listed twice")
        return Tables(features, table_of, check_range(alphabet, 255, "a byte"), weights)

    @property
    def frequencies(self) -> Int64Matrix:
        """Every weighted byte gets a slot and its share of the rest; the heaviest gets what is left."""
        squares = self.weights**2
        spare = rans.ESCAPE_SLOT - (squares > 0).sum(axis=1, keepdims=True)
        slots = (squares > 0) + squares * spare // squares.sum(axis=1, keepdims=True)
        slots[np.arange(len(slots)), squares.argmax(axis=1)] += rans.ESCAPE_SLOT - slots.sum(axis=1)
        frequencies = np.zeros((len(slots), 256), np.int64)
        frequencies[:, self.alphabet] = slots
        return frequencies

    @cached_property
    def encoding(self) -> rans.EncodingTables:
        return rans.encoding_tables(self.table_of.astype(np.uint8), self.frequencies)

    @cached_property
    def decoding(self) -> rans.DecodingTables:
        return rans.decoding_tables(self.table_of.astype(np.uint8), self.frequencies)


class _Above(Sources):
    """Links each entry of a matrix to the one above it."""

    OPERAND = operand(LOCAL_IDS[-1], LINK)

    def __init__(self, rows: int, width: int) -> None:
        super().__init__(rows)
        self._width = width

    def _find_numbers(self, name: int) -> Int64s:
        if name != self.OPERAND:
            return super()._find_numbers(name)
        return (np.arange(self.rows) >= self._width) * self._width


def _matrix_sources(rows: int, width: int) -> Sources:
    return Extended(_Above(rows, width), [np.arange(rows) % width], [])


def _map_sources(features: Features) -> Sources:
    return _matrix_sources(prod(features.sizes), next((size for size in features.sizes if size > 1), 1))


def _weight_sources(tables: int, width: int) -> Sources:
    return _matrix_sources(tables * width, width)


@dataclass(frozen=True)
class Tabled(ByteModel, id=33):
    table: bytes
    overhead: ClassVar = 120_000

    def tables(self) -> Iterator[bytes]:
        yield self.table

    def write(self, sink: Sink, texts: Texts, sources: Sources) -> None:
        tables = Tables.parse(self.table)
        sink.table(self.table)
        mean_levels = tables.features.mean_levels(texts)
        if mean_levels is not None:
            write_numbers(sink, _MEANS, mean_levels, sources)
        contexts = tables.features.contexts(texts.bounds, sources, mean_levels)
        sink.blob(rans.encode(texts.data, contexts, tables.encoding))
        sink.work += (3 + tables.features.depth + 2 * sum(tap.kind > ROW for tap in tables.features.taps)) * len(
            texts.data
        )

    @staticmethod
    def read(cursor: Cursor, bounds: Int64s, sources: Sources) -> Bytes:
        tables = Tables.parse(cursor.table(), cursor.depth)
        features, mean_levels = tables.features, None
        if Tap(MEAN) in features.taps:
            last = features.sizes[2 + features.taps.index(Tap(MEAN))] - 1
            mean_levels = check_range(read_numbers(cursor, sources), last, "a class")
        return rans.decode(cursor.blob(), features.contexts(bounds, sources, mean_levels), tables.decoding)
