"""Bytes under static rANS. Contexts that behave alike share a table, and chunks can share the tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import prod
from typing import ClassVar

import numpy as np

from goby_codecs.entropy import rans
from goby_codecs.entropy.integers import LINKED, PREVIOUS, PREVIOUS_SIZE
from goby_codecs.entropy.recipe_io import Cursor, Sink, check_range
from goby_codecs.models.adaptive import Adaptive, ModelContext
from goby_codecs.models.base import ByteModel, read_numbers, write_numbers
from goby_codecs.models.sources import COLUMN, ROW_ABOVE, Sources, grid
from goby_codecs.models.taps import (
    BESIDE,
    MEAN,
    POSITION,
    POSITION_CLASSES,
    ROW,
    Tap,
    row_bytes,
    row_means,
    tap_bytes,
)
from goby_codecs.models.transforms import Delta, rank_values
from goby_py import limits
from goby_py.columns.packed import Texts
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bytes, Int32Matrix, Int32s, Int64Matrix, Int64s, UInt16s, counts_of
from goby_py.kernels.intrinsics import copy_items, load, store
from goby_py.kernels.jit import kernel, quick_kernel

MOST_CONTEXTS = 1 << 16
MOST_TABLES = 256
MOST_TAPS = 8
MOST_WEIGHT = 1023
HISTORY_NANOSECONDS, TAP_NANOSECONDS = 3, 2
"""Per byte: the time that contexts of earlier bytes add, and that each tap on another string adds."""

_MEANS = Adaptive((ModelContext(PREVIOUS),))
_WEIGHTS = Adaptive(
    (ModelContext(0, (COLUMN,)), ModelContext(PREVIOUS), ModelContext(PREVIOUS_SIZE, (COLUMN,))), depth=3
)
_LEVELS = Delta(0, Adaptive(centre=0))


@dataclass(frozen=True, eq=False)
class Features:
    """What a byte's context is made of. `levels` maps the 256 values of each feature to a few."""

    taps: tuple[Tap, ...]
    levels: Int64Matrix
    """The first row is for the previous byte, the second for the larger of the two before it; then the taps."""

    @cached_property
    def sizes(self) -> list[int]:
        return (self.levels.max(axis=1) + 1).tolist()

    @cached_property
    def looks_back(self) -> bool:
        return bool(self.levels[:2].any())

    def mean_levels(self, texts: Texts) -> Int64s | None:
        if Tap(MEAN) not in self.taps:
            return None
        return self.levels[2 + self.taps.index(Tap(MEAN))][row_means(texts)]

    def contexts(
        self, bounds: Int64s, sources: Sources, mean_levels: Int64s | None, table_of: Bytes | None
    ) -> rans.Contexts:
        """Without `table_of`, the result serves `rans.count_symbols` but not coding."""
        if not self.taps and not self.looks_back:
            table = 0 if table_of is None else table_of[0]
            return rans.Contexts(np.full(bounds[-1], table, np.uint16), self._past, np.zeros(0, np.uint8))
        if len(self.taps) == 1 and self.taps[0].kind == BESIDE and table_of is not None:
            parts, side = self._parts[2], np.empty(bounds[-1], np.uint16)
            parts = parts if self.looks_back else table_of[parts].astype(np.int32)
            _set_side(tap_bytes(self.taps[0], bounds, sources, None), parts, side)
            return rans.Contexts(side, self._past, table_of)
        by_row, others = np.zeros(len(bounds) - 1, np.int64), []
        for tap, part, stride in zip(self.taps, self._parts[2:], self._strides[2:], strict=True):
            if tap == Tap(MEAN):
                assert mean_levels is not None
                by_row += mean_levels * stride
            elif tap.kind == ROW:
                by_row += part[row_bytes(tap, sources)]
            elif tap.kind != POSITION:
                others.append((tap_bytes(tap, bounds, sources, None), part))
        # Rows of one class have the same pattern of contexts, and of tables too if no other feature varies by byte.
        classes, ranks = rank_values(by_row)
        patterns = classes.astype(np.uint16)[:, None] + self._by_place[: counts_of(bounds).max()]
        direct = table_of if not self.looks_back else None
        if direct is not None and not others:
            patterns, direct = direct[patterns].astype(np.uint16), None
        side = np.empty(bounds[-1], np.uint16)
        _fill_side(bounds, ranks, patterns.reshape(-1), patterns.shape[1], side)
        for values, part in others:
            _add_side(values, part, side)
        if direct is not None:
            _to_tables(direct, side)
        return rans.Contexts(side, self._past, np.zeros(0, np.uint8) if table_of is None else table_of)

    @cached_property
    def _strides(self) -> Int64s:
        """The first feature is the lowest digit of a context's number."""
        return np.cumprod([1, *self.sizes[:-1]])

    @cached_property
    def _parts(self) -> Int32Matrix:
        return (self.levels * self._strides[:, None]).astype(np.int32)

    @cached_property
    def _by_place(self) -> UInt16s:
        if Tap(POSITION) not in self.taps:
            return np.zeros(1, np.uint16)
        return self._parts[2 + self.taps.index(Tap(POSITION))][POSITION_CLASSES].astype(np.uint16)

    @cached_property
    def _past(self) -> UInt16s:
        near, far = self._parts[:2, : 256 * self.looks_back].astype(np.uint16)
        return (near[:, None] + far).reshape(-1)


@quick_kernel
def _fill_side(bounds: Int64s, ranks: Int64s, patterns: UInt16s, width: int, side: UInt16s) -> None:
    for row in range(len(ranks)):
        start, end, first = load(bounds, row), load(bounds, row + 1), load(ranks, row) * width
        listed = min(end - start, width)
        copy_items(side, start, patterns, first, listed)
        last = load(patterns, first + width - 1)
        for at in range(start + listed, end):
            store(side, at, last)


@kernel
def _to_tables(table_of: Bytes, side: UInt16s) -> None:
    for at in range(len(side)):
        store(side, at, load(table_of, load(side, at)))


@kernel
def _set_side(values: Bytes, part: Int32s, side: UInt16s) -> None:
    for at in range(len(side)):
        store(side, at, load(part, load(values, at)))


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
    precision: int

    def serialize(self) -> bytes:
        sink, taps, levels = Sink(), self.features.taps, self.features.levels
        sink.number(rans.PRECISION_CODES[self.precision])
        sink.number(len(taps))
        for tap in taps:
            tap.write(sink)
        write_numbers(sink, _LEVELS, levels.reshape(-1))
        sink.number(len(self.weights) - 1)
        if len(self.weights) > 1:
            contexts = (
                ModelContext(PREVIOUS),
                ModelContext(0, (COLUMN,)),
                ModelContext(LINKED),
                ModelContext(LINKED | PREVIOUS),
            )
            model = Adaptive(contexts, ROW_ABOVE, first_new=0)
            write_numbers(sink, model, self.table_of, _map_sources(self.features))
        sink.number(len(self.alphabet) - 1)
        write_numbers(sink, _LEVELS, self.alphabet)
        write_numbers(sink, _WEIGHTS, self.weights.reshape(-1), _weight_sources(*self.weights.shape))
        return bytes(sink.data)

    @staticmethod
    @lru_cache(maxsize=32)
    def parse(table: bytes, depth: int = 0) -> "Tables":
        cursor = Cursor(table, depth=depth)
        precision = _read_choice(cursor, rans.PRECISION_CODES, "a choice of precision")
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
            raise DamagedArchiveError("a rANS table is empty, or a byte or tap is listed twice", "model")
        return Tables(features, table_of, check_range(alphabet, 255, "a byte"), weights, precision)

    @property
    def frequencies(self) -> Int64Matrix:
        """Every weighted byte gets a slot and its share of the rest; the heaviest gets what is left."""
        squares, total = self.weights**2, (1 << self.precision) - 1
        spare = total - (squares > 0).sum(axis=1, keepdims=True)
        slots = (squares > 0) + squares * spare // squares.sum(axis=1, keepdims=True)
        slots[np.arange(len(slots)), squares.argmax(axis=1)] += total - slots.sum(axis=1)
        frequencies = np.zeros((len(slots), 256), np.int64)
        frequencies[:, self.alphabet] = slots
        return frequencies

    @cached_property
    def encoding(self) -> rans.Entries:
        return rans.encoding_entries(self.frequencies, self.precision)

    @cached_property
    def decoding(self) -> rans.Entries:
        return rans.decoding_entries(self.frequencies, self.precision)

    def contexts(self, bounds: Int64s, sources: Sources, mean_levels: Int64s | None) -> rans.Contexts:
        return self.features.contexts(bounds, sources, mean_levels, self.table_of.astype(np.uint8))


def _read_choice(cursor: Cursor, codes: dict[int, int], what: str) -> int:
    """Return the key whose code comes next. The codes run from zero without a gap."""
    found = cursor.number(len(codes) - 1, what)
    return next(choice for choice, code in codes.items() if code == found)


def _map_sources(features: Features) -> Sources:
    return grid(prod(features.sizes), next((size for size in features.sizes if size > 1), 1))


def _weight_sources(tables: int, width: int) -> Sources:
    return grid(tables * width, width)


@dataclass(frozen=True)
class Tabled(ByteModel, id=33):
    table: bytes
    lanes: int | None = None
    overhead: ClassVar = 70_000

    def tables(self) -> Iterator[bytes]:
        yield self.table

    def write(self, sink: Sink, texts: Texts, sources: Sources) -> None:
        tables = Tables.parse(self.table)
        sink.table(self.table)
        mean_levels = tables.features.mean_levels(texts)
        if mean_levels is not None:
            write_numbers(sink, _MEANS, mean_levels, sources)
        contexts = tables.contexts(texts.bounds, sources, mean_levels)
        lanes = self.lanes or rans.lanes_for(len(texts.data))
        sink.number(rans.LANE_CODES[lanes])
        sink.blob(rans.encode(texts.data, contexts, tables.encoding, lanes))
        byte_taps = sum(tap.kind > ROW for tap in tables.features.taps)
        sink.work += (1 + HISTORY_NANOSECONDS * tables.features.looks_back + TAP_NANOSECONDS * byte_taps) * len(
            texts.data
        )

    @staticmethod
    def read(cursor: Cursor, bounds: Int64s, sources: Sources) -> Bytes:
        tables = Tables.parse(cursor.table(), cursor.depth)
        features, mean_levels = tables.features, None
        if Tap(MEAN) in features.taps:
            last = features.sizes[2 + features.taps.index(Tap(MEAN))] - 1
            mean_levels = check_range(read_numbers(cursor, sources), last, "a class")
        lanes = _read_choice(cursor, rans.LANE_CODES, "a choice of lanes")
        return rans.decode(cursor.blob(), tables.contexts(bounds, sources, mean_levels), tables.decoding, lanes)
