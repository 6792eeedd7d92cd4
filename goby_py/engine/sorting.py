"""A stable sort of batches by any key, within a bound on memory.

Workers put each batch in shared memory, and later take each chunk's records from there. The parent sees only the keys.
What does not fit goes to disk in sorted runs, cut into pieces. The pieces' first keys then divide all records into
bins, each of which is small enough to sort alone.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.columns.loads import Load
from goby_py.columns.selection import chunk_share, take
from goby_py.engine.scattered import Scattered
from goby_py.engine.spool import Spool, SpooledBatch
from goby_py.kernels.arrays import AnyArray, Int64s
from goby_py.parallel.jobs import Job, Portable
from goby_py.parallel.pipeline import Stage
from goby_py.plugins.codec import Resources

Keyed = tuple[Batch, AnyArray]

# The rest of the memory is for the chunks under way. These, and reviews of the plan, may hold on to earlier bins.
_RUNS_IN_MEMORY, _BINS_IN_MEMORY = 3, 8
# The first process and the libraries take this before any record. The bytes must not depend on the number of workers.
_FIXED_BYTES = 1 << 28
_COPIES_OF_KEYS = 3
# A bin reads a piece of every run, so the sort slows once the runs number a good share of this.
_PIECES_PER_RUN = 1024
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


class _Spooled(NamedTuple):
    records: SpooledBatch
    keys: AnyArray
    size: int
    share: int
    """See `chunk_share`."""


class _Held:
    """Records that are to be sorted together."""

    def __init__(self, spool: Spool) -> None:
        self._in_memory = spool
        self._batches: list[SpooledBatch] = []
        self._keys: list[AnyArray] = []
        self.records = self.size = self.share = 0

    def add(self, spooled: _Spooled) -> None:
        if len(spooled.keys):
            self._batches.append(spooled.records)
            self._keys.append(spooled.keys.copy())  # They were lent by the worker's mailbox.
            self.records += len(spooled.keys)
            self.size += spooled.size
            self.share += spooled.share

    def in_parts(self, count: int) -> tuple[Scattered, AnyArray, list[Int64s]]:
        """Return the records, their keys, and their order in so many parts."""
        keys, self._keys = np.concatenate(self._keys), []
        parts = np.array_split(np.argsort(keys, kind="stable"), min(count, self.records))
        return Scattered(self._in_memory, self._batches), keys, parts


class Sorter:
    """For a caller that is handed its batches, and cannot iterate over them."""

    def __init__(self, bounds: Bounds, spool: Spool, resources: Resources) -> None:
        self._bounds, self._spool, self._resources = bounds, spool, resources
        self._room = max(resources.memory - _FIXED_BYTES, resources.memory // 3)
        self._in_memory = Spool(None, in_memory=True)
        self._stage: Stage[_Spooled] = Stage(resources.pipeline)
        self._runs: list[list[_Piece]] = []
        self._held = _Held(self._in_memory)

    def add(self, job: Job[Keyed]) -> None:
        self._hold(self._stage.push(self._spooling(job)))

    def cancel(self) -> None:
        self._stage.cancel()

    def chunks(self) -> Iterator[tuple[Load, int]]:
        """Yield the job that gives each chunk, and how many records it has."""
        self._hold(self._stage.drain())
        runs, resources = self._runs, self._resources
        if not runs:
            yield from _chunks(self._held, self._bounds)
            return
        if self._held.records:
            self._end_run()
        for low, high in pairwise(_bin_marks(runs, self._room // _BINS_IN_MEMORY)):
            held = _Held(self._in_memory)
            pieces = (Portable(_between, piece, low, high) for run in runs for piece in _overlapping(run, low, high))
            for spooled in resources.pipeline.run(map(self._spooling, pieces)):
                held.add(spooled)
            yield from _chunks(held, self._bounds)

    def _spooling(self, job: Job[Keyed]) -> Job[_Spooled]:
        return (Portable if isinstance(job, Portable) else partial)(_put_sorted, job, self._in_memory, self._bounds)

    def _hold(self, batches: Iterable[_Spooled]) -> None:
        for spooled in batches:
            if self._held.size >= self._room // _RUNS_IN_MEMORY:
                self._end_run()
            self._held.add(spooled)

    def _end_run(self) -> None:
        self._runs.append(_write_run(self._held, len(self._runs), self._spool, self._resources))
        self._held = _Held(self._in_memory)


def sorted_chunks(jobs: Iterable[Job[Keyed]], bounds: Bounds, spool: Spool, resources: Resources) -> Iterator[Load]:
    """Yield jobs that give the records in order, in chunks within `bounds`. They pickle."""
    sorter = Sorter(bounds, spool, resources)
    try:
        for job in jobs:
            sorter.add(job)
        yield from (load for load, _ in sorter.chunks())
    finally:
        sorter.cancel()


def _put_sorted(job: Job[Keyed], spool: Spool, bounds: Bounds) -> _Spooled:
    """A batch is sorted while it is in the cache, so that a chunk finds its records side by side."""
    batch, keys = job()
    if (keys[1:] < keys[:-1]).any():
        order = np.argsort(keys, kind="stable")
        batch, keys = take(batch, order), keys[order]
    return _Spooled(spool.put(batch), keys, _size(batch, keys), chunk_share(batch, bounds))


def _size(batch: Batch, keys: AnyArray) -> int:
    return batch.memory + _COPIES_OF_KEYS * keys.nbytes


def _chunks(held: _Held, bounds: Bounds) -> Iterator[tuple[Load, int]]:
    if held.records:
        records, _, parts = held.in_parts(max(-(-held.records // bounds.records), -(-held.share // bounds.bytes)))
        yield from ((partial(records.take, rows), len(rows)) for rows in parts)


def _write_run(held: _Held, run: int, spool: Spool, resources: Resources) -> list[_Piece]:
    records, keys, parts = held.in_parts(min(_PIECES_PER_RUN, held.size // _SMALLEST_PIECE + 1))
    jobs = (
        Portable(_write_piece, records, rows, keys[rows], _Mark(keys[rows[0]], run, number), spool)
        for number, rows in enumerate(parts)
    )
    return list(resources.pipeline.run(jobs))


def _write_piece(records: Scattered, rows: Int64s, keys: AnyArray, first: _Mark, spool: Spool) -> _Piece:
    piece = records.take(rows)
    return _Piece(first, _size(piece, keys), spool.put(piece), spool.put_array(keys))


def _bin_marks(runs: list[list[_Piece]], room: int) -> list[_Mark | None]:
    marks: list[_Mark | None] = [None]
    size = 0
    for piece in sorted((piece for run in runs for piece in run), key=lambda piece: piece.first):
        if size >= room:
            marks.append(piece.first)
            size = 0
        size += piece.size
    return [*marks, None]


def _overlapping(run: list[_Piece], low: _Mark | None, high: _Mark | None) -> list[_Piece]:
    start = 0 if low is None else max(bisect_right(run, low, key=lambda piece: piece.first) - 1, 0)
    return run[start : len(run) if high is None else bisect_left(run, high, key=lambda piece: piece.first)]


def _between(piece: _Piece, low: _Mark | None, high: _Mark | None) -> Keyed:
    batch, keys = piece.records(), piece.keys()

    def before(mark: _Mark) -> int:
        return int(np.searchsorted(keys, mark.key, "right" if piece.first[1:] < mark[1:] else "left"))

    start, end = 0 if low is None else before(low), len(keys) if high is None else before(high)
    return batch if end - start == len(keys) else take(batch, np.arange(start, end)), keys[start:end]
