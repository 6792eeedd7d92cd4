"""Works out, as chunks are written, which stretches of sequence each one covers."""

from typing import NamedTuple

import numpy as np
import xxhash

from goby_py.alignments import reference_ends
from goby_py.arrays import Int64Matrix, Int64s
from goby_py.batch import Batch
from goby_py.container.index import Coverage, Index, Span
from goby_py.intrinsics import load
from goby_py.jit import quick_kernel
from goby_py.packed import Texts
from goby_py.schema import KINDS, Schema

UNPLACED = -1
"""The reference index of records that have none. They sort last."""

# A chunk with more sequences than this lists none, and has to be opened to see what it holds.
_MOST_NAMES = 64
_LAST = 1 << 62


class Extent(NamedTuple):
    coverage: Coverage
    first: tuple[int, int] = (0, 0)
    last: tuple[int, int] = (0, 0)
    """The sort keys of the first and the last record."""


def name_key(name: bytes) -> int:
    return xxhash.xxh32_intdigest(name)


class CoverageBuilder:
    def __init__(self, index: Index, schema: Schema) -> None:
        self._index = index
        self._measure = {"alignments": _measure_alignments, "genome": _measure_genome}.get(schema.kind)
        if self._measure is None or not schema.extends(KINDS[schema.kind]):
            index.coverage = None
        elif not index.record_entries:
            index.coverage = []
        self._last = (0, 0)
        if index.coverage and schema.kind == "alignments":
            # The index does not hold the last record's position, only that it is before the span's end.
            sequence, _, end = index.coverage[-1].spans[-1]
            self._last = (_LAST, 1) if sequence == UNPLACED else (sequence, end)

    def measure(self, batch: Batch) -> Extent | None:
        """Return None for records that are not in order. Safe to call on the pool."""
        return None if self._measure is None or self._index.coverage is None else self._measure(batch)

    def add(self, extent: Extent | None) -> None:
        if extent is None or extent.first < self._last:
            self._index.coverage = None
        elif self._index.coverage is not None:
            self._index.coverage.append(extent.coverage)
            self._last = extent.last


def _measure_alignments(batch: Batch) -> Extent | None:
    sequences, positions = batch.numbers("reference_index"), batch.numbers("position")
    spans = np.empty((batch.count, 3), np.int64)
    if not (count := _find_spans(sequences, positions, reference_ends(batch), spans)):
        return None
    first, last = (
        (_LAST, 1) if sequences[row] < 0 else (int(sequences[row]), int(positions[row]) + 1) for row in (0, -1)
    )
    return Extent(Coverage(0, tuple(map(Span._make, spans[:count].tolist()))), first, last)


@quick_kernel
def _find_spans(sequences: Int64s, positions: Int64s, ends: Int64s, spans: Int64Matrix) -> int:
    """Return the number of spans, or zero if the records are not in order."""
    count, rank_before, place_before = 0, -1, 0
    for row in range(len(sequences)):
        sequence, position = max(load(sequences, row), UNPLACED), load(positions, row)
        rank, place = (_LAST, 0) if sequence == UNPLACED else (sequence, position)
        if position < -1 or position >> 61 > 0 or rank < rank_before or (rank == rank_before and place < place_before):
            return 0
        if rank > rank_before:
            spans[count, 0], spans[count, 1], spans[count, 2] = sequence, place, place + 1
            count += 1
        spans[count - 1, 2] = max(spans[count - 1, 2], load(ends, row))
        rank_before, place_before = rank, place
    return count


def _measure_genome(batch: Batch) -> Extent | None:
    samples, names, bases = batch.numbers("sample"), Texts.of(batch["name"]), Texts.of(batch["bases"])
    starts = batch.numbers("start")
    if not batch.count or samples.min() != samples.max() or (starts >> 61).any():
        return None
    spans: list[Span] = []
    for row, (start, length) in enumerate(zip(starts.tolist(), bases.lengths.tolist(), strict=True)):
        key = name_key(names.item(row))
        if spans and (spans[-1].sequence, spans[-1].end) == (key, start):
            spans[-1] = spans[-1]._replace(end=start + length)
        elif len(spans) == _MOST_NAMES:
            return Extent(Coverage(int(samples[0]), ()))
        else:
            spans.append(Span(key, start, start + length))
    return Extent(Coverage(int(samples[0]), tuple(spans)))
