"""A stable sort of batches by any key, within a bound on memory.

What does not fit goes to disk in sorted runs, cut into pieces. The pieces' first keys then divide all
records into bins, each of which is small enough to sort alone.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.columns.growing import GrowingBatch
from goby_py.columns.loads import Load, already_loaded
from goby_py.columns.selection import chunk_share, take
from goby_py.engine.spool import Spool
from goby_py.kernels.arrays import AnyArray, Int64s
from goby_py.plugins.codec import Resources

Keyed = tuple[Batch, AnyArray]

# A column is held twice while it outgrows its room, and the chunks of the run before may still be under way.
_RUNS_IN_MEMORY = 4
_PIECES_PER_RUN = 128
_SMALLEST_PIECE = 1 << 16


class _Mark(NamedTuple):
    """A record's place in the final order."""

    key: Any
    run: int
    piece: int


class _Piece(NamedTuple):
    first: _Mark
    size: int
    records: Load
    keys: Callable[[], AnyArray]


class _Held:
    """Records that are to be sorted together."""

    def __init__(self, room: int) -> None:
        self._room = room
        self._records: GrowingBatch | None = None
        self._keys: list[AnyArray] = []
        self.size = 0

    def add(self, batch: Batch, keys: AnyArray) -> None:
        self.size += batch.memory + keys.nbytes
        self._records = self._records or GrowingBatch(batch.layout, self._room + self.size)
        self._records.add(batch)
        self._keys.append(keys)

    def emptied(self) -> tuple[Batch, AnyArray, Int64s]:
        """Return the records, their keys and their order."""
        assert self._records is not None
        batch, keys = self._records.batch, np.concatenate(self._keys)
        self._records, self._keys, self.size = None, [], 0
        return batch, keys, np.argsort(keys, kind="stable")


def in_order(batch: Batch, keys: AnyArray) -> Keyed:
    """Sort one batch while it is in the cache. `sorted_chunks` then finds its records side by side."""
    order = np.argsort(keys, kind="stable")
    return take(batch, order), keys[order]


def sorted_chunks(keyed: Iterable[Keyed], bounds: Bounds, spool: Spool, resources: Resources) -> Iterator[Load]:
    """Yield jobs that give the records in order, in chunks within `bounds`."""
    room = resources.memory // _RUNS_IN_MEMORY
    runs: list[list[_Piece]] = []
    held = _Held(room)
    for batch, keys in keyed:
        if held.size >= room:
            runs.append(_write_run(held, len(runs), spool, resources))
        held.add(batch, keys)
    if not runs:
        yield from _chunks(held, bounds, resources)
        return
    runs.append(_write_run(held, len(runs), spool, resources))
    marks: list[_Mark | None] = [None]
    size = 0
    for piece in sorted((piece for run in runs for piece in run), key=lambda piece: piece.first):
        if size >= room // 2:
            marks.append(piece.first)
            size = 0
        size += piece.size
    for low, high in pairwise([*marks, None]):
        jobs = (partial(_between, piece, low, high) for run in runs for piece in _overlapping(run, low, high))
        for batch, keys in resources.pipeline.run(jobs):
            held.add(batch, keys)
        yield from _chunks(held, bounds, resources)


def _chunks(held: _Held, bounds: Bounds, resources: Resources) -> Iterator[Load]:
    if held.size:
        batch, _, order = held.emptied()
        parts = max(-(-batch.count // bounds.records), -(-chunk_share(batch, bounds) // bounds.bytes))
        chunks = np.array_split(order, min(parts, batch.count)) if batch.count else []
        yield from map(already_loaded, resources.pipeline.run(partial(take, batch, rows) for rows in chunks))


def _write_run(held: _Held, run: int, spool: Spool, resources: Resources) -> list[_Piece]:
    batch, keys, order = held.emptied()

    def write(number: int, rows: Int64s) -> _Piece:
        piece = take(batch, rows)
        return _Piece(_Mark(keys[rows[0]], run, number), piece.memory, spool.put(piece), spool.put_array(keys[rows]))

    pieces = np.array_split(order, min(_PIECES_PER_RUN, batch.memory // _SMALLEST_PIECE + 1, batch.count))
    return list(resources.pipeline.run(partial(write, *numbered) for numbered in enumerate(pieces)))


def _overlapping(run: list[_Piece], low: _Mark | None, high: _Mark | None) -> list[_Piece]:
    start = 0 if low is None else max(bisect_right(run, low, key=lambda piece: piece.first) - 1, 0)
    return run[start : len(run) if high is None else bisect_left(run, high, key=lambda piece: piece.first)]


def _between(piece: _Piece, low: _Mark | None, high: _Mark | None) -> Keyed:
    batch, keys = piece.records(), piece.keys()

    def before(mark: _Mark) -> int:
        return int(np.searchsorted(keys, mark.key, "right" if piece.first[1:] < mark[1:] else "left"))

    start, end = 0 if low is None else before(low), len(keys) if high is None else before(high)
    return batch if end - start == len(keys) else take(batch, np.arange(start, end)), keys[start:end]
