"""Sets of stretches on the sequences of a SAM header, and the records that overlap them."""

from collections.abc import Mapping

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.container.index import Coverage
from goby_py.kernels.arrays import Bools, Int64s
from goby_py.kinds.alignment_coverage import UNPLACED
from goby_py.sequences.alignments import reference_ends

Stretches = tuple[Int64s, Int64s]
"""Starts and ends, zero-based and half-open."""

PLACE_FIELDS = ("flag", "reference_index", "position", "cigar")


def merged(starts: Int64s, ends: Int64s) -> Stretches:
    """Return the stretches in order, with those that overlap made one."""
    if not len(starts):
        return starts, ends
    order = np.argsort(starts, kind="stable")
    starts, reached = starts[order], np.maximum.accumulate(ends[order])
    is_new = np.append(True, starts[1:] >= reached[:-1])
    return starts[is_new], reached[np.append(is_new[1:], True)]


class Intervals:
    def __init__(self, stretches: Mapping[int, Stretches]) -> None:
        """`stretches` is by reference index. Any stretch on UNPLACED stands for all the records that have none."""
        self._stretches = {sequence: merged(*own) for sequence, own in stretches.items() if len(own[0])}

    @classmethod
    def of(cls, rows: Int64s) -> "Intervals":
        """Each row is a reference index, a start and an end."""
        rows = rows[np.argsort(rows[:, 0])]
        parts = np.split(rows, np.flatnonzero(np.diff(rows[:, 0])) + 1)
        return cls({int(part[0, 0]): (part[:, 1], part[:, 2]) for part in parts if len(part)})

    def __and__(self, other: "Intervals") -> "Intervals":
        shared = {}
        for sequence in self._stretches.keys() & other._stretches.keys():
            starts, ends = map(np.concatenate, zip(self._stretches[sequence], other._stretches[sequence], strict=True))
            # Neither set overlaps itself, so two stretches are open just where one starts before the last has ended.
            starts, ends = np.sort(starts)[1:], np.sort(ends)[:-1]
            shared[sequence] = starts[starts < ends], ends[starts < ends]
        return Intervals(shared)

    def _overlap(self, sequence: int, starts: Int64s, ends: Int64s) -> Bools:
        if sequence == UNPLACED or sequence not in self._stretches:
            return np.full(len(starts), sequence in self._stretches)
        own_starts, own_ends = self._stretches[sequence]
        before = np.searchsorted(own_starts, ends)
        return (before > 0) & (own_ends[before - 1] > starts)

    def touch(self, chunk: Coverage) -> bool:
        """Whether a chunk may have records that overlap."""
        spans = (span for span in chunk.spans if span.sequence in self._stretches)
        return not chunk.spans or any(
            self._overlap(sequence, np.array([start]), np.array([end]))[0] for sequence, start, end in spans
        )

    def overlap(self, batch: Batch) -> Bools:
        """Return, by record, whether it overlaps. The batch needs the PLACE_FIELDS."""
        sequences = np.maximum(batch.numbers("reference_index"), UNPLACED)
        starts, ends, found = batch.numbers("position"), reference_ends(batch), np.zeros(batch.count, np.bool_)
        order = np.argsort(sequences, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(sequences[order])) + 1) if batch.count else ():
            found[rows] = self._overlap(int(sequences[rows[0]]), starts[rows], ends[rows])
        return found
