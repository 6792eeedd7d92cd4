"""Names for the array types that columns and kernels use. All are C-contiguous."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from goby_py.kernels.jit import quick_kernel

# The metadata is the element type and the number of dimensions, from which `kernel` builds a signature.
Bools = Annotated[NDArray[np.bool_], np.bool_, 1]
Bytes = Annotated[NDArray[np.uint8], np.uint8, 1]
UInt16s = Annotated[NDArray[np.uint16], np.uint16, 1]
Int32s = Annotated[NDArray[np.int32], np.int32, 1]
UInt32s = Annotated[NDArray[np.uint32], np.uint32, 1]
Int64s = Annotated[NDArray[np.int64], np.int64, 1]
Int32Matrix = Annotated[NDArray[np.int32], np.int32, 2]
Int64Matrix = Annotated[NDArray[np.int64], np.int64, 2]
AnyArray = NDArray[Any]

Buffer = bytes | bytearray | memoryview


def as_bytes(data: Buffer) -> Bytes:
    return np.frombuffer(data, np.uint8)


# Most fields have one value in every row. Their counts are views of one array, which costs nothing
# to make and is recognized without a look at its elements.
_ONES = np.ones(1 << 17, np.int64)
_COUNTING = np.arange(len(_ONES) + 1)
_ONES.flags.writeable = _COUNTING.flags.writeable = False


def ones(size: int) -> Int64s:
    """The result must not be changed."""
    return _ONES[:size] if size <= len(_ONES) else np.ones(size, np.int64)


def made_by_ones(counts: AnyArray) -> bool:
    return counts.base is _ONES


def counting(size: int) -> Int64s:
    """Return the numbers below `size`. The result must not be changed."""
    return _COUNTING[:size] if size <= len(_COUNTING) else np.arange(size)


def offsets_of(counts: AnyArray) -> Int64s:
    """Return the running totals of `counts`, from zero: one more element than it has."""
    if made_by_ones(counts):
        return counting(len(counts) + 1)
    offsets = np.empty(len(counts) + 1, np.int64)
    _add_up(np.ascontiguousarray(counts, np.int64), offsets)
    return offsets


@quick_kernel
def _add_up(counts: Int64s, offsets: Int64s) -> None:
    """numpy's cumsum takes four times as long."""
    total = offsets[0] = 0
    for row in range(len(counts)):
        total += counts[row]
        offsets[row + 1] = total


def offsets_within(places: Int64s, bounds: Int64s) -> Int64s:
    """Return how many places are before each bound. Both rise."""
    offsets = np.empty(len(bounds), np.int64)
    _merge(places, bounds, offsets)
    return offsets


@quick_kernel
def _merge(places: Int64s, bounds: Int64s, offsets: Int64s) -> None:
    """Each step takes a place or a bound, without a branch."""
    count = row = 0
    while row < len(bounds) and count < len(places):
        offsets[row] = count
        before = places[count] < bounds[row]
        count, row = count + before, row + 1 - before
    for rest in range(row, len(bounds)):
        offsets[rest] = count


def counts_of(offsets: Int64s) -> Int64s:
    return offsets[1:] - offsets[:-1]


def owners_of(counts: Int64s) -> Int64s:
    """Return, for each item, the row that it belongs to."""
    return counting(len(counts)).repeat(counts)


def ranges(starts: Int64s, counts: Int64s) -> Int64s:
    """Return `counts[i]` consecutive numbers from each `starts[i]`, end to end."""
    if len(starts) != len(counts) or counts.min(initial=0) < 0:
        raise ValueError("expected a count from zero up for each start")
    found = np.empty(counts.sum(), np.int64)
    _count_from(np.ascontiguousarray(starts, np.int64), np.ascontiguousarray(counts, np.int64), found)
    return found


@quick_kernel
def _count_from(starts: Int64s, counts: Int64s, found: Int64s) -> None:
    at = 0
    for row in range(len(starts)):
        for step in range(min(counts[row], len(found) - at)):
            found[at] = starts[row] + step
            at += 1


def byte_counts(data: Bytes) -> Int64s:
    """numpy's bincount would first widen every byte."""
    counts = np.zeros(256, np.int64)
    _count_bytes(np.ascontiguousarray(data), counts)
    return counts


@quick_kernel
def _count_bytes(data: Bytes, counts: Int64s) -> None:
    for byte in data:
        counts[byte] += 1


def sum_rows(values: AnyArray, offsets: Int64s) -> Int64s:
    """Return the sum of each row's items."""
    return counts_of(offsets_of(values)[offsets])


def first_true(mask: Bools) -> int | None:
    return int(mask.argmax()) if mask.any() else None
