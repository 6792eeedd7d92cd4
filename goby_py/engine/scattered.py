"""Batches that lie in one spool, from which any process can take any records with no copy between."""

import os
import weakref
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.columns.selection import columns_within
from goby_py.descriptors.layout import RECORD
from goby_py.engine.spool import Spool, SpooledArray, SpooledBatch
from goby_py.kernels.arrays import AnyArray, Int64s, offsets_of


class Scattered:
    """Their records are numbered end to end. Their room is given back when the first process drops this."""

    def __init__(self, spool: Spool, batches: Sequence[SpooledBatch]) -> None:
        self._spool, self._layout = spool, batches[0].layout
        self._paths = list(dict.fromkeys(path for batch in batches for path in batch.paths))
        self._types = {key: part.dtype for batch in batches for key, part in batch.parts.items()}
        for path in self._paths:
            if self._layout.by_path[path].tracks_presence and any(path not in batch.paths for batch in batches):
                self._types[path, "present"] = np.dtype(np.bool_)
        # These stand in for the columns that a batch leaves out, and for the presence of those that every row has.
        most = max(max([batch.records, *self._item_counts(batch)]) for batch in batches)
        zeros, ones = spool.put_arrays([np.zeros(most + 1, np.int64), np.ones(most, np.bool_)])
        parts = [
            [batch.parts.get(key, ones if key[0] in batch.paths else zeros).start for batch in batches]
            for key in self._types
        ]
        self._starts, self._firsts = spool.put_arrays(
            [np.array(parts, np.int64).reshape(-1), offsets_of(np.array([batch.records for batch in batches]))]
        )
        spans = [_span(list(batch.parts.values())) for batch in batches if batch.parts]
        spans += [_span([zeros, ones]), _span([self._starts, self._firsts])]
        self._span = min(start for start, _ in spans), self._firsts.end
        weakref.finalize(self, _release, os.getpid(), spool, spans).atexit = False

    def _item_counts(self, batch: SpooledBatch) -> list[int]:
        """Return the rows of the fields that lie within lists of messages."""
        ends = [
            part
            for (path, name), part in batch.parts.items()
            if name == "offsets" and (path, "values") not in batch.parts
        ]
        return [int(replace(part, start=part.end - 8, items=1)()[0]) for part in ends]

    def take(self, rows: Int64s) -> Batch:
        memory, firsts = self._spool.mapped(*self._span), self._firsts()
        batches = np.searchsorted(firsts, rows, "right") - 1
        starts = dict(zip(self._types, self._starts().reshape(-1, len(firsts) - 1) - self._span[0], strict=True))
        whole: dict[str, dict[str, Any]] = {path: {} for path in self._paths}
        for (path, name), dtype in self._types.items():
            whole[path][name] = memory.view(dtype)

        def start_of(path: str, name: str) -> AnyArray:
            return (starts[path, name] // self._types[path, name].itemsize)[batches]

        columns = {path: Column(**parts) for path, parts in whole.items()}
        taken = columns_within(self._layout, columns, RECORD, rows - firsts[batches], start_of)
        return Batch(self._layout, len(rows), taken)


def _span(parts: Sequence[SpooledArray]) -> tuple[int, int]:
    return parts[0].start, parts[-1].end


def _release(owner: int, spool: Spool, spans: list[tuple[int, int]]) -> None:
    if owner == os.getpid():
        start = end = 0
        for following in sorted(spans):  # Neighbours are joined, or the page between them would stay.
            if following[0] != end:
                spool.release(start, end)
                start = following[0]
            end = following[1]
        spool.release(start, end)
