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

from goby_py.arrays import AnyArray, Int64s
from goby_py.batch import Batch
from goby_py.codec import Resources
from goby_py.selection import concatenate, take
from goby_py.spool import Spool

Keyed = tuple[Batch, AnyArray]
Load = Callable[[], Batch]

# A run is held twice while it is joined, and the chunks of the one before may still be under way.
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


def sorted_chunks(
    keyed: Iterable[Keyed], bounds: tuple[int, int], spool: Spool, resources: Resources
) -> Iterator[Load]:
    """Yield jobs that give the records in order, in chunks within `bounds` records and bytes."""
    room = resources.memory // _RUNS_IN_MEMORY
    runs: list[list[_Piece]] = []
    held: list[Keyed] = []
    size = 0
    for batch, keys in keyed:
        if size >= room:
            runs.append(_write_run(held, len(runs), spool, resources))
            size = 0
        held.append((batch, keys))
        size += batch.memory + keys.nbytes
    if not runs:
        yield from _chunks(held, bounds)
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
        yield from _chunks(list(resources.pipeline.run(jobs)), bounds)


def _joined(held: list[Keyed]) -> tuple[Batch, AnyArray, Int64s]:
    """Return the records, their keys and their order. `held` is emptied, to free its memory."""
    batch, keys = concatenate([batch for batch, _ in held]), np.concatenate([keys for _, keys in held])
    held.clear()
    return batch, keys, np.argsort(keys, kind="stable")


def _chunks(held: list[Keyed], bounds: tuple[int, int]) -> Iterator[Load]:
    if held:
        batch, _, order = _joined(held)
        parts = max(-(-batch.count // bounds[0]), -(-batch.size // bounds[1]))
        for rows in np.array_split(order, min(parts, batch.count)) if batch.count else ():
            yield partial(take, batch, rows)


def _write_run(held: list[Keyed], run: int, spool: Spool, resources: Resources) -> list[_Piece]:
    batch, keys, order = _joined(held)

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
