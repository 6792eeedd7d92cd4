"""Takes runs of consecutive items from columns. The items of a record are such a run, at any depth."""

from typing import NamedTuple

import numpy as np

from goby_py.columns.strings import gather
from goby_py.kernels.arrays import AnyArray, Int64s
from goby_py.kernels.intrinsics import load, prefetch, store
from goby_py.kernels.jit import quick_kernel

_AHEAD = 16


class Runs(NamedTuple):
    starts: Int64s
    counts: Int64s | None = None
    """None if each run is one item."""

    def values(self, array: AnyArray) -> AnyArray:
        if self.counts is None:
            return array[self.starts]
        data, size = np.ascontiguousarray(array).view(np.uint8), array.itemsize
        return gather(data, self.starts * size, self.counts * size).data.view(array.dtype)

    def offsets(self, offsets: Int64s) -> tuple[Int64s, "Runs"]:
        """Return the offsets of the lists that are taken, and the runs of their items."""
        counts = np.ones(len(self.starts), np.int64) if self.counts is None else self.counts
        taken, (starts, items) = np.empty(counts.sum() + 1, np.int64), np.empty((2, len(counts)), np.int64)
        if not _take_offsets(offsets, self.starts, counts, taken, starts, items):
            raise IndexError("a row lies outside its column")
        return taken, Runs(starts, items)


@quick_kernel
def _take_offsets(
    offsets: Int64s, starts: Int64s, counts: Int64s, taken: Int64s, firsts: Int64s, items: Int64s
) -> bool:
    at = total = taken[0] = 0
    for run in range(len(starts)):
        prefetch(offsets, load(starts, min(run + _AHEAD, len(starts) - 1)))
        start, count = load(starts, run), load(counts, run)
        if start < 0 or not 0 <= count < len(offsets) - start:
            return False
        first = load(offsets, start)
        for step in range(1, count + 1):
            store(taken, at + step, load(offsets, start + step) - first + total)
        at, total = at + count, total + load(offsets, start + count) - first
        store(firsts, run, first)
        store(items, run, load(offsets, start + count) - first)
    return True
