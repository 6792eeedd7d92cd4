"""Picks, joins and recuts the records of batches."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from goby_py.arrays import Bools, Int64s, counts_of, offsets_of, ranges
from goby_py.batch import Batch, Column
from goby_py.layout import RECORD
from goby_py.packed import Texts


def take(batch: Batch, rows: Int64s) -> Batch:
    """Return these records of a batch, in this order."""
    if not batch.has_columns:
        records = batch.records()
        return Batch.from_records(batch.layout, [records[row] for row in rows.tolist()])
    return Batch(batch.layout, len(rows), _columns_within(batch, RECORD, rows), fields=batch.fields)


def keep_items(batch: Batch, path: str, kept: Bools) -> Batch:
    """Return the records with only some items of a repeated message field."""
    columns = _columns_within(batch, batch.layout.by_path[path].index, np.flatnonzero(kept))
    return batch.replacing({path: Column(offsets=offsets_of(kept)[batch.offsets(path)]), **columns})


def _columns_within(batch: Batch, message: int, rows: Int64s) -> dict[str, Column]:
    from goby_py import texts

    columns, chosen = {}, {message: rows}
    for field in batch.layout.fields:
        column = batch.columns.get(field.path)
        if column is None or field.parent not in chosen:
            continue
        items = own = chosen[field.parent]
        offsets = bounds = None
        if column.offsets is not None:
            counts = column.offsets[1:][own] - column.offsets[own]
            items, offsets = ranges(column.offsets[own], counts), offsets_of(counts)
        values = column.values
        if column.bounds is not None:
            bounds, values = texts.take(Texts.of(column), items)
        elif values is not None:
            values = values[items]
        chosen[field.index] = items
        columns[field.path] = Column(values, bounds, offsets, None if column.present is None else column.present[own])
    return columns


def concatenate(batches: Sequence[Batch]) -> Batch:
    """Return the records of batches that have one layout, end to end."""
    if len(batches) == 1:
        return batches[0]
    layout, count = batches[0].layout, sum(batch.count for batch in batches)
    if not any(batch.has_columns for batch in batches):
        return Batch(layout, count, serialized=b"".join(batch.serialized for batch in batches))

    def join_offsets(parts: list[Int64s | None]) -> Int64s | None:
        lengths = [counts_of(part) for part in parts if part is not None]
        return offsets_of(np.concatenate(lengths)) if lengths else None

    columns = {}
    for path in (path for path in batches[0] if any(path in batch.columns for batch in batches)):
        parts, field = [batch[path] for batch in batches], layout.by_path[path]
        values, present = [part.values for part in parts if part.values is not None], None
        if any(part.present is not None for part in parts):
            present = np.concatenate(
                [
                    np.ones(batch.rows(field), np.bool_) if part.present is None else part.present
                    for batch, part in zip(batches, parts, strict=True)
                ]
            )
        bounds, offsets = (
            join_offsets([part.bounds for part in parts]),
            join_offsets([part.offsets for part in parts]),
        )
        columns[path] = Column(np.concatenate(values) if values else None, bounds, offsets, present)
    return Batch(layout, count, columns, fields=batches[0].fields)


def recut(batches: Iterable[Batch], most_records: int, most_bytes: int) -> Iterator[Batch]:
    """Yield the same records in batches of `most_records`, or fewer where they pass `most_bytes`."""
    held: list[Batch] = []
    count = size = 0
    for batch in batches:
        start, each = 0, batch.size // max(batch.count, 1) + 1
        while start < batch.count:
            wanted = min(batch.count - start, most_records - count, (most_bytes - size) // each + 1)
            held.append(batch if wanted == batch.count else take(batch, np.arange(start, start + wanted)))
            start, count, size = start + wanted, count + wanted, size + wanted * each
            if count == most_records or size >= most_bytes:
                yield concatenate(held)
                held, count, size = [], 0, 0
    if held:
        yield concatenate(held)
