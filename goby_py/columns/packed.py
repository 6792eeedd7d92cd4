"""Columns without their empty slots: the form that the wire kernels and the codecs work on.

Packed, every field is a list. A singular field's rows each have zero items or one, and the rows of a
nested field are only the messages that are there.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from goby_py.columns.column import Column, Columns
from goby_py.descriptors.layout import RECORD, Field, Layout, Shape
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import AnyArray, Bools, Bytes, Int64s, counts_of, made_by_ones, offsets_of, ones


class Texts(NamedTuple):
    """Byte strings end to end: string i is `data[bounds[i]:bounds[i + 1]]`, and `bounds[0]` is zero."""

    bounds: Int64s
    data: Bytes

    @property
    def rows(self) -> int:
        return len(self.bounds) - 1

    @property
    def lengths(self) -> Int64s:
        return counts_of(self.bounds)

    def item(self, row: int) -> bytes:
        return self.data[self.bounds[row] : self.bounds[row + 1]].tobytes()

    @classmethod
    def empty(cls, rows: int) -> "Texts":
        return cls(np.zeros(rows + 1, np.int64), np.zeros(0, np.uint8))

    @classmethod
    def single(cls, data: Bytes) -> "Texts":
        return cls(np.array([0, len(data)], np.int64), data)

    @classmethod
    def of(cls, column: Column) -> "Texts":
        assert column.bounds is not None and column.values is not None
        return cls(column.bounds, column.values)


Stream = Int64s | Texts


class Packed(NamedTuple):
    counts: Int64s
    """The number of items in each row."""
    items: Stream | None
    """None for a message. Floating-point numbers are given by their bits."""


def widen(values: AnyArray) -> Int64s:
    """Return any numeric column as int64, losing no bit."""
    if values.dtype.itemsize == 8:
        return values.view(np.int64)
    return (values.view(np.uint32) if values.dtype == np.float32 else values).astype(np.int64)


def narrow(values: Int64s, dtype: str) -> AnyArray:
    if dtype == "float32":
        return values.astype(np.uint32).view(np.float32)
    return values.view(dtype) if np.dtype(dtype).itemsize == 8 else values.astype(dtype)


def keep_rows(items: Stream, kept: Bools) -> Stream:
    """Drop the slots outside `kept`, which are all empty."""
    if isinstance(items, Texts):
        return Texts(offsets_of(items.lengths[kept]), items.data)
    return items[kept]


def spread_rows(items: Stream, kept: Bools) -> Stream:
    """Undo `keep_rows`."""
    dense = np.zeros(len(kept), np.int64)
    dense[kept] = items.lengths if isinstance(items, Texts) else items
    return Texts(offsets_of(dense), items.data) if isinstance(items, Texts) else dense


def pack(batch: Columns, fields: Iterable[Field]) -> dict[int, Packed]:
    """Return the fields that have any item, by index. `fields` must include their ancestors."""
    packed: dict[int, Packed] = {}
    live: dict[int, Bools | None] = {RECORD: None}  # Which slots of a message column hold a message.
    for field in fields:
        column = batch.columns.get(field.path)
        if column is None or field.parent not in live:
            continue
        rows, kept = live[field.parent], None
        if column.offsets is not None:
            counts = counts_of(column.offsets)
        else:
            kept = rows if column.present is None else column.present
            counts = ones(batch.rows(field)) if kept is None else kept.astype(np.int64)
        if not (len(counts) and (made_by_ones(counts) or counts.any())):
            continue
        items: Stream | None = None
        if column.values is None:
            live[field.index] = kept
        else:
            items = Texts.of(column) if field.holds_bytes else widen(column.values)
            items = items if kept is None else keep_rows(items, kept)
        packed[field.index] = Packed(counts if rows is None else counts[rows], items)
    return packed


def unpack(layout: Layout, packed: Mapping[int, Packed]) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    live: dict[int, Bools | None] = {RECORD: None}
    for index, (counts, items) in sorted(packed.items()):
        field = layout.fields[index]
        if field.parent not in live:
            raise DamagedArchiveError(f"field {field.path} is stored without the message around it", "structure")
        rows = live[field.parent]
        if rows is not None:
            counts = np.asarray(spread_rows(counts, rows))
        offsets = kept = None
        if field.repeated:
            offsets = offsets_of(counts)
        elif made_by_ones(counts):
            pass
        elif counts.max(initial=0) > 1:
            raise DamagedArchiveError(f"singular field {field.path} has several values in one message", "structure")
        elif not counts.all():
            kept = counts.astype(np.bool_)
            items = None if items is None else spread_rows(items, kept)
        present = kept if field.tracks_presence else None
        if field.shape == Shape.MESSAGE:
            live[index] = kept
            columns[field.path] = Column(None, None, offsets, present)
        elif isinstance(items, Texts):
            columns[field.path] = Column(items.data, items.bounds, offsets, present)
        elif items is not None:
            columns[field.path] = Column(narrow(items, field.dtype), None, offsets, present)
    return columns
