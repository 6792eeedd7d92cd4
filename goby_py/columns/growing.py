"""Columns that batches are appended to."""

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.descriptors.layout import Layout
from goby_py.kernels.arrays import AnyArray

_MOST_RESERVED = 1 << 30


class GrowingArray:
    def __init__(self, first: AnyArray, capacity: int) -> None:
        self._room = np.empty(max(capacity, len(first)), first.dtype)
        self._room[: len(first)] = first
        self.filled = self._room[: len(first)]

    def extend(self, values: AnyArray, are_offsets: bool) -> None:
        start, end = len(self.filled), len(self.filled) + len(values) - are_offsets
        if end > len(self._room):
            self._room = np.empty(end + end // 2, values.dtype)
            self._room[:start] = self.filled
        if are_offsets:
            np.add(values[1:], self.filled[-1] - values[0], out=self._room[start:end])
        else:
            self._room[start:end] = values
        self.filled = self._room[:end]


class GrowingBatch:
    """Room that is not filled costs no memory, so a batch can be dropped as soon as it is added."""

    def __init__(self, layout: Layout, expected: int) -> None:
        """`expected` is about how many bytes the columns will take."""
        self._expected = min(expected, _MOST_RESERVED)
        self._parts: dict[str, dict[str, GrowingArray]] = {}
        self.batch = Batch(layout, 0, {})

    def add(self, batch: Batch) -> None:
        before, scale = self.batch, self._expected // max(batch.memory, 1) + 1
        for path in (path for path in batch if path in batch.columns or path in self._parts):
            field, parts = batch.layout.by_path[path], self._parts.setdefault(path, {})
            old, new = dict(vars(before[path])), dict(vars(batch[path]))
            if not before.count and not parts:
                old["present"] = None
            if old["present"] is not None or new["present"] is not None:
                for own, owner in ((old, before), (new, batch)):
                    own["present"] = np.ones(owner.rows(field), np.bool_) if own["present"] is None else own["present"]
            for name, values in new.items():
                if values is not None:
                    if name not in parts:
                        parts[name] = GrowingArray(old[name], len(values) * scale)
                    parts[name].extend(values, name in ("bounds", "offsets"))
        columns = {
            path: Column(**{name: part.filled for name, part in parts.items()}) for path, parts in self._parts.items()
        }
        self.batch = Batch(batch.layout, before.count + batch.count, columns, fields=batch.fields)
