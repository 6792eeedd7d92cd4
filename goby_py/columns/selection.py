"""Picks, joins and recuts the records of batches."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.columns.column import Column
from goby_py.columns.growing import GrowingBatch
from goby_py.descriptors.layout import RECORD, Layout
from goby_py.kernels.arrays import Bools, Int64s, offsets_of


def take(batch: Batch, rows: Int64s) -> Batch:
    """Return these records of a batch, in this order."""
    if not batch.has_columns:
        records = batch.records()
        return Batch.from_records(batch.layout, [records[row] for row in rows.tolist()])
    return Batch(
        batch.layout, len(rows), columns_within(batch.layout, batch.columns, RECORD, rows), fields=batch.fields
    )


def keep_items(batch: Batch, path: str, kept: Bools) -> Batch:
    """Return the records with only some items of a repeated message field."""
    columns = columns_within(batch.layout, batch.columns, batch.layout.by_path[path].index, np.flatnonzero(kept))
    return batch.replacing({path: Column(offsets=offsets_of(kept)[batch.offsets(path)]), **columns})


def columns_within(
    layout: Layout,
    columns: Mapping[str, Column],
    message: int,
    rows: Int64s,
    start_of: Callable[[str, str], Int64s] | None = None,
) -> dict[str, Column]:
    """Return these rows of the fields within a message.

    If the arrays hold several batches, `start_of` is given a path and the name of a part. It says for each row where
    that part of its batch starts.
    """
    from goby_py.columns.take_runs import Runs

    def within(runs: Runs, path: str, part: str) -> Runs:
        return runs if start_of is None else Runs(runs.starts + start_of(path, part), runs.counts)

    taken, chosen = {}, {message: Runs(np.ascontiguousarray(rows, np.int64))}
    for field in layout.fields:
        path, column = field.path, columns.get(field.path)
        if column is None or field.parent not in chosen:
            continue
        own = chosen[field.parent]
        offsets, items = (None, own) if column.offsets is None else within(own, path, "offsets").offsets(column.offsets)
        bounds, units = (None, items) if column.bounds is None else within(items, path, "bounds").offsets(column.bounds)
        values = None if column.values is None else within(units, path, "values").values(column.values)
        present = None if column.present is None else within(own, path, "present").values(column.present)
        chosen[field.index], taken[path] = items, Column(values, bounds, offsets, present)
    return taken


def concatenate(batches: Sequence[Batch]) -> Batch:
    """Return the records of batches that have one layout, end to end."""
    if len(batches) == 1:
        return batches[0]
    layout, count = batches[0].layout, sum(batch.count for batch in batches)
    if not any(batch.has_columns for batch in batches):
        return Batch(layout, count, serialized=b"".join(batch.serialized for batch in batches))
    joined = GrowingBatch(layout, sum(batch.memory for batch in batches))
    for batch in batches:
        joined.add(batch)
    return joined.batch


def chunk_share(batch: Batch, bounds: Bounds) -> int:
    """Return the size of a batch for the bound on bytes: more than it is, if its numbers reach their bound first."""
    if not batch.has_columns:
        return batch.size * bounds.bytes // bounds.any_bytes
    lists = (column for column in batch.columns.values() if column.offsets is not None and column.bounds is None)
    numbers = sum(len(column.values) for column in lists if column.values is not None)
    return max(batch.size, numbers * bounds.bytes // bounds.numbers)


def recut(batches: Iterable[Batch], bounds: Bounds) -> Iterator[Batch]:
    """Yield the same records in batches that are as large as `bounds` allows."""
    held: list[Batch] = []
    count = size = 0
    for batch in batches:
        start, each = 0, chunk_share(batch, bounds) // max(batch.count, 1) + 1
        while start < batch.count:
            wanted = min(batch.count - start, bounds.records - count, (bounds.bytes - size) // each + 1)
            held.append(batch if wanted == batch.count else take(batch, np.arange(start, start + wanted)))
            start, count, size = start + wanted, count + wanted, size + wanted * each
            if count == bounds.records or size >= bounds.bytes:
                yield concatenate(held)
                held, count, size = [], 0, 0
    if held:
        yield concatenate(held)
